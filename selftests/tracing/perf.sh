# SPDX-License-Identifier: MIT OR GPL-2.0-only
# shellcheck shell=bash
#
# The module's tracepoints and the library's probes, through stock tools. It needs root, and changes
# the kernel's settings, so it is for a guest.

# The programs under test expand what is in single quotes.
# shellcheck disable=SC2016,SC2154

readonly TRACEFS=/sys/kernel/tracing
# Where perf keeps its cache.
export HOME=$scratch

# counted GROUP: counts.csv, from perf stat, agrees with stats.json.
counted() {
	local event both

	both=$(<stats.json)$'\n'$(<counts.csv)
	for event in commit:commits abort:aborts irrevocable:irrevocable; do
		[[ $both =~ \"${event#*:}\":\ ([1-9][0-9]*) &&
			$both == *$'\n'"${BASH_REMATCH[1]},,$1:${event%:*},"* ]] || return
	done
}

# has FILE PATTERN: a Perl pattern, which may span lines.
has() {
	grep -Pzq "$2" "$1"
}

as_nobody() {
	TMPDIR=$scratch/open setpriv --reuid nobody --regid nogroup --clear-groups "$@"
}

capture perf list 'htmemu:*'
check perf_list gave 0 '*:abort*:begin*:commit*:conflict*:fault*:irrevocable*:nack*' '*'

# The scenes run under translate capture below.
capture perf stat -x , -o counts.csv -e 'htmemu:*' -- \
	htmemu run --stats stats.json --capture trap "$scenes"
check perf_stat counted htmemu

check_sharing record

capture perf record -q -B -N --no-bpf-event -g -m 8M -e 'htmemu:*' -o perf.data -- \
	htmemu run --stats stats.json "$scenes"
report perf.data
check_scenes own_perf_data
perf script -i perf.data -F event,trace,ip,sym >script.txt 2>/dev/null
check perf_script has script.txt 'htmemu:conflict: txn=0x.* access=write .* sharing=false other=0x'
check perf_script_parent has script.txt 'htmemu:begin: txn=0x\w+ parent=0x\w+ depth=2 '
check perf_script_cause has script.txt 'htmemu:abort: .* cause=plain '
check call_chain has script.txt 'htmemu:conflict: .*\n(.+\n)*?.* store_in_block\n.* write_block\n.* fight\n'

echo 0 >$TRACEFS/options/record-cmd
: >$TRACEFS/trace
echo 1 >$TRACEFS/events/htmemu/commit/enable
"$scenes" commit 25
echo 0 >$TRACEFS/events/htmemu/commit/enable
check ftrace test "$(grep -c ' commit: txn=0x.* depth=1 ' $TRACEFS/trace)" = 25
capture htmemu run --stats stats.json "$scenes" commit 1000
check no_ioctls_once_off has stats.json '(?s)"commits": 1000,.*"ioctls": \d,'

check_selftest barriers trap

export HTMEMU_BACKEND=embedded
perf buildid-cache --add "$build/lib/libhtmemu.so"
capture perf probe -x "$build/lib/libhtmemu.so" -a 'sdt_htmemu:*'
check seven_probes test "$(grep -c '^p:sdt_htmemu/' $TRACEFS/uprobe_events)" = 7
# Without -a, the kernel may take a process's probes out when one of its threads exits.
capture perf stat -a -x , -o counts.csv -e 'sdt_htmemu:*' -- htmemu run --stats stats.json "$scenes"
check perf_stat_of_probes counted sdt_htmemu
echo 1 >$TRACEFS/events/sdt_htmemu/conflict/enable
"$scenes"
echo 0 >$TRACEFS/events/sdt_htmemu/conflict/enable
check probe_arguments has $TRACEFS/trace ' conflict: .* arg2=0 arg3=1 .* arg6=1 .* arg9=2\n'
: >$TRACEFS/uprobe_events

perf record -q -B -N --no-bpf-event -e cpu-clock:u -F 200 -o perf.data "$scenes" spin
perf report -i perf.data --stdio -q -s sym >symbols.txt 2>/dev/null
check translated_code_has_names has symbols.txt 'htm:spin_in_transaction'
export HTMEMU_BACKEND=kmod

cp htmemu.data old.data
capture env PATH=/nowhere "$build/bin/htmemu" record "$scenes" commit 1
check missing_perf gave 2 '' '*install linux-perf*--backend embedded*'
check missing_perf_keeps_the_old_file cmp -s htmemu.data old.data

# The build tree may be closed to others.
mkdir -m 777 open open/bin open/lib
chmod 755 "$scratch"
cp "$build/bin/htmemu" "$scenes" open/bin
cp "$build"/lib/libhtmemu.so* open/lib
cd open || exit
capture as_nobody bin/htmemu record --backend embedded --quiet bin/scenes commit 1
check embedded_needs_no_privilege gave 0 '' ''
capture as_nobody bin/htmemu record bin/scenes commit 1
check missing_permission gave 2 '' '*as root*--backend embedded*perf_event_paranoid*'

# The message's own cure, and then more events than a stopped perf has room for.
sh -c "$(grep '^  ' <<<"$err")" >/dev/null
capture as_nobody bin/htmemu record --quiet -- sh -c 'perf=$(pgrep -P $PPID -x perf)
	kill -STOP $perf; bin/scenes commit 6000; kill -CONT $perf'
warning=$err
cp ../stats.json .
report htmemu.data
# perf also counts its own records, such as that of an exit.
check losses_are_counted losses_add_up 12000 12010 "$warning"

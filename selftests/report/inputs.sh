# SPDX-License-Identifier: MIT OR GPL-2.0-only
# shellcheck shell=bash disable=SC2154
#
# Files that are damaged, foreign, newer or out of reach, and wrong options.

# refuses NAME MESSAGE COMMAND...
refuses() {
	capture "${@:3}"
	check "refuses_$1" gave 2 '' "htmemu: *$2*"
}

# Each prefix is refused or flagged, and no longer one has fewer events.
survives_every_cut() {
	local size events=0 now

	for ((size = 1; size < $(stat -c %s whole.data); size += 7)); do
		head -c $size whole.data >htmemu.data
		capture htmemu report
		[[ $err == *'is truncated'* && $status == $((size < 24 ? 2 : 0)) ]] || return
		now=0
		[[ ! $out =~ Commits\ +([0-9]+).*Aborts\ +([0-9]+)\ \( ]] ||
			now=$((BASH_REMATCH[1] + BASH_REMATCH[2]))
		((now >= events)) || return
		events=$now
	done
	((events == 2))
}

subject subject 0x555500000000 -g -fpie -pie
synth < <(collision)
cp htmemu.data whole.data
size=$(stat -c %s whole.data)

check every_cut_is_noticed survives_every_cut

head -c -24 whole.data >htmemu.data
capture htmemu report --json -
check truncated_file_gives_what_it_holds holds \
	'[.complete, .events.commit, .unfinished, .lines[0].variable.text, .wasted_ns]' \
	'[false,0,1,"pair+8",500]'

cp whole.data htmemu.data
patch htmemu.data $((size - 16 - 40)) '\x07'
capture htmemu report
check corrupt_event gave 0 '*(in part)*pair+8*' '*is corrupt at byte*impossible size*'

cp whole.data htmemu.data
patch htmemu.data $((size - 9)) '\xff'
capture htmemu report
check corrupt_chunk gave 0 '*(in part)*pair+8*' "*is corrupt at byte $((size - 16)) *"

analyse < <(echo chunk 99 && echo 99 time=5 && collision | sed '/^conflict/s/$/ size=112 sharing=9/')
check later_additions_are_skipped holds '[.complete, .lines[0].sharing, .lines[0].wasted_ns]' \
	'[true,"unknown",500]'

synth < <(echo lost 40 && collision && echo lost 2)
capture htmemu report
check lost_events_are_shown gave 0 '*Lost events  42*' '*42 events were lost*'

synth </dev/null
capture htmemu report --html page.html --chrome trace.json
check no_events gave 0 '*Commits      0*' '*holds no events*'

cp whole.data htmemu.data
patch htmemu.data 8 '\x63'
refuses newer_version 'has format version 99*use the newer htmemu' htmemu report
cp whole.data htmemu.data
patch htmemu.data 16 '\0\0\0\0'
refuses clock_that_stands_still 'corrupt header' htmemu report
refuses foreign_file 'neither a recording nor a perf.data; make one' htmemu report -i subject
: >empty
refuses empty_file 'is empty' htmemu report -i empty
refuses missing_file "does not exist; make one with 'htmemu record'" htmemu report -i absent
refuses directory 'is a directory' htmemu report -i .
mkfifo fifo
refuses fifo 'not a regular file' timeout 10 htmemu report -i fifo
printf 'PERFILE2\x10\0\0\0\0\0\0\0' >piped.data
refuses piped_perf_data 'to a pipe; record again with -o' htmemu report -i piped.data
install -m 0 whole.data private.data
refuses unreadable_file 'permission denied*chown' unprivileged htmemu report -i private.data

cp whole.data htmemu.data
refuses unknown_option "unknown option '--htm1'" htmemu report --htm1
refuses missing_value '--html takes a value' htmemu report --html
refuses stray_argument 'name the recording with -i' htmemu report htmemu.data
refuses bad_count "--top takes a positive number or 'all'" htmemu report --top -1
refuses one_file_for_two 'two outputs' htmemu report --html - --json -
refuses to_overwrite_the_recording 'is the recording itself' htmemu report --json ./htmemu.data

capture htmemu report --html absent/page.html
check unwritable_output gave 2 'Summary*' '*cannot create absent/page.html: No such file*'
capture htmemu report --json /dev/full
check full_disk gave 125 'Summary*' '*cannot write /dev/full: No space left*'

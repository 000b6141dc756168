#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# `htmemu run` and `htmemu record` with programs that were built for real RTM, and the options.
# shellcheck disable=SC2016 # The shells that are run expand these.

# shellcheck source=selftests/tap.sh
. "${0%/*}/../tap.sh"

source_file=$PWD/selftests/rtm/subject.c
programs=$(realpath "$BUILD")/selftests/rtm
subject=$programs/subject
cd "$scratch" || exit

run() {
	capture htmemu run --quiet "$@"
}

capture htmemu run --stats stats.json "$subject" repeat 5
check executable gave 0 '..... 5 0 exact' "*backend $HTMEMU_BACKEND*isolation strong*5  commits*"
check isolation_is_strong grep -q '"isolation": "strong"' stats.json
run "$programs/user"
check library_whose_constructor_asks_cpuid gave 0 10 ''
run "$programs/host"
check library_opened_beside_a_running_thread gave 0 '1 10 0x6' ''
run "$programs/host" "$programs/plugin.so"
check library_opened_after_a_fork_and_the_main_thread gave 0 '0xffffffff 0' ''
run sh -c '"$0" repeat 2' "$subject"
check through_a_script gave 0 '.. 2 0 exact' ''
run "$subject" system 'echo "[$LD_PRELOAD]"; grep -c libhtmemu /proc/self/maps'
check children_run_without_the_library gave 1 $'\\[\\]\n0' ''

run --rtm-capacity 64x8 "$subject" touch 8 4096 w
check full_set_fits gave 0 '0xffffffff 1' ''
run --rtm-capacity 64x8 "$subject" touch 9 4096 w
check one_way_more_does_not gave 0 '0x8 0' ''
run --rtm-capacity 64x8 "$subject" touch 400 64 r
check lines_spread_over_the_sets gave 0 '0xffffffff 0' ''
run --rtm-capacity 64x8 "$subject" touch 513 64 r
check reads_count_too gave 0 '0x8 0' ''
run "$subject" touch 16384 64 w
check no_limit_by_default gave 0 '0xffffffff 1' ''

run --rtm-inject 1 --rtm-status 0xab000001 "$subject" repeat 3
check injection_gives_the_status_and_rolls_back gave 0 'xxx 0 0xab000001 exact' ''
run --rtm-inject 0.25 --rtm-seed 7 "$subject" repeat 2000
first=$out
check injection_keeps_to_its_rate gave 0 '* 1[45][0-9][0-9] 0x6 exact' ''
run --rtm-inject 0.25 --rtm-seed 7 "$subject" repeat 2000
check same_seed_same_aborts gave 0 "$first" ''
run --rtm-inject 0.25 --rtm-seed 8 "$subject" repeat 2000
check other_seed_other_aborts test "$status" = 0 -a "$out" != "$first"

run "$subject" print
check print_aborts gave 0 '0 0' ''
run --rtm-print on "$subject" print
check debug_print_survives_the_rollback gave 0 '0x1000001 0' 'inside: 42'

# names CAUSE MARK: the report blames the line of the subject that has [MARK].
names() {
	local line

	line=$(grep -n "\[$2\]" "$source_file")
	grep -qx "$1 ${line%%:*} 1" blamed
}

capture htmemu record --rtm-capacity 64x8 "$subject"
check records gave 0 '0x8 0' '*7  aborts*'
capture htmemu report --json report.json
check report_has_the_table gave 0 '*Instructions behind RTM aborts*instruction*subject.c:*' ''
jq -r '.instructions[] | "\(.cause) \(.source.line) \(.aborts)"' report.json >blamed
check names_pause names instruction pause
check names_system_call names instruction syscall
check names_xabort names cancel xabort
check names_bad_store names signal store
check names_division names signal divide
check names_overflowing_load names capacity capacity
check names_plain_store names plain plain
jq -r '.instructions[] | "\(.cause) \(.site.line) \(.aborts)"' report.json >blamed
check names_the_caller_of_xbegin names cancel site
check recording_says_strong test "$(jq -r .settings.isolation report.json)" = strong

if [[ $HTMEMU_BACKEND == embedded ]]; then
	run "$programs/static" repeat 1
	check static_is_refused gave 2 '' '*statically linked*without -static*'
	run --preload off true
	check preloading_can_be_left_out gave 0 '' ''
	run "$programs/sanitized" repeat 2
	check address_sanitizer_runs_with_rtm gave 0 '.. 2 0 exact' ''
	run "$programs/sanitized"
	check address_sanitizer_survives_aborts_and_threads gave 0 '0xffffffff 0' ''
	run "$programs/sanitized" overrun 8
	check address_sanitizer_still_finds_errors gave 1 '' '*heap-buffer-overflow*'
	for rtm in auto off; do
		run --rtm $rtm "$programs/sanitized" system 'echo "[$LD_PRELOAD]"'
		check "address_sanitizer_spares_children_with_rtm_$rtm" gave 0 '\[\]' ''
	done
	run --capture trap "$subject" repeat 1
	check trap_capture_is_refused gave 2 '' '*RTM needs --capture translate'
	run --rtm on sh -c 'echo "$((6 * 7))" | cat'
	check any_program_can_be_watched gave 0 42 ''
	for bad in rtm-status=0x3 rtm-status=0x1000000 rtm-status=64 rtm-inject=1.5 rtm-inject=.5 \
		rtm-capacity=64 rtm-capacity=64x65 rtm-seed=0; do
		run "--$bad" true
		check "refuses_$bad" gave 2 '' "*--${bad%=*} takes*"
	done
	capture htmemu info
	check info_says_what_xbegin_does gave 0 '*hardware RTM*@(SIGILL|always aborts|works)*' ''

	# Only root can give a file away.
	cp "$subject" setuid
	if chown 1 setuid 2>/dev/null && chmod u+s setuid && [[ $(findmnt -no OPTIONS -T .) != *nosuid* ]]; then
		run ./setuid repeat 1
		check setuid_is_refused gave 2 '' '*is setuid*'
	fi
fi

finish

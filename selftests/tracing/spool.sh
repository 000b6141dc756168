# SPDX-License-Identifier: MIT OR GPL-2.0-only
# shellcheck shell=bash
#
# `htmemu record` on the embedded back end, and all that it does on either.

# The programs under test expand what is in single quotes.
# shellcheck disable=SC2016,SC2154

reported() {
	jq -e "$1" report.json >/dev/null
}

# A program waits ten seconds for a stopped command before it drops events, so this runs meanwhile.
htmemu record --quiet -o lossy.data -- sh -c 'kill -STOP $PPID; "$0" commit 20000; kill -CONT $PPID' \
	"$scenes" 2>lossy.err &
lossy=$!

for capture in translate trap; do
	check_sharing $capture --capture $capture
	capture htmemu record --stats stats.json --capture $capture "$scenes"
	report htmemu.data
	check_scenes "${capture}_scenes"
	check_selftest conflicts $capture
	check_selftest processes $capture
done

capture htmemu record --quiet --stats stats.json --output=many.data "$scenes" commit 300000
check quiet gave 0 '' ''
report many.data
check many_times_the_spool fact counts exact true
capture htmemu record --stats stats.json -o many.data "$scenes" commit 7 crash
check crash_status gave 134 '' '*Aborted*7  commits*wrote*'
report many.data
check crash_loses_nothing_and_file_shrinks fact counts exact true
check crash_keeps_names reported '.sites[0].source.function == "commit"'

capture htmemu record --quiet --stats stats.json sh -c \
	'"$0" commit 1 & "$0" commit 2; wait; cat; exit 42' "$scenes" <<<piped
check streams_and_status gave 42 piped ''
report htmemu.data
check several_processes reported '.processes == 2 and .events.commit == 3'
capture sh -c 'htmemu record --quiet -o /dev/stdout "$0" commit 5 | cat >piped.data' "$scenes"
report piped.data
check records_to_a_pipe reported '.complete and .events.commit == 5'

start=$(date +%s%N)
capture htmemu record sh -c '"$0" commit 1; sleep 0.5; "$0" commit 1' "$scenes"
elapsed=$(($(date +%s%N) - start))
report htmemu.data
check ticks_are_calibrated reported ".duration_ns > 0.5e9 and .duration_ns < $elapsed"

cp htmemu.data old.data
# keeps NAME STATUS MESSAGE ARG...: the older recording survives.
keeps() {
	capture htmemu record "${@:4}"
	check "$1" gave "$2" '' "*$3*"
	check "$1_keeps_the_old_file" cmp -s htmemu.data old.data
}
keeps missing_program 127 'cannot run ./absent' ./absent
keeps wrong_option 2 "see 'htmemu record --help'" --fast "$scenes"
keeps missing_output 2 '-o takes the path' -o -- "$scenes"
keeps library_unused 0 'nothing was recorded' true
keeps unwritable_output 2 'nowhere/x: No such file*-o' -o nowhere/x echo started
capture htmemu record -o new.data ./absent
check failure_leaves_no_file test ! -e new.data
capture htmemu record --quiet -o /dev/full "$scenes" commit 100000
check full_disk gave 125 '' '*cut short: No space*'
capture htmemu run -o x true
check run_has_no_output gave 2 '' "*unknown option '-o'*"
capture htmemu record --help
check help gave 0 '*--output FILE*htmemu.data*--filter*' ''
HTMEMU_SPOOL=$scratch/old.data capture "$scenes" commit 1
check stale_spool gave 0 '' '*will not be recorded*'

wait $lossy
report lossy.data
check losses_are_counted losses_add_up 40000 40000 "$(<lossy.err)"

# SPDX-License-Identifier: MIT OR GPL-2.0-only
# shellcheck shell=bash
#
# Questions about a recording, in few processes, because each is slow to start in a guest.
# Paths are absolute, because the tests run in the scratch directory.

# The caller sets BUILD, and uses what is set here.
# shellcheck disable=SC2034,SC2153

parts=$PWD/selftests/tracing
build=$(realpath "$BUILD")
scenes=$build/selftests/tracing/scenes
facts=''

# Source lines as the report spells them, by a scene's name in brackets or the example's increment.
declare -A at
while IFS=: read -r file line name; do
	at[${name//[^a-z_]/}]=${file##*/}:$line
done < <(grep -noE '\[[a-z_]+\] \*/|[a-z]+\.[a-z]+\+\+' "$parts/scenes.c" tools/examples/sharing.c |
	sed 's/\.\([a-z]*++\)/_\1/')

# report FILE: make report.json from it, and its facts, which draw on stats.json too.
report() {
	: >report.json
	capture htmemu report -i "$1" --top all --json report.json
	facts=$(jq -r --slurpfile runs stats.json -f "$parts/facts.jq" report.json)
}

fact() {
	[[ $'\n'$facts$'\n' == *$'\n'"$*"$'\n'* ]]
}

# losses_add_up LEAST MOST TEXT: of so many records some were lost, and TEXT says how many.
losses_add_up() {
	[[ $facts =~ lost\ ([1-9][0-9]*)\ of\ ([0-9]+) &&
		$3 == *": ${BASH_REMATCH[1]} events were lost"* ]] &&
		((BASH_REMATCH[2] >= $1 && BASH_REMATCH[2] <= $2))
}

# check_sharing PREFIX OPTION...: record the example.
check_sharing() {
	capture htmemu record --stats stats.json --filter bloom:64x1 "${@:2}" "$build/examples/sharing"
	check "$1_records_the_example" gave 0 '* (correct)' '*120  commits*wrote * to htmemu.data*'
	report htmemu.data
	check "$1_true_sharing" fact blame requests+0 true "${at[requests_value]}" \
		"${at[requests_value]}"
	check "$1_false_sharing" fact blame traffic+8 false "${at[traffic_received]}" \
		"${at[traffic_sent]}"
	check "$1_false_positive" fact blame heartbeat+0 phantom "${at[heartbeat_value]}" null
	check "$1_counts_are_exact" fact counts exact true
	check "$1_keeps_options" fact setting filter bloom:64x1
	check "$1_keeps_command" fact setting command "$build/examples/sharing"
}

# check_scenes PREFIX: report.json and stats.json are of a run of all the scenes.
check_scenes() {
	check "$1_counts_are_exact" fact counts exact true
	check "$1_places_are_the_programs" fact places in files true
	check "$1_heap_block" fact blame "heap(${at[allocation]})+136" false "${at[write_block]}" \
		"${at[read_block]}"
	check "$1_barriers" fact blame by_barrier+0 true "${at[write_by_barrier]}" \
		"${at[read_by_barrier]}"
	check "$1_committed_child" fact blame by_child+0 true "${at[write_after_child]}" \
		"${at[read_by_child]}"
	check "$1_task_on_a_worker" fact blame by_task+8 false "${at[write_after_task]}" \
		"${at[read_by_task]}"
	check "$1_depth" fact site "${at[child]}" depth 2
	check "$1_lines_count_once" fact site "${at[rereader]}" reads 3
	check "$1_system_call" fact irrevocable "${at[syscall]}"
	if [[ $(<stats.json) == *'"translate"'* ]]; then
		check "$1_lost_notes_give_no_verdict" fact blame forgotten+0 unknown \
			"${at[write_forgotten]}" "${at[read_lately]}"
	fi
	if [[ $HTMEMU_BACKEND == kmod ]]; then
		check "$1_plain_store" fact blame by_plain+0 true "${at[write_plainly]}" \
			"${at[read_for_plain]}"
	fi
}

# check_selftest NAME CAPTURE: tracing changes the outcome of none of its tests.
check_selftest() {
	capture htmemu record --quiet --stats stats.json --capture "$2" "$build/selftests/$1"
	check "$1_passes_under_$2" gave 0 '*# PASSED*' '*'
	report htmemu.data
	check "$1_counts_under_$2" fact counts exact true
}

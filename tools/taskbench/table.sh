#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# `make bench-tasks`: time every benchmark on 1 and 2 workers, and print a Markdown table.

# shellcheck source=tools/bench/lib.sh
. "${0%/*}/../bench/lib.sh"

readonly NESTING='mis color msf maxflow labyrinth silo zoom'
readonly BENCHMARKS="$NESTING sssp independent empty chains"
readonly TIME_LIMIT=120

build=$root/build repeats=3 benchmarks=''

help() {
	cat <<-EOF
		usage: tools/taskbench/table.sh [--build DIR] [--repeats N] [NAME...]

		Time the benchmarks that are named, or all of them, $repeats times unless --repeats is given:
		  $BENCHMARKS

		HTMEMU_* variables apply. build/bench/taskbench runs one benchmark on any input.
	EOF
}

parse_arguments() {
	while (($#)); do
		case $1 in
		--build) build=${2-} && shift ;;
		--repeats) repeats=${2-} && shift ;;
		-h | --help) help && exit ;;
		*)
			among "$1" "$BENCHMARKS" || die "unknown word '$1'; see $0 --help"
			benchmarks+=" $1"
			;;
		esac
		shift || die "the last option needs a value"
	done
	[[ $repeats =~ ^[1-9][0-9]*$ ]] || die "--repeats takes a number, not '$repeats'"
	: "${benchmarks:=$BENCHMARKS}"
}

# measure WORKERS ARGUMENT...
measure() {
	HTMEMU_WORKERS=$1 timeout --foreground $TIME_LIMIT "$build/bench/taskbench" "${@:2}" ||
		die "'taskbench ${*:2}' failed on $1 workers, with status $?"
}

# Each pass runs everything once, so that a slow spell of the machine hits all rows alike.
measure_all() {
	local pass name workers

	for ((pass = 1; pass <= repeats; pass++)); do
		show_pass $pass "$repeats"
		for name in $benchmarks; do
			for workers in 1 2; do
				measure $workers "$name" --flat
				! among "$name" "$NESTING" || measure $workers "$name" --nested
			done
		done
	done
}

peak_memory() {
	measure 1 chains --tasks "$1" | awk '$1 == "memory" { print $2, $3 }'
}

parse_arguments "$@"
samples=$(measure_all)
with_stats -f "$root/tools/taskbench/table.awk" <<<"$samples"
if among chains "$benchmarks"; then
	few=$(peak_memory 1000000)
	many=$(peak_memory 10000000)
	echo "- Peak memory with 1000 tasks waiting: $few for 1 million tasks, $many for 10 million."
fi

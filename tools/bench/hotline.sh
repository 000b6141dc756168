#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# `make bench-paro`: time paro beside requester-stalls on a hot line, and beside fantm with none.

# shellcheck source=tools/bench/lib.sh
. "${0%/*}/lib.sh"

readonly TIME_LIMIT=120
readonly BENCHMARKS='hot-line apart hashtable rbtree'

build=$root/build threads=2 repeats=7 seconds=0.3 passed_on=()
declare -A times

help() {
	cat <<-EOF
		usage: tools/bench/hotline.sh [OPTION...]

		  --build DIR    where the programs were built
		  --threads N    ($threads)
		  --repeats N    runs of each combination ($repeats)
		  --seconds S    the length of a run ($seconds)
		  --transfers N  as in 'build/bench/hotline --help'

		HTMEMU_* variables apply.
	EOF
}

parse_arguments() {
	while (($#)); do
		case $1 in
		--build) build=${2-} ;;
		--threads) threads=${2-} ;;
		--repeats) repeats=${2-} ;;
		--seconds) seconds=${2-} ;;
		--transfers) passed_on=("$1" "${2-}") ;;
		-h | --help) help && exit ;;
		*) die "unknown option '$1'; see tools/bench/hotline.sh --help" ;;
		esac
		[[ ${2-} ]] || die "$1 needs a value"
		shift 2
	done
	[[ $repeats =~ ^[1-9][0-9]*$ ]] || die "--repeats takes a number, not '$repeats'"
}

# rival BENCHMARK
rival() {
	[[ $1 == hot-line ]] && echo requester-stalls || echo fantm
}

# measure BENCHMARK POLICY
measure() {
	local command=(htmemu "$1") output

	case $1 in
	hot-line) command=(hotline "${passed_on[@]}") ;;
	apart) command=(hotline --apart "${passed_on[@]}") ;;
	esac
	output=$(HTMEMU_POLICY=$2 timeout --foreground $TIME_LIMIT "$build/bench/${command[0]}" \
		"${command[@]:1}" --threads "$threads" --seconds "$seconds") ||
		die "$1 failed under $2, with status $?"
	times[$1 $2]+="${output%% *} "
}

# Each pass runs everything once, so that a slow spell of the machine hits both policies alike.
measure_all() {
	local pass benchmark

	for ((pass = 1; pass <= repeats; pass++)); do
		show_pass $pass "$repeats"
		for benchmark in $BENCHMARKS; do
			measure "$benchmark" paro
			measure "$benchmark" "$(rival "$benchmark")"
		done
	done
}

# row BENCHMARK
row() {
	local rival

	rival=$(rival "$1")
	echo "$1 $(summarize "${times[$1 paro]}") $rival $(summarize "${times[$1 $rival]}")" | awk '{
		printf "%-10s %9.1f %3.0f%%  %-16s %9.1f %3.0f%%  ", $1, $2, $3, $4, $5, $6
		if ($4 == "fantm")
			printf "%.2fx as long (at most 1.3)\n", $2 / $5
		else
			printf "%.2fx as fast (at least 1.5)\n", $5 / $2
	}'
}

parse_arguments "$@"
measure_all
echo "Nanoseconds per transaction (hot-line, apart) or per operation, on $threads threads:"
echo "the median of $repeats runs, and their range as a part of it."
printf '\n%-10s %9s %4s  %-31s  %s\n' benchmark paro '' rival 'paro (target)'
for benchmark in $BENCHMARKS; do
	row "$benchmark"
done

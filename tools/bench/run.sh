#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# `make bench`: run each benchmark under each variant, and tabulate the times.

# shellcheck source=tools/vm/lib.sh
. "${0%/*}/../vm/lib.sh"

readonly BENCHMARKS='hashtable rbtree np-rbtree'
readonly VARIANTS='sequential mutex ml_wt gl_wt barriers htmemu N1 N2 N3 nested'
readonly TIME_LIMIT=120

build=$root/build threads=1,2 repeats=5 seconds=0.2 passed_on=() benchmarks='' variants=''

help() {
	cat <<-EOF
		usage: tools/bench/run.sh [OPTION...] [WORD...]

		Time the benchmarks and variants that the words name, or all of them.

		  benchmarks: $BENCHMARKS
		  variants:   $VARIANTS

		  --build DIR     where the programs were built
		  --threads N,... thread counts ($threads)
		  --repeats N     runs of each combination ($repeats)
		  --seconds S     the length of a run ($seconds)
		  --operations N, --inserts P, --work N
		                  as in 'build/bench/htmemu --help'

		HTMEMU_* variables apply. Each program in build/bench also runs alone.
	EOF
}

# among WORD LIST
among() {
	[[ " $2 " == *" $1 "* ]]
}

parse_arguments() {
	while (($#)); do
		[[ $1 != --* || $1 == --help || ${2-} ]] || die "$1 needs a value"
		case $1 in
		--build) build=$2 && shift ;;
		--threads) threads=$2 && shift ;;
		--repeats) repeats=$2 && shift ;;
		--seconds) seconds=$2 && shift ;;
		--operations | --inserts | --work) passed_on+=("$1" "$2") && shift ;;
		-h | --help) help && exit ;;
		*)
			if among "$1" "$BENCHMARKS"; then
				benchmarks+=" $1"
			elif among "$1" "$VARIANTS"; then
				variants+=" $1"
			else
				die "unknown word '$1'; see tools/bench/run.sh --help"
			fi
			;;
		esac
		shift
	done
	[[ $repeats =~ ^[1-9][0-9]*$ ]] || die "--repeats takes a number, not '$repeats'"
	[[ $threads =~ ^[1-9][0-9]*(,[1-9][0-9]*)*$ ]] || die "--threads takes a list such as 1,2,4"
}

# applies BENCHMARK VARIANT THREADS
applies() {
	case $2 in
	sequential) [[ $3 == "${threads%%,*}" ]] ;;
	N?) [[ $1 != np-rbtree ]] ;;
	nested) [[ $1 == np-rbtree ]] ;;
	esac
}

# measure BENCHMARK VARIANT THREADS: print a line for report.awk.
measure() {
	local program=$2 shape=flat count=$3 method=() output

	case $2 in
	sequential) count=1 ;;
	??_wt) program=libitm method=(ITM_DEFAULT_METHOD="$2") ;;
	N? | nested) program=htmemu shape=$2 ;;
	esac
	output=$(env HTMEMU_WORKERS="$count" "${method[@]}" timeout --foreground $TIME_LIMIT \
		"$build/bench/$program" "$1" --shape "$shape" --threads "$count" \
		--seconds "$seconds" "${passed_on[@]}") ||
		die "$1 failed under $2 on $count threads, with status $?"
	echo "$1 $2 $count ${output%% *}"
}

# Each pass runs everything once, so that a slow spell of the machine hits all variants alike.
measure_all() {
	local pass benchmark count variant

	for ((pass = 1; pass <= repeats; pass++)); do
		[[ ! -t 2 ]] || printf 'pass %d of %d\r' $pass "$repeats" >&2
		for benchmark in ${benchmarks:-$BENCHMARKS}; do
			for count in ${threads//,/ }; do
				for variant in ${variants:-$VARIANTS}; do
					applies "$benchmark" "$variant" "$count" || continue
					measure "$benchmark" "$variant" "$count"
				done
			done
		done
	done
}

parse_arguments "$@"
samples=$(measure_all)
[[ $samples ]] || die "none of those variants applies to those benchmarks"
echo "Nanoseconds per operation: the median of $repeats runs, and their range as a part of it."
awk -f "$root/tools/bench/report.awk" <<<"$samples"

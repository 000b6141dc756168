# SPDX-License-Identifier: MIT OR GPL-2.0-only
# shellcheck shell=bash disable=SC2154
#
# How run.sh measures a cell, which is a BENCHMARK, a VARIANT and a number of THREADS. Each
# measure_*() prints one figure, or dies with the reason. Whatever should have run on htmemu must
# show so in the library's counters.

readonly TIME_LIMIT=120 START_UPS=20
# Each of 16 threads must outlast its time slice, or none is ever preempted in a transaction.
readonly LONG_SCALE=8

# launch [VARIABLE=VALUE...] PROGRAM [ARGUMENT...]
launch() {
	local status=0

	rm -f "$scratch"/{stats,callgrind*}
	timeout --foreground $TIME_LIMIT env HTMEMU_STATS="$scratch/stats" "$@" 2>"$scratch/err" ||
		status=$?
	((status == 0)) || die "status $status; $(head -n 1 "$scratch/err")"
}

# expect_commits COUNT
expect_commits() {
	local commits=''

	[[ ! -f $scratch/stats ]] ||
		commits=$(sed -En 's/.*"commits": *([0-9]+).*/\1/p' "$scratch/stats")
	((${commits:-0} >= $1)) ||
		die "it did not run on htmemu, which counted ${commits:-0} of its $1 commits"
}

# number_before WORD TEXT
number_before() {
	[[ $2 =~ ([0-9.]+)\ $1 ]] || die "no count of $1 in '$2'"
	echo "${BASH_REMATCH[1]}"
}

code_of() {
	readelf -x .text "$1/libhtmemu.so" | cksum
}

check_flat_library() {
	[[ -f $build/flat/lib/libhtmemu.so ]] || die "there is no baseline; run 'make flat-library'"
	[[ $(code_of "$build/lib") != "$(code_of "$build/flat/lib")" ]] ||
		die "-DFLAT_ONLY does not change the library, so there is no baseline"
}

two_cpus() {
	local range

	for range in $(sed -n 's/^Cpus_allowed_list://p' /proc/self/status | tr , ' '); do
		seq "${range%-*}" "${range#*-}"
	done | sed -n 1,2p | paste -s -d ,
}

# choose VARIANT: adjust the caller's program, prefix and flags.
choose() {
	case $1 in
	sequential | mutex | barriers | libitm) program=$1 ;;
	??_wt) program=libitm prefix+=(ITM_DEFAULT_METHOD="$1") ;;
	abi) program=libitm prefix+=(LD_PRELOAD="$build/lib/libhtmemu.so") ;;
	N? | nested) flags+=(--shape "$1") ;;
	flat-only) check_flat_library && prefix+=(LD_LIBRARY_PATH="$build/flat/lib") ;;
	weak* | strong*) prefix+=(HTMEMU_BACKEND=embedded HTMEMU_ISOLATION="${1%-touch}") ;;
	long) prefix+=(taskset -c "$(two_cpus)") flags+=(--scale "$LONG_SCALE") ;;
	esac
	[[ $1 != *-touch ]] || flags+=(--touch)
}

# The second dump is the round after the one that warms up.
instructions_per() {
	awk -v operations="$1" '$1 == "totals:" { printf "%.2f\n", $2 / operations }' \
		"$scratch/callgrind.2"
}

# measure_workload BENCHMARK VARIANT THREADS
measure_workload() {
	local program=htmemu prefix=(HTMEMU_WORKERS="$3") flags=(--threads "$3") output

	choose "$2"
	[[ ! $instructions ]] ||
		prefix+=(valgrind -q --tool=callgrind --callgrind-out-file="$scratch/callgrind"
			--zero-before=round_starts --dump-before=round_ends)
	output=$(launch "${prefix[@]}" "$build/bench/$program" "$1" "${flags[@]}" "${length[@]}" \
		"${passed_on[@]}") || exit
	among "$2" "$PEERS" || expect_commits "$(number_before transactions "$output")"
	[[ $2 != strong* ]] || grep -q '"isolation": *"strong"' "$scratch/stats" ||
		die "the library did not use strong isolation"
	if [[ $instructions ]]; then
		instructions_per "$(number_before operations "$output")"
	else
		number_before ns "$output"
	fi
}

# measure_footprint UNIT LINES
measure_footprint() {
	local output

	output=$(launch "$build/bench/footprint" --lines "$2") || exit
	expect_commits 2
	number_before "$1" "$output"
}

# measure_start_up PROGRAM: in milliseconds. The first run is the one that is checked.
measure_start_up() {
	local command=("$build/bench/$1") times='' start i

	[[ $1 != *-rtm ]] || command=("$build/bin/htmemu" run --quiet -- "${command[@]}")
	launch "${command[@]}"
	case $1 in
	*-rtm) expect_commits 1 ;;
	*-linked) [[ -s $scratch/stats ]] || die "the library did not start" ;;
	esac
	for ((i = 0; i < START_UPS; i++)); do
		start=${EPOCHREALTIME/./}
		"${command[@]}" || die "status $?"
		times+=" $((${EPOCHREALTIME/./} - start))e-3"
	done
	median "$times"
}

# measure_rtm THREADS
measure_rtm() {
	local output

	output=$(launch "$build/bin/htmemu" run --quiet -- "$build/bench/rtm" --threads "$1" \
		"${length[@]}") || exit
	expect_commits "$(number_before transactions "$output")"
	number_before ns "$output"
}

# measure BENCHMARK VARIANT THREADS
measure() {
	case $1 in
	line-time) measure_footprint ns "$2" ;;
	line-memory) measure_footprint bytes "$2" ;;
	start-up) measure_start_up "$2" ;;
	increment) measure_rtm "$3" ;;
	*) measure_workload "$@" ;;
	esac
}

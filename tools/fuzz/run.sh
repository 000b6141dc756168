#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# `make fuzz`: write fresh seeds, and run each fuzzer. Corpora and findings stay in BUILD/fuzz.

# shellcheck source=tools/bench/lib.sh
. "${0%/*}/../bench/lib.sh"

readonly PARSERS='options recording perf graph'

build=$root/build seconds=180 parsers=''

help() {
	cat <<-EOF
		usage: tools/fuzz/run.sh [--build DIR] [--seconds N] [PARSER...]

		Fuzz the parsers that are named, or all, for $seconds s each unless --seconds is given:
		  $PARSERS
	EOF
}

parse_arguments() {
	while (($#)); do
		case $1 in
		--build) build=${2-} && shift ;;
		--seconds) seconds=${2-} && shift ;;
		-h | --help) help && exit ;;
		*)
			among "$1" "$PARSERS" || die "unknown word '$1'; see $0 --help"
			parsers+=" $1"
			;;
		esac
		shift || die "the last option needs a value"
	done
	[[ $seconds =~ ^[1-9][0-9]*$ ]] || die "--seconds takes a number, not '$seconds'"
}

# Each seed_PARSER writes into the current directory.

# The help lists each option's values, or their form, and its variable.
seed_options() {
	local values variable value

	htmemu run --help | grep -E '^  --.* HTMEMU_' | while read -r _ values variable; do
		for value in ${values//|/ }; do
			value=${value/BITSxHASHES/2048x4} value=${value/KBxWAYS/32x4}
			value=${value/SETSxWAYS/64x8} value=${value/RATE/0.25}
			echo "$variable=${value/#N/8}" | tee -a all >"$variable-$value"
		done
	done
	echo HTMEMU_RTM_STATUS=0xff000001 >status-with-a-code
}

seed_recording() {
	local policy

	for policy in fantm paro cwstm; do
		htmemu record --quiet --backend embedded --policy $policy -o $policy -- "$FUZZ_PROGRAM"
	done
	htmemu record --quiet --backend embedded --rtm-capacity 64x8 -o rtm -- "$dir/rtm-subject" >/dev/null
}

# Only the module has tracepoints. The second file has other fields in its samples.
seed_perf() {
	local record="perf record -q --no-buildid --no-bpf-event --synth=no -e 'htmemu:*'"

	htmemu vm -- sh -ec "$record -o plain \"\$0\"
		$record -g -s --sample-identifier -o chains \"\$0\"
		$record -o rtm htmemu run --quiet \"\$1\" >/dev/null" "$FUZZ_PROGRAM" "$dir/rtm-subject"
}

seed_graph() {
	"$dir/write-graph" sp rmat 2x2 >sp.txt
	"$dir/write-graph" max rmf 2x2 >max.txt
	"$dir/write-graph" edge grid 2x2 >edge.txt
	"$dir/write-graph" snap grid 2x2 >snap.txt
	sed 's/\t/,/g; s/$/\r/' snap.txt >snap.csv
	iconv -t UTF-16 sp.txt >utf-16.txt
}

# fuzz PARSER
fuzz() {
	local work=$dir/$1.d program=${1/perf/recording} quiet=0

	rm -rf "$work/seeds"
	mkdir -p "$work"/{seeds,corpus}
	(cd "$work/seeds" && "seed_$1")
	# taskbench explains each file that it refuses.
	[[ $1 != graph ]] || quiet=3
	if "$dir/$program" -max_total_time="$seconds" -timeout=20 -close_fd_mask=$quiet \
		-artifact_prefix="$work/" "$work/corpus" "$work/seeds" 2>"$work/log"; then
		echo "ok    $1: $(sed -En 's/^#([0-9]+)\s+DONE +cov: ([0-9]+).*/\1 inputs, \2 edges/p' "$work/log")"
	else
		failures=$((failures + 1))
		echo "FAIL  $1; see $work/log. To repeat it: FUZZ_PROGRAM=$FUZZ_PROGRAM $dir/$program FILE"
		grep -aE 'runtime error|false: |SUMMARY|Test unit' "$work/log" | sed 's/^/      /' || :
	fi
}

parse_arguments "$@"
build=$(realpath "$build") dir=$build/fuzz failures=0
export PATH=$build/bin:$PATH FUZZ_PROGRAM=$dir/subject
unset DEBUGINFOD_URLS
for parser in ${parsers:-$PARSERS}; do
	fuzz "$parser"
done
((failures == 0))

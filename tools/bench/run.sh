#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# `make bench`: measure the cells that the chosen variants and targets need, and tabulate them.
#
# A sample is the line "PASS BENCHMARK VARIANT THREADS FIGURE". For a cell that failed, the figure
# is the word "failed" and the reason.

# shellcheck source=tools/bench/lib.sh
. "${0%/*}/lib.sh"
# shellcheck source=tools/bench/measure.sh
. "${0%/*}/measure.sh"

readonly here=$root/tools/bench
readonly FOUR='hashtable rbtree list bank'
readonly BENCHMARKS="$FOUR np-rbtree"
readonly PEERS='sequential mutex libitm ml_wt gl_wt'
readonly USUAL='sequential mutex ml_wt gl_wt barriers htmemu N1 N2 N3 nested'
# In the order of a pass, where the two sides of a ratio are close together.
readonly VARIANTS='sequential mutex barriers libitm abi ml_wt gl_wt htmemu flat-only weak strong'\
' weak-touch strong-touch long N1 N2 N3 nested'
readonly COUNTABLE='plain gnu-tm nesting'
TARGETS=$(awk '!/^#/ && !seen[$1]++ { print $1 }' "$here/targets" | xargs)

build=$root/build threads='' repeats=5 length=(--seconds 0.15) passed_on=()
benchmarks='' variants='' targets='' instructions='' chart='' page=''
declare -A failed

help() {
	cat <<-EOF
		usage: tools/bench/run.sh [OPTION...] [WORD...]

		Measure the targets, and time the benchmarks and variants, that the words name.
		With no word, do both. The word 'targets' stands for all of them.

		  targets:    $TARGETS
		  benchmarks: $BENCHMARKS
		  variants:   $VARIANTS

		  --build DIR     where the programs were built
		  --threads N,... thread counts (1,2)
		  --repeats N     passes, each of which runs every combination once ($repeats)
		  --seconds S     the length of a run (${length[1]})
		  --rounds N      a fixed amount of work for each run instead
		  --instructions  count instructions with callgrind, in one round on one thread;
		                  for the targets $COUNTABLE
		  --operations N, --inserts P, --work N
		                  as in 'build/bench/htmemu --help'
		  --chart FILE    draw the targets as SVG
		  --publish PAGE  rewrite the section "Results" of a Markdown page, and its chart

		HTMEMU_* variables apply. Each program in build/bench also runs alone.
		The status is 1 if something could not be measured, but not if a target is missed.
	EOF
}

take_word() {
	if among "$1" "$BENCHMARKS"; then
		benchmarks+=" $1"
	elif among "$1" "$VARIANTS"; then
		variants+=" $1"
	elif among "$1" "$TARGETS targets"; then
		targets+=" $1"
	else
		die "unknown word '$1'; see tools/bench/run.sh --help"
	fi
}

parse_arguments() {
	while (($#)); do
		[[ $1 != --* || $1 == --help || $1 == --instructions || ${2-} ]] ||
			die "$1 needs a value"
		case $1 in
		--build) build=$(realpath -m "$2") && shift ;;
		--threads) threads=$2 && shift ;;
		--repeats) repeats=$2 && shift ;;
		--seconds | --rounds) length=("$1" "$2") && shift ;;
		--instructions) instructions=yes ;;
		--operations | --inserts | --work) passed_on+=("$1" "$2") && shift ;;
		--chart) chart=$2 && shift ;;
		--publish) page=$2 chart=${2%.md}.svg && shift ;;
		-h | --help) help && exit ;;
		*) take_word "$1" ;;
		esac
		shift
	done
	[[ $repeats =~ ^[1-9][0-9]*$ ]] || die "--repeats takes a number, not '$repeats'"
	[[ $threads =~ ^([1-9][0-9]*(,[1-9][0-9]*)*)?$ ]] ||
		die "--threads takes a list such as 1,2,4"
	[[ ! $page ]] || grep -qx '## Results' "$page" || die "$page needs a heading '## Results'"
}

# Instruction counts leave out the kernel and mean nothing for threads that spin.
settle_counting() {
	local target

	command -v valgrind >/dev/null || die "--instructions needs valgrind; install its package"
	[[ ${threads:-1} == 1 ]] || die "--instructions counts on one thread; leave out --threads"
	threads=1 repeats=1 length=(--rounds 1)
	[[ $benchmarks$variants$targets ]] || targets=targets
	targets=${targets//targets/$COUNTABLE}
	for target in $targets; do
		among "$target" "$COUNTABLE" || die "--instructions cannot measure '$target'"
	done
}

settle_defaults() {
	[[ ! $instructions ]] || settle_counting
	[[ $benchmarks$variants$targets ]] || variants=$USUAL targets=targets
	[[ $variants$targets ]] || variants=$USUAL
	: "${threads:=1,2}"
	targets=${targets//targets/$TARGETS}
	[[ ! $chart || $targets ]] || die "a chart needs targets; add the word 'targets'"
}

# The lines of ./targets that were asked for, with "four" spelt out.
chosen_rows() {
	local word over top rest name names=''

	for name in $FOUR; do
		! among "$name" "${benchmarks:-$FOUR}" || names+=,$name
	done
	while read -r word over top rest; do
		among "$word" "$targets" || continue
		among "${top#*/}" "${threads//,/ }" || continue
		[[ $over != four ]] || over=${names#,}
		[[ ! $over ]] || echo "$word $over $top $rest"
	done <"$here/targets"
}

# applies BENCHMARK VARIANT THREADS
applies() {
	case $2 in
	sequential) [[ $3 == "${threads%%,*}" ]] ;;
	N?) [[ $1 == hashtable || $1 == rbtree ]] ;;
	nested) [[ $1 == np-rbtree ]] ;;
	esac
}

cells_of_variants() {
	local benchmark count variant

	for benchmark in ${benchmarks:-$BENCHMARKS}; do
		for count in ${threads//,/ }; do
			for variant in $variants; do
				applies "$benchmark" "$variant" "$count" || continue
				[[ $variant == sequential ]] && echo "$benchmark $variant 1" ||
					echo "$benchmark $variant $count"
			done
		done
	done
}

cells_of_targets() {
	local over top bottom benchmark side

	while read -r _ over top bottom _; do
		for benchmark in ${over//,/ }; do
			for side in $top ${bottom//,/ }; do
				[[ $side == - ]] || echo "$benchmark ${side/\// }"
			done
		done
	done <"$scratch/rows"
}

# Each cell once: by benchmark, then threads, then variant.
plan() {
	{ cells_of_variants && cells_of_targets; } |
		awk -v order=" $BENCHMARKS $VARIANTS " '!seen[$0]++ {
			print index(order, " " $1 " ") ? index(order, " " $1 " ") : 999 " " $1,
				"|", $2 == "long" ? 999 : $3, "|", index(order, " " $2 " "), "|" $0
		}' | sort -s -t '|' -k 1,1n -k 1,1 -k 2,2n -k 3,3n | cut -d '|' -f 4
}

# sample PASS CELL: a cell that has failed is not tried again.
sample() {
	local figure cell

	[[ ! ${failed[$2]-} ]] || return 0
	read -ra cell <<<"$2"
	if ! figure=$(measure "${cell[@]}" 2>&1); then
		failed[$2]=${figure#*: } figure="failed ${figure#*: }"
	fi
	echo "$1 $2 ${figure%%$'\n'*}"
}

# Each pass runs everything once, so that a slow spell of the machine hits all variants alike.
# Every other pass runs backwards, so that neither side of a ratio always comes first.
measure_all() {
	local pass i

	for ((pass = 1; pass <= repeats; pass++)); do
		show_pass $pass "$repeats"
		for i in "${!cells[@]}"; do
			sample $pass "${cells[pass % 2 ? i : -1 - i]}"
		done
	done
}

print_times() {
	if [[ $instructions ]]; then
		echo "Instructions per operation."
	else
		echo "Nanoseconds per operation: the median of $repeats runs, and their range as a part of it."
	fi
	awk -v names="$BENCHMARKS" 'index(" " names " ", " " $2 " ")' "$scratch/samples" |
		with_stats -f "$here/report.awk"
}

# targets_as FORMAT: text, markdown or chart.
targets_as() {
	local printer=table

	[[ $1 != chart ]] || printer=chart
	with_stats -f "$here/targets.awk" -f "$here/$printer.awk" -v format="$1" \
		-v counted="$instructions" "$scratch/rows" "$scratch/samples"
}

machine() {
	echo "$(nproc) CPUs of an $(sed -n '/^model name/{s/.*: //p;q}' /proc/cpuinfo)," \
		"Linux $(uname -r | cut -d . -f 1,2) and GCC $(gcc -dumpfullversion)"
}

# "Results" is the last section of the page.
publish() {
	{
		sed '/^## Results$/q' "$page"
		printf '\nMeasured on %s.\n\n' "$(machine)"
		printf '![Each figure and its range, against its target](%s)\n\n' "${chart##*/}"
		targets_as markdown
		echo
		print_times | sed 's/^./    &/; s/ *$//'
	} >"$scratch/page"
	cat "$scratch/page" >"$page"
}

parse_arguments "$@"
settle_defaults
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
chosen_rows >"$scratch/rows"
mapfile -t cells < <(plan)
((${#cells[@]})) || die "none of those variants or targets applies to those benchmarks and threads"

measure_all >"$scratch/samples"
! grep -qE "^[0-9]+ (${BENCHMARKS// /|}) " "$scratch/samples" || print_times
[[ ! -s $scratch/rows ]] || { echo && targets_as text; }
[[ ! $chart ]] || targets_as chart >"$chart"
[[ ! $page ]] || publish
awk '$5 == "failed" && !seen[$3]++ { $1 = ""; $4 = "on " $4; $5 = "failed:"; print substr($0, 2) }' \
	"$scratch/samples" >&2
[[ ! ${failed[*]-} ]] || die "${#failed[@]} of ${#cells[@]} combinations could not be measured"

# SPDX-License-Identifier: MIT OR GPL-2.0-only
# shellcheck shell=bash
#
# What all the benchmarks' scripts share.

# shellcheck source=tools/vm/lib.sh
. "${BASH_SOURCE[0]%/*}/../vm/lib.sh"

export LC_ALL=C
# shellcheck disable=SC2034
readonly ALL_POLICIES='fantm fractal cwstm nepaltm paro requester-wins requester-stalls committer-wins'

# among WORD LIST
among() {
	[[ " $2 " == *" $1 "* ]]
}

# show_pass PASS PASSES
show_pass() {
	[[ ! -t 2 ]] || printf 'pass %d of %d\r' "$1" "$2" >&2
}

# with_stats AWK_ARGUMENT...: awk, with the functions of stats.awk.
with_stats() {
	awk -f "$root/tools/bench/stats.awk" "$@"
}

# summarize NUMBERS: their median, and their range as a percentage of it.
summarize() {
	with_stats -f /dev/fd/3 <<<"$1" 3<<-'EOF'
		{ for (i = 1; i <= NF; i++) add("all", $i) }
		END { printf "%.10g %.10g\n", median("all"), spread("all") }
	EOF
}

# median NUMBERS
median() {
	summarize "$1" | cut -d ' ' -f 1
}

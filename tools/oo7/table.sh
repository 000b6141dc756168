#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# usage: table.sh OO7 [OPTION...]
#
# Prints a Markdown table of traversals per second, each the median of three runs. The options go to
# every run. POLICIES names the policies to set beside locks and nepaltm.

# shellcheck source=tools/bench/lib.sh
. "${0%/*}/../bench/lib.sh"

oo7=${1:?usage: table.sh OO7 [OPTION...]}
shift
options=("$@")
read -ra policies <<<"${POLICIES-fantm cwstm}"
columns=(locks optimistic pessimistic "${policies[@]}")

run() {
	local column=$1
	shift

	case $column in
	locks) "$oo7" --locks 1 "$@" ;;
	*imistic) HTMEMU_POLICY=nepaltm HTMEMU_READS=$column "$oo7" "$@" ;;
	*) HTMEMU_POLICY=$column "$oo7" "$@" ;;
	esac
}

rate() {
	local result rates=()

	for _ in 1 2 3; do
		if ! result=$(run "$@" "${options[@]}"); then
			echo "oo7 failed with $*: $result" >&2
			return 1
		fi
		rates+=("${result%% *}")
	done
	median "${rates[*]}"
}

# Leaves the figures in $rates.
row() {
	local clients=$1 workers=$2 reads=$3 level=$4 traversals=$5 column

	rates=()
	for column in "${columns[@]}"; do
		rates+=("$(rate "$column" --clients "$clients" --workers "$workers" \
			--reads "$reads" --level "$level" --traversals "$traversals")")
	done
	printf '| %s ' "$clients" "$workers" "$reads%" "$level" "${rates[@]%.*}"
	echo '|'
}

printf '| %s ' Clients Workers Reads Level "${columns[@]}"
echo '|'
printf '|---%.0s' 1 2 3 4 "${columns[@]}"
echo '|'

row 1 1 100 1 200
alone=("${rates[@]}")
row 1 2 100 1 200
team=("${rates[@]}")
row 1 1 50 1 30
row 1 2 50 1 30
for reads in 80 50 20; do
	row 2 1 "$reads" 4 30
done
row 2 1 80 1 15
row 2 2 80 4 15

printf '\nRead-only, a team of 2 over a team of 1:\n'
for i in "${!columns[@]}"; do
	awk -v name="${columns[i]}" -v team="${team[i]}" -v alone="${alone[i]}" \
		'BEGIN { printf "  %-16s %.2f\n", name, team / alone }'
done

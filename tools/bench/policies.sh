#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# usage: policies.sh BUILD
#
# `make bench-policies`: a Markdown table of each policy's median time on five kinds of work.

# shellcheck source=tools/bench/lib.sh
. "${0%/*}/lib.sh"

readonly PASSES=5 TIME_LIMIT=120
readonly HEADINGS=('Short, ns' 'Reading, ns' 'Hot line, ns' 'Children, ns' 'Fine children, ns')
readonly COMMANDS=('htmemu hashtable' 'htmemu rbtree' hotline 'htmemu rbtree --shape N1'
	'htmemu np-rbtree --shape nested')

build=${1:-$root/build}
declare -A times

# measure POLICY COLUMN
measure() {
	local command output

	read -ra command <<<"${COMMANDS[$2]}"
	output=$(HTMEMU_POLICY=$1 HTMEMU_WORKERS=2 timeout --foreground $TIME_LIMIT \
		"$build/bench/${command[0]}" "${command[@]:1}" --threads 2 --seconds 0.2) ||
		die "${COMMANDS[$2]} failed under $1, with status $?"
	times[$1 $2]+="${output%% *} "
}

# Each pass runs everything once, so that a slow spell of the machine hits all policies alike.
for ((pass = 1; pass <= PASSES; pass++)); do
	show_pass $pass $PASSES
	for column in "${!COMMANDS[@]}"; do
		for policy in $ALL_POLICIES; do
			measure "$policy" "$column"
		done
	done
done

printf '| %s ' Policy "${HEADINGS[@]}"
printf '|\n|---'
printf '|--:%.0s' "${HEADINGS[@]}"
echo '|'
for policy in $ALL_POLICIES; do
	printf '| %s ' "$policy"
	for column in "${!COMMANDS[@]}"; do
		printf '| %.0f ' "$(median "${times[$policy $column]}")"
	done
	echo '|'
done

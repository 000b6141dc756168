#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# The OO7 benchmark gets the right answer, with clients and workers that contend.

# shellcheck source=selftests/tap.sh
. "${0%/*}/../tap.sh"

oo7() {
	capture "$BUILD/bench/oo7" --clients 2 --workers 2 --traversals 4 --visits 12 "$@"
}

oo7 --locks 1 --reads 50
check "locks" gave 0 '*, 0 commits, * (correct)'

for policy in fantm cwstm nepaltm; do
	HTMEMU_POLICY=$policy oo7 --reads 100
	check "$policy, shallow nesting" gave 0 '*, 8 commits, *, 0 irrevocable (correct)'
	HTMEMU_POLICY=$policy oo7 --reads 50 --level 2
	check "$policy, deep nesting" gave 0 '*, 0 irrevocable (correct)'
done

oo7 --reads 101
check "a percentage over 100 is refused" gave 2 '' '*--reads takes a number from 0 to 100*'

finish

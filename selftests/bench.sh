#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# The benchmarks give right results, at the depths that they claim. Nothing here depends on time.

# shellcheck source=selftests/tap.sh
. "${0%/*}/tap.sh"

# commits NAME DEPTH PROGRAM BENCHMARK SHAPE
commits() {
	capture htmemu run --workers 2 -- "$BUILD/bench/$3" "$4" --shape "$5" --threads 2 \
		--seconds 0 --operations 1024
	check "$1" gave 0 '*checked rounds' "*[0-9][0-9][0-9]  commits* $2  deepest nesting*"
}

for benchmark in hashtable rbtree; do
	commits "${benchmark}_barriers" 1 barriers $benchmark flat
	commits "${benchmark}_flat" 1 htmemu $benchmark flat
	for level in 1 2 3; do
		commits "${benchmark}_N$level" $((level + 1)) htmemu $benchmark N$level
	done
done
commits np_rbtree_flat 1 htmemu np-rbtree flat
commits np_rbtree_nested 2 htmemu np-rbtree nested

capture tools/bench/run.sh --build "$BUILD" --repeats 1 --seconds 0 --operations 256 --threads 2
check driver gave 0 '*hashtable*faster libitm*N3 / N1*rbtree*np-rbtree*nested*' ''
capture tools/bench/run.sh skiplist
check driver_refuses_unknown_word gave 1 '' "*unknown word 'skiplist'*"

finish

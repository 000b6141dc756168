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

for benchmark in list bank; do
	commits "${benchmark}_barriers" 1 barriers $benchmark flat
	commits "${benchmark}_flat" 1 htmemu $benchmark flat
done

# Long rounds let the threads overlap even on one CPU. The first wrong round ends the run.
for benchmark in list bank; do
	capture env HTMEMU_FILTER=none timeout 60 "$BUILD/bench/htmemu" $benchmark --threads 4 \
		--inserts 90 --scale 4 --seconds 50
	check "${benchmark}_notices_lost_conflicts" gave 1 '' "*$benchmark gave a wrong result"
done

capture "$BUILD/bench/htmemu" rbtree --touch --threads 2 --rounds 3 --operations 1024
check fixed_work gave 0 '* 3072 operations, 768 transactions and 3 checked rounds' ''

driver() {
	capture tools/bench/run.sh --build "$BUILD" --repeats 1 --rounds 1 --operations 256 "$@"
}

driver --threads 2 hashtable rbtree np-rbtree
check driver gave 0 '*hashtable*faster libitm*N3 / N1*rbtree*np-rbtree*nested*' ''
driver skiplist
check driver_refuses_unknown_word gave 1 '' "*unknown word 'skiplist'*"

printf '# Page\n\n## Results\n\nstale\n' >"$scratch/page.md"
driver plain crowd size --publish "$scratch/page.md"
check targets gave 0 '*Plain code*1 thread*x *2 threads*x *16 / 2*Time per*Memory per*' ''
capture cat "$scratch/page.md"
check published gave 0 '# Page*(page.svg)*| Memory per line*x |*htmemu, flat*' ''
capture grep -c '<circle' "$scratch/page.svg"
check chart_has_every_row gave 0 5 ''

# A build whose "htmemu" program uses a mutex, and which has no library without nesting.
mkdir -p "$scratch/fake/bench"
cp "$BUILD"/bench/{mutex,libitm} "$scratch/fake/bench"
mv "$scratch"/fake/bench/{mutex,htmemu}
driver --build "$scratch/fake" --threads 1 bank plain flat-only
check no_figure_without_commits gave 1 '*Plain code*FAILED*did not run on htmemu*' \
	'*make flat-library*2 of 4 combinations could not be measured'

# In a, the machine slows down in pass 2, and q is the faster peer in all but pass 3.
cat >"$scratch/rows" <<-EOF
	w a,b t/1 p/1,q/1 x <= 2 Ratio
	w a t/1 q/1 ms <= 20 Difference
EOF
for pass in '1 10 20 10' '2 400 200 100' '3 90 5 10'; do
	read -r pass t p q <<<"$pass"
	printf "$pass %s 1 %s\n" 'a t' "$t" 'a p' "$p" 'a q' "$q" 'b t' 8 'b p' 2 'b q' 9
done >"$scratch/samples"
capture awk -f tools/bench/stats.awk -f tools/bench/targets.awk -f tools/bench/table.awk \
	-v format=markdown "$scratch/rows" "$scratch/samples"
check ratios_within_a_pass gave 0 '*| Ratio | 4.00x | 2.00 to 6.00 | <= 2x | missed | 4.00, 4.00 |
| Difference | 80.0 ms | 0.0 to 300.0 | <= 20 ms | missed |*' ''

finish

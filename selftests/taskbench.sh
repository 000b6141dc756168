#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# The task benchmarks give right answers, and read graphs as people save them. Nothing here depends
# on time. BRIEF=1 runs only three small cases, for the guest's sake.

# shellcheck source=selftests/tap.sh
. "${0%/*}/tap.sh"

readonly taskbench=$BUILD/bench/taskbench graph=$scratch/graph TIME_LIMIT=30

# solves NAME WORKERS OUTPUT ARGUMENT...: OUTPUT is a pattern for the answer and what follows it.
solves() {
	HTMEMU_WORKERS=$2 capture timeout $TIME_LIMIT "$taskbench" "${@:4}"
	check "$1" gave 0 "*answer     $3*" ''
}

# verifies WORKERS BENCHMARK ARGUMENT...: the answer is right, and tasks gave it.
verifies() {
	local name=${*:2}

	solves "${name// /_}_on_$1" "$1" '*(correct)*tasks      [1-9]*aborted*idle' "${@:2}"
}

if [[ ${BRIEF-} ]]; then
	verifies 2 maxflow --rmf 3x3
	verifies 2 labyrinth --side 6 --layers 2 --routes 4
	verifies 2 zoom --depth 6 --fanout 2
	finish
	exit
fi

for workers in 1 2 5; do
	for variant in --flat --nested; do
		verifies "$workers" mis "$variant" --rmat 7x4
		verifies "$workers" color "$variant" --rmat 6x3
		verifies "$workers" msf "$variant" --rmat 6x4
		verifies "$workers" maxflow "$variant" --rmf 4x3
		verifies "$workers" labyrinth "$variant" --side 8 --layers 2 --routes 6
		verifies "$workers" silo "$variant" --transactions 100 --warehouses 1
		verifies "$workers" zoom "$variant" --depth 6 --fanout 2
	done
	verifies "$workers" sssp --grid 16x12
done
for benchmark in empty chains independent; do
	verifies 2 $benchmark --tasks 2500
done
for benchmark in mis color msf maxflow sssp; do
	verifies 2 $benchmark --grid 7x5 --seed 2
	verifies 2 $benchmark --rmat 5x2 --seed 3 --unweighted
	verifies 2 $benchmark --rmf 3x2 --seed 4 --undirected
done
verifies 2 labyrinth --side 6 --layers 1 --routes 12 # so crowded that some routes fail
verifies 2 silo --transactions 400 --warehouses 3
HTMEMU_TIME_BITS=64 HTMEMU_TASK_QUEUE=2 verifies 2 maxflow --rmf 3x3
solves nesting_zooms 2 '*zooms      [1-9]' zoom --nested --fanout 2
solves flat_does_not_zoom 2 '*zooms      0' zoom --flat --fanout 2
solves relabels_globally_again 1 '*searches   [2-9]' maxflow --rmf 6x4

# Small enough to solve on paper.
readonly sp='c roads\np sp 4 5\na 1 2 10\na 1 3 40\na 2 3 15\na 3 4 2\na 4 1 7\n'
readonly max='c pipes\np max 4 5\nn 4 s\nn 2 t\na 4 1 9\na 4 3 2\na 1 3 5\na 1 2 3\na 3 2 6\n'
readonly edge='c a triangle with a tail\np edge 4 4\ne 1 2\ne 2 3\ne 3 1\ne 3 4\n'
readonly snap='# Directed graph: a.txt\n# FromNodeId\tToNodeId\n5\t70\t10\n70\t900\t15\n900\t8\t2\n'
readonly farthest='4 vertices reached, the farthest at 27 '

# reads NAME TEXT ANSWER BENCHMARK [ARGUMENT...]
reads() {
	printf '%b' "$2" >"$graph"
	solves "$1" 1 "$3" "${@:4}" --graph "$graph"
}

save_plain() { cat; }
save_crlf() { sed 's/$/\r/'; }
save_cr() { tr '\n' '\r'; }
save_bom() { printf '\357\273\277' && cat; }
save_utf16le() { printf '\377\376' && save_crlf | iconv -t UTF-16LE; }
save_utf16be() { printf '\376\377' && iconv -t UTF-16BE; }
save_tabs() { tr ' ' '\t'; }
save_padded() { sed 's/[ \t]/   /g; s/^/ /; s/$/ \t/'; }
save_blank_lines() { sed 's/^/\n/; s/$/\n /'; }
save_no_final_newline() { head -c -1; }
save_comments() { sed "s/\$/\n# caf\xe9\n% $(printf '%2000s' long)\nc/"; }

# reads_saved FORMAT TEXT ANSWER BENCHMARK
reads_saved() {
	local save

	for save in $(compgen -A function save_); do
		printf '%b' "$2" | "$save" >"$graph"
		solves "$1_${save#save_}" 1 "$3" "$4" --graph "$graph"
	done
}

reads_saved sp "$sp" "$farthest" sssp
reads_saved max "$max" 'a flow of 9 ' maxflow
reads_saved edge "$edge" '3 colours' color
reads_saved snap "$snap" "$farthest" sssp

reads forest "$sp" '3 edges weigh 19 ' msf
reads chosen_source "$snap" '3 vertices reached, the farthest at 17 ' sssp --source 70
reads chosen_sink "$snap" 'a flow of 2 ' maxflow --sink 8
reads huge_ids '0 18446744073709551615\n18446744073709551615 4294967296\n' '3 vertices r' sssp
reads huge_weights '1 2 4294967295\n2 3 4294967295\n' '* at 8589934590 ' sssp
reads loops_and_repeats '1 1\n1 2\n2 1\n1 2\n' '2 colours' color
reads no_edges 'p edge 3 0\n' '3 vertices in the set' mis
reads directed '2 1\n' '1 vertices reached' sssp
reads says_undirected '# Undirected graph: a.txt\n2 1\n' '2 vertices reached' sssp
reads told_undirected '2 1\n' '2 vertices reached' sssp --undirected
reads spreadsheet '"source","target","weight"\n1, 2, 3.0,\n,,,\n' '* at 3 ' sssp
reads networkx '1 2 {}\n2 3 {} # last\n' '* at 2 ' sssp
reads other_columns '1,2,-1,1289241911.7\n' '* at 1 ' sssp --unweighted
solves standard_input 1 "$farthest" sssp --graph - < <(printf '%b' "$sp")

# refuses_file NAME MESSAGE: it starts with the line's number, and has the cure after a semicolon.
refuses_file() {
	capture "$taskbench" sssp --graph "$graph"
	check "refuses_$1" gave 2 '' "taskbench: $graph:$2*"
}

# refuses NAME TEXT MESSAGE
refuses() {
	printf '%b' "$2" >"$graph"
	refuses_file "$1" "$3"
}

refuses empty '' '1: *no graph*; give'
refuses only_comments '# a\r\n# b\r\n' '2: *no graph*; give'
refuses binary '1 2\n3\0 4\n' '2: *not text; save'
refuses long_line "1 2\n$(printf '%1001s' 3)" '2: *limit of 1000*; give'
refuses word '1 2\n\n3 x\n' "3: the vertex is 'x'; write"
refuses one_column '1 2\r\n3\r\n' "2: '3' is not an edge; write"
refuses four_columns '1 2 3 4\n' '1: *4 columns; *--unweighted'
refuses missing_weight '1 2 3\n2 3\n' '2: *no weight, unlike that on line 1; give'
refuses wide_id '1 18446744073709551616\n' '1: the vertex is*; *18446744073709551615'
for weight in -1 0.5 3,5 2.000 4294967296; do
	refuses "weight_$weight" "1 2 $weight\n" "1: the weight is '$weight'; *4294967295"
done
refuses column_order 'weight,source,target\n5,1,2\n' '1: *out of order; put'
refuses snap_column_order '# ToNodeId\tFromNodeId\n1\t2\n' '1: *out of order; put'
refuses spreadsheet_error '1,2\n#N/A,3\n' '2: *error*; correct'
refuses matrix_market '%%MatrixMarket matrix\n3 3 1\n1 2 5\n' '1: *Matrix Market; delete'
refuses no_problem 'c\na 1 2 3\n' "2: *; put 'p sp"
refuses other_problem 'p min 2 1\n' "1: *'min'; give"
refuses second_problem 'p sp 2 0\np sp 2 0\n' '2: a second problem; give'
refuses other_letter 'p sp 2 1\ne 1 2\n' "2: 'e' starts no line*; start an edge with 'a'"
refuses arc_with_no_length 'p sp 2 1\na 1 2\n' "2: *; write 'a FROM TO WEIGHT'"
refuses vertex_0 'p sp 2 1\na 0 1 5\n' '2: vertex 0 is not from 1 to 2; renumber'
refuses vertex_too_high 'p edge 2 1\ne 1 3\n' '2: vertex 3 is not from 1 to 2; renumber'
refuses cut_short 'p sp 2 2\na 1 2 5\n' '2: *after 1 of the 2 edges*; get'
refuses extra_edge 'p sp 2 1\na 1 2 5\na 2 1 5\n' '3: more edges*; correct'
refuses no_sink 'p max 2 0\nn 1 s\n' '2: *no sink; add'
refuses source_is_sink 'p max 2 0\nn 1 s\nn 1 t\n' '3: *also the sink; change'
refuses too_many_vertices 'p sp 100000001 1\n' '1: *limit of 100000000; use'
refuses too_many_edges 'p sp 2 99999999999\n' '1: *limit of 1000000000; use'
printf '%b' "$snap" | gzip >"$graph"
refuses_file gzip '1: *gzip; unpack it'

# rejects NAME MESSAGE ARGUMENT...
rejects() {
	capture "$taskbench" "${@:3}"
	check "rejects_$1" gave 2 '*' "taskbench: $2"
}

rejects benchmark "'bfs' is not a benchmark*" bfs
rejects variant '*only a flat version*' sssp --nested
rejects option 'silo has no option --graph*' silo --graph "$graph"
rejects missing_value '--seed needs a value' mis --seed
rejects number "--fanout takes a number from 1 to 64, not '0'" zoom --fanout 0
rejects size '--grid takes WIDTHxHEIGHT*' sssp --grid 12
rejects huge_grid '*limit of 100000000*' sssp --grid 99999x99999
rejects huge_tree '*over the limit*' zoom --depth 99
rejects two_graphs '*keep one' mis --rmat 4x4 --grid 4x4
rejects missing_file 'cannot open*' mis --graph "$scratch/none"
rejects directory 'cannot read*' mis --graph "$scratch"
rejects source "--source: the graph has no vertex '4'*" sssp --grid 2x2 --source 4

capture tools/taskbench/table.sh --build "$BUILD" --repeats 1 zoom
check table gave 0 '| Benchmark*| zoom, flat | 21845 |*x) |*| zoom, nested | 21845 |*' ''

finish

# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# Tabulates the output of many runs of taskbench. Every figure is a median.

function figure(row, workers, label) {
	return median(row SUBSEP workers SUBSEP label)
}

function timing(row, workers) {
	return sprintf("%.0f (%.1fx)", figure(row, workers, "time"), figure(row, workers, "ratio"))
}

function split_of(row,    names, n, i, total, text) {
	n = split("committed aborted spilled stalled idle", names)
	for (i = 1; i <= n; i++)
		total += figure(row, 2, names[i])
	for (i = 1; i <= n; i++)
		text = text sprintf("%s%.0f", i > 1 ? " / " : "", 100 * figure(row, 2, names[i]) / total)
	return text
}

function compare_aborts(name,    flat, nested) {
	if (!((name ", flat") in known))
		return
	flat = figure(name ", flat", 2, "aborted")
	nested = figure(name ", nested", 2, "aborted")
	printf "- On 2 workers, nested %s aborts %s work than flat: %.1f ms against %.1f.\n", name,
		nested < flat ? "less" : "no less", nested, flat
}

$1 == "benchmark" {
	row = $2 " " $3
	if (!(row in known))
		rows[known[row] = ++nr_rows] = row
}
$1 == "workers" { workers = $2 }
$2 ~ /^[0-9.]+$/ && $1 != "input" { add(row SUBSEP workers SUBSEP $1, $2 + 0) }

END {
	print "| Benchmark | Tasks | Serial, ms | 1 worker, ms | 2 workers, ms | Aborted, ms | Split, % |"
	print "|---|--:|--:|--:|--:|--:|---|"
	for (i = 1; i <= nr_rows; i++) {
		row = rows[i]
		printf "| %s | %d | %.2f | %s | %s | %.1f | %s |\n", row, figure(row, 1, "tasks"),
			figure(row, 1, "serial"), timing(row, 1), timing(row, 2),
			figure(row, 2, "aborted"), split_of(row)
	}
	print ""
	compare_aborts("maxflow")
	compare_aborts("labyrinth")
	if ((row = "independent, flat") in known)
		printf "- With independent tasks of 5 us, 2 workers are %.2f times as fast as 1.\n",
			figure(row, 1, "ratio") / figure(row, 2, "ratio")
	if ((row = "empty, flat") in known)
		printf "- An empty task on 1 worker: %.0f ns to enqueue, %.0f ns to run, %.0f ns for both.\n",
			figure(row, 1, "enqueue"), figure(row, 1, "run"), figure(row, 1, "both")
}

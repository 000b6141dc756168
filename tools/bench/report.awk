# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# Turns lines of "BENCHMARK VARIANT THREADS TIME" into a table for each benchmark.

function note(list, item) {
	if (!((list, item) in seen))
		order[list] = order[list] " " item
	seen[list, item] = 1
}

function median(key,    n) {
	n = size[key]
	return n ? (times[key, int((n + 1) / 2)] + times[key, int(n / 2) + 1]) / 2 : 0
}

function cell(key,    middle, range) {
	middle = median(key)
	range = times[key, size[key]] - times[key, 1]
	return middle ? sprintf("%.1f %4.0f%%", middle, 100 * range / middle) : ""
}

# A row of top over the faster of one and other, wherever all three were measured.
function ratios(label, name, top, one, other,    i, a, b, c, text, row, any) {
	for (i = 1; i <= columns; i++) {
		a = median(name SUBSEP top SUBSEP counts[i])
		b = median(name SUBSEP one SUBSEP counts[i])
		c = median(name SUBSEP other SUBSEP counts[i])
		text = a && b && c ? sprintf("%.2fx     ", a / (b < c ? b : c)) : ""
		row = row sprintf("%18s", text)
		any = any || text != ""
	}
	if (any)
		printf "  %-24s%s\n", label, row
}

function table(name,    variants, rows, i, j) {
	printf "\n%-26s", name
	for (j = 1; j <= columns; j++)
		printf "%18s", counts[j] (counts[j] == 1 ? " thread" : " threads")
	rows = split(order[name], variants, " ")
	for (i = 1; i <= rows; i++) {
		printf "\n  %-24s", (variants[i] in labels) ? labels[variants[i]] : variants[i]
		for (j = 1; j <= columns; j++)
			printf "%18s", cell(name SUBSEP variants[i] SUBSEP counts[j])
	}
	print ""
	ratios("flat / faster libitm", name, "htmemu", "ml_wt", "gl_wt")
	ratios("N3 / N1", name, "N3", "N1", "N1")
}

BEGIN {
	labels["mutex"] = "one mutex"
	labels["ml_wt"] = "libitm ml_wt"
	labels["gl_wt"] = "libitm gl_wt"
	labels["barriers"] = "htmemu, barriers"
	labels["htmemu"] = "htmemu, flat"
	labels["nested"] = "htmemu, nested"
	for (i = 1; i <= 3; i++)
		labels["N" i] = "htmemu, N" i
}

# Each cell's times are kept sorted.
{
	note("benchmarks", $1)
	note($1, $2)
	note("threads", $3)
	key = $1 SUBSEP $2 SUBSEP $3
	for (i = ++size[key]; i > 1 && times[key, i - 1] > $4 + 0; i--)
		times[key, i] = times[key, i - 1]
	times[key, i] = $4 + 0
}

END {
	columns = split(order["threads"], counts, " ")
	tables = split(order["benchmarks"], names, " ")
	for (t = 1; t <= tables; t++)
		table(names[t])
}

# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# Turns run.sh's samples into a table for each benchmark.

function note(list, item) {
	if (!((list, item) in seen))
		order[list] = order[list] " " item
	seen[list, item] = 1
}

function cell(key) {
	return key in failed ? "failed      " : size[key] ? sprintf("%.1f %4.0f%%", median(key), spread(key)) : ""
}

# A row of top over the faster of one and other, each ratio taken within a pass.
function ratios(label, name, top, one, other,    i, a, b, c, list, pass, row, any) {
	for (i = 1; i <= columns; i++) {
		a = name SUBSEP top SUBSEP counts[i]
		b = name SUBSEP one SUBSEP counts[i]
		c = name SUBSEP other SUBSEP counts[i]
		list = label SUBSEP a
		for (pass = 1; (pass, a) in times && (pass, b) in times && (pass, c) in times; pass++)
			add(list, times[pass, a] / times[pass, median(b) < median(c) ? b : c])
		row = row sprintf("%18s", size[list] ? sprintf("%.2fx     ", median(list)) : "")
		any = any || size[list]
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
		printf "\n  %-24s", (variants[i] in labels) ? labels[variants[i]] : "htmemu, " variants[i]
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
	labels["libitm"] = "libitm, default"
	labels["abi"] = "htmemu, -fgnu-tm"
	labels["barriers"] = "htmemu, barriers"
	labels["htmemu"] = "htmemu, flat"
	labels["sequential"] = "sequential"
}

{
	note("benchmarks", $2)
	note($2, $3)
	note("threads", $4)
	if ($5 == "failed")
		failed[$2, $3, $4] = 1
	else
		add($2 SUBSEP $3 SUBSEP $4, times[$1, $2, $3, $4] = $5)
}

END {
	columns = split(order["threads"], counts, " ")
	tables = split(order["benchmarks"], names, " ")
	for (t = 1; t <= tables; t++)
		table(names[t])
}

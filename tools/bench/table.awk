# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# Prints what targets.awk worked out, in the format "text" or "markdown".

function line(name, middle, range, target, outcome, parts) {
	if (format == "markdown")
		printf "| %s | %s | %s | %s | %s | %s |\n", name, middle, range, target, outcome, parts
	else
		printf "%-49s %8s  %-15s %-10s %-7s %s\n", name, middle, range, target, outcome, parts
}

function parts_of(row,    names, n, i, text) {
	n = split(benchmarks[row], names, ",")
	for (i = 1; n > 1 && i <= n; i++)
		text = text (i > 1 ? ", " : "") digits(row, median("row" row names[i]))
	return text
}

function print_row(row,    target, range) {
	target = sense[row] " " with_unit(row, goal[row])
	range = digits(row, lowest("row" row)) " to " digits(row, highest("row" row))
	if (row in broken)
		line(label[row], "", "", target, verdict(row), broken[row])
	else
		line(label[row], result(row), range, target, verdict(row), parts_of(row))
}

END {
	for (r = rows; r >= 1; r--) {
		if (benchmarks[r] ~ /,/)
			heading = benchmarks[r]
	}
	gsub(/,/, ", ", heading)
	if (counted)
		print "Targets, in instructions and not in time.\n"
	else
		printf "Targets: the median of %d passes, and the lowest and highest.\n\n", passes
	line("Figure", "Median", "Range", "Target", "Result", heading)
	if (format == "markdown")
		print "|---|--:|---|---|---|---|"
	for (r = 1; r <= rows; r++)
		print_row(r)
}

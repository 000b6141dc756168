# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# Reads rows of ./targets and then run.sh's samples. Each ratio is taken within a pass, so row R
# gets a list of samples "row" R, and one for each benchmark, "row" R BENCHMARK. If a cell that it
# needs has failed, it gets a reason in broken[R] instead.

function cell_of(benchmark, side) {
	sub("/", SUBSEP, side)
	return benchmark SUBSEP side
}

# Picking the lower of two in each pass would turn their noise into speed.
function best_bottom(row, benchmark,    sides, n, i, best, cell) {
	n = split(bottom[row], sides, ",")
	for (i = 1; i <= n; i++) {
		cell = cell_of(benchmark, sides[i])
		if (cell in failure)
			return cell
		if (i == 1 || median(cell) < median(best))
			best = cell
	}
	return best
}

function compare(row, benchmark, pass,    over, under) {
	over = cell_of(benchmark, top[row])
	under = best_bottom(row, benchmark)
	if (over in failure || under in failure)
		broken[row] = failure[over in failure ? over : under]
	else if (unit[row] != "x")
		return figure[pass, over] - figure[pass, under]
	else if (figure[pass, over] > 0 && figure[pass, under] > 0)
		return figure[pass, over] / figure[pass, under]
	else
		broken[row] = "a figure of 0 gives no ratio"
}

function evaluate(row,    names, n, pass, i, value, product) {
	n = split(benchmarks[row], names, ",")
	for (pass = 1; pass <= passes; pass++) {
		product = 1
		for (i = 1; i <= n; i++) {
			value = compare(row, names[i], pass)
			add("row" row names[i], value)
			product *= value
		}
		add("row" row, n > 1 ? product ^ (1 / n) : product)
	}
}

function meets(row, value) {
	return sense[row] == "<=" ? value <= goal[row] : value >= goal[row]
}

function verdict(row) {
	return row in broken ? "FAILED" : meets(row, median("row" row)) ? "met" : "missed"
}

function digits(row, value) {
	if (unit[row] != "x")
		return sprintf(unit[row] == "ns" ? "%.0f" : "%.1f", value)
	return sprintf(goal[row] ~ /\.[0-9][0-9][0-9]/ ? "%.3f" : "%.2f", value)
}

function with_unit(row, text) {
	return text (unit[row] == "x" ? "" : " ") unit[row]
}

function result(row) {
	return with_unit(row, digits(row, median("row" row)))
}

FILENAME == ARGV[1] {
	rows++
	benchmarks[rows] = $2
	top[rows] = $3
	bottom[rows] = $4
	unit[rows] = $5
	sense[rows] = $6
	goal[rows] = $7 + 0
	for (i = 8; i <= NF; i++)
		label[rows] = label[rows] (i > 8 ? " " : "") $i
	next
}

$5 == "failed" {
	failure[$2, $3, $4] = $3 ": " substr($0, index($0, " failed ") + 8)
	next
}

{
	passes = $1
	figure[$1, $2, $3, $4] = $5
	add($2 SUBSEP $3 SUBSEP $4, $5)
}

END {
	passes += !passes
	for (r = 1; r <= rows; r++)
		evaluate(r)
}

# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# Lists of samples, for all the benchmarks' scripts. A list is named by any string.

function add(list, value,    i) {
	for (i = ++size[list]; i > 1 && sorted[list, i - 1] > value + 0; i--)
		sorted[list, i] = sorted[list, i - 1]
	sorted[list, i] = value + 0
}

function lowest(list) {
	return sorted[list, 1]
}

function highest(list) {
	return sorted[list, size[list]]
}

# 0 for an empty list.
function median(list,    n) {
	n = size[list]
	return n ? (sorted[list, int((n + 1) / 2)] + sorted[list, int(n / 2) + 1]) / 2 : 0
}

# The range, as a percentage of the median.
function spread(list) {
	return median(list) ? 100 * (highest(list) - lowest(list)) / median(list) : 0
}

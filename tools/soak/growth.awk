# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# Judges the resident memory in a soak's epoch lines, and fails if it has grown. Logs and pools fill
# in the first half, so the last quarter is set against the one before it. Medians ignore peaks.

$1 == "epoch" { kb[++epochs] = $4 }

END {
	for (i = int(epochs / 2) + 1; i <= epochs; i++)
		add(i > epochs * 3 / 4 ? "late" : "early", kb[i])
	printf "%.1f MB, then %.1f MB", median("early") / 1024, median("late") / 1024
	if (epochs < 400)
		printf " (too few epochs to judge growth)"
	else
		exit median("late") > median("early") * 1.05 + 1024
}

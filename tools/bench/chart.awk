# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# Draws what targets.awk worked out, as SVG. The rows have different units, so each is drawn as a
# multiple of its target, on a logarithmic axis where left is better.

# A figure beyond the axis is drawn at its end.
function x_of(multiple,    steps) {
	steps = multiple > 0 ? log(multiple) / log(2) : -STEPS
	steps = steps < -STEPS ? -STEPS : steps > STEPS ? STEPS : steps
	return CENTRE + steps * STEP
}

function place(row, value) {
	return x_of(sense[row] == "<=" ? value / goal[row] : goal[row] / value)
}

function text(x, y, anchor, colour, words) {
	printf "<text x=\"%.1f\" y=\"%d\" text-anchor=\"%s\" fill=\"%s\">%s</text>\n", x, y + 4, anchor,
		colour, words
}

function stroke(x1, y1, x2, y2, colour, width) {
	printf "<path d=\"M%.1f %dL%.1f %d\" stroke=\"%s\" stroke-width=\"%s\"/>\n", x1, y1, x2, y2,
		colour, width
}

function axis(foot,    step, x) {
	for (step = -STEPS; step <= STEPS; step++) {
		x = x_of(2 ^ step)
		stroke(x, TOP - ROW / 2, x, foot, step ? "#ddd" : INK, 1)
		text(x, foot + 12, "middle", INK, step < 0 ? "1/" 2 ^ -step : step ? 2 ^ step : "target")
	}
	text(CENTRE, foot + 32, "middle", INK,
	     "Cost as a multiple of the target: the median of " passes " passes, and their range")
}

function draw(row, y,    list, colour) {
	list = "row" row
	colour = verdict(row) == "met" ? "#0b6fb0" : "#c8500a"
	text(12, y, "start", INK, label[row])
	text(WIDTH - 12, y, "end", INK, (sense[row] == "<=" ? "&#8804; " : "&#8805; ") with_unit(row, goal[row]))
	if (row in broken) {
		text(WIDTH - 95, y, "end", colour, "failed")
		return
	}
	text(WIDTH - 95, y, "end", colour, result(row))
	stroke(place(row, lowest(list)), y, place(row, highest(list)), y, colour, 2)
	printf "<circle cx=\"%.1f\" cy=\"%d\" r=\"4\" fill=\"%s\"/>\n", place(row, median(list)), y, colour
}

END {
	WIDTH = 900; TOP = 42; ROW = 22; CENTRE = 540; STEPS = 3; STEP = 60; INK = "#222"
	height = TOP + rows * ROW + 40
	print "<!-- SPDX-License-Identifier: MIT OR GPL-2.0-only -->"
	printf "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\"", WIDTH, height
	print " font-family=\"sans-serif\" font-size=\"13\">"
	print "<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>"
	text(CENTRE - 10, 16, "end", "#0b6fb0", "met")
	text(CENTRE + 10, 16, "start", "#c8500a", "missed")
	text(WIDTH - 95, 16, "end", INK, "Median")
	text(WIDTH - 12, 16, "end", INK, "Target")
	axis(TOP + rows * ROW - ROW / 2)
	for (r = 1; r <= rows; r++)
		draw(r, TOP + (r - 1) * ROW)
	print "</svg>"
}

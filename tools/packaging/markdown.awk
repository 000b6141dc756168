# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# Recasts a page of the manual as the Markdown of a man page: headings move up a level, links name
# man pages, and tables become lists, because few of them fit in a terminal.

function reference(label, target) {
	if (target ~ /:\/\//)
		return label " (" target ")"
	if (!sub(/\.md(#.*)?$/, "", target))
		return label
	sub(/.*\//, "", target)
	target = target == "README" ? "**htmemu**(7)" : "**htmemu-" target "**(7)"
	return label " (see " target ")"
}

function unlinked(text,    done, halves) {
	while (match(text, /!?\[[^][]*\]\([^) ]*\)/)) {
		split(substr(text, RSTART, RLENGTH - 1), halves, /\]\(/)
		sub(/^!?\[/, "", halves[1])
		done = done substr(text, 1, RSTART - 1)
		text = substr(text, RSTART + RLENGTH)
		done = done reference(halves[1], halves[2])
	}
	return done text
}

function split_row(cells,    count, i) {
	gsub(/\\\|/, SUBSEP)
	count = split($0, cells, / *\| */)
	for (i = 2; i < count; i++)
		gsub(SUBSEP, "|", cells[i])
	return count
}

# The first cell is the term, and an empty one repeats the term above.
function list_row(    cells, count, i, lines) {
	count = split_row(cells)
	if (cells[2] != "")
		term = cells[2]
	for (i = 3; i < count; i++) {
		if (cells[i] == "")
			continue
		lines = lines (lines == "" ? "" : "  \n    ")
		lines = lines (count > 4 && heads[i] != "" ? heads[i] ": " : "") cells[i]
	}
	prose = prose "\n" term "\n" (lines == "" ? "" : ":   " lines "\n")
}

# Prose is gathered up to the next block of code, because a link can span lines.
function flush() {
	printf "%s", unlinked(prose)
	prose = ""
}

/^ *```/ || fenced || (/^    / && prose ~ /(^|\n\n)$/) {
	fenced = fenced != /^ *```/
	flush()
	print
	next
}

/^<!--.*-->$/ {
	next
}

/^\|/ {
	if (++row == 1)
		split_row(heads)
	else if (row > 2)
		list_row()
	next
}

{
	row = 0
	if (/^# /)
		$0 = "# DESCRIPTION"
	else if (/^##+ /)
		$0 = substr($0, 2)
	prose = prose $0 "\n"
}

END {
	flush()
}

# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# Turns a --help text into the body of a man page. The variable `see` lists related pages.
#
# The text is the usage, a blank line, and then paragraphs and entries. An entry is indented by two
# spaces, and what describes it follows after two more, or on lines that are indented further.

function escaped(text) {
	gsub(/\\/, "\\e", text)
	gsub(/-/, "\\-", text)
	gsub(/'/, "\\(aq", text)
	return "\\&" text
}

NR == 1 {
	print ".SH SYNOPSIS\n.nf"
}

!described && NF {
	sub(/^(usage:)? */, "")
	print escaped($0)
	next
}

!NF {
	if (!described++)
		print ".fi\n.SH DESCRIPTION"
	separator = described > 1 ? ".PP\n" : ""
	next
}

/^  [^ ]/ {
	split(substr($0, 3), columns, /   */)
	print ".TP\n\\fB" escaped(columns[1]) "\\fR"
	if (columns[2] ~ /^HTMEMU_[A-Z_]*$/)
		print "(\\fI" columns[2] "\\fR)"
	else if (columns[2] != "")
		print escaped(columns[2])
	separator = ""
	next
}

{
	sub(/^ */, "")
	print separator escaped($0)
	separator = ""
}

END {
	print ".SH SEE ALSO\n" escaped(see)
}

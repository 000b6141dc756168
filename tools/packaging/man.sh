#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# man.sh commands MANDIR HTMEMU: write section 1, from the --help of the command HTMEMU.
# man.sh topics MANDIR: write section 7, from the Markdown, and point each function to its page.

# shellcheck source=tools/packaging/lib.sh
. "${0%/*}/lib.sh"

readonly mandir=$2
date=$(build_date -I)

# page NAME SECTION SUMMARY: the body comes from standard input.
page() {
	mkdir -p "$mandir/man$2"
	{
		echo '.\" -*- coding: utf-8 -*-'
		echo ".TH ${1^^} $2 $date \"htmemu $version\" \"htmemu manual\""
		printf '%s\n' '.nr HY 0' .nh '.ad l' '.SH NAME' "$1 \\- $3"
		cat
	} >"$mandir/man$2/$1.$2"
}

# command_page NAME SUMMARY 'PAGE(SECTION), ...' COMMAND...
command_page() {
	"${@:4}" --help | awk -v see="$3" -f "$packaging/help.awk" | page "$1" 1 "$2"
}

commands() {
	local name summary topic pages=''

	while read -r name summary; do
		topic='command'
		[[ ! -e docs/$name.md ]] || topic=$name
		command_page "htmemu-$name" "$summary" "htmemu(1), htmemu-$topic(7)" "$1" "$name"
		pages+="htmemu-$name(1), "
	done < <("$1" --help | grep '^  [a-z]')
	command_page htmemu 'emulated hardware transactional memory' "${pages}htmemu(7)" "$1"
}

# topic_page NAME FILE [SUMMARY]. A terminal has no font C, so code is set in bold.
topic_page() {
	awk -f "$packaging/markdown.awk" "$2" |
		lowdown -Tman --parse-no-metadata --parse-no-super --parse-no-intraemph --out-no-smarty |
		sed -E 's/\\fC/\\fB/g; s/\\f[[(]C[BI]\]?/\\fB/g; s/^\.EX$/.in +4n\n&/; s/^\.EE$/&\n.in/' |
		page "$1" 7 "${3:-$(sed -n '/^# /{s///; s/`//g; p; q}' "$2")}"
}

# A header's opening comment names its page.
function_pages() {
	local topic name

	topic=$(sed -n '\|.*docs/\([a-z-]*\)\.md.*|{s//\1/p; q}' "$1")
	mkdir -p "$mandir/man3"
	sed -En 's/^(HTM_API [^(]*[ *]|#define )(htm_\w+)\(.*/\2/p' "$1" | while read -r name; do
		echo ".so man7/htmemu-${topic:-api}.7" >"$mandir/man3/$name.3"
	done
}

topics() {
	local file

	need lowdown
	topic_page htmemu README.md 'an introduction, and the topics of the manual'
	for file in docs/*.md; do
		topic_page "htmemu-$(basename "$file" .md)" "$file"
	done
	for file in include/htmemu/*.h; do
		function_pages "$file"
	done
}

case $1 in
commands) commands "$3" ;;
topics) topics ;;
esac

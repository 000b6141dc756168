# SPDX-License-Identifier: MIT OR GPL-2.0-only
# shellcheck shell=bash disable=SC2154
#
# The text, the page and the Chrome trace, and names that try to be more than text.

# embedded ID: the JSON that page.html has under that name.
embedded() {
	sed -n "/id=\"$1\">\$/,/^<\/script>/p" page.html | sed '1d; $d'
}

is_clean_text() {
	iconv -f UTF-8 -t UTF-8 "$@" >/dev/null && ! LC_ALL=C grep -qP '[\0-\10\13-\37\177]|\xc2\x9b' "$@"
}

subject subject 0x555500000000 -g -fpie -pie
synth < <(collision)

capture htmemu report --html page.html --chrome trace.json --json report.json
check text_has_the_line gave 0 \
	"*#1 pair+8, line 0x5555*: false sharing*pad or align*write *8-15 *pair+8 *$(at writer) writer*aborted *0-7 *pair+0 *$(at reader) reader*" ''
check text_has_the_site gave 0 "*100.0% *500 ns *0 *1 *0.0/3 *$(at outer) outer *conflict 1*" ''

check page_has_the_report cmp report.json <(embedded report-data)
check page_needs_no_other_file test "$(grep -Ec '(src|href)=|url\(|@import|https?:' page.html)" = 0
capture embedded timeline-data
check page_has_the_culprit holds '.spans[0][7:]' \
	"[\"$(at outer)\",\"abort\",\"conflict\",\"0x2\",2,\"$(at inner)\",400,\"pair+8\",\"false\"]"

capture cat trace.json
check trace_has_slices holds '[.traceEvents[] | select(.args) | [.cat, .tid, .ts, .dur]]' \
	'[["abort",1,0,0.5],["commit",2,0.1,0.6]]'
check trace_has_an_arrow holds '[.traceEvents[] | select(.bind_id) | [.tid, .ts, .flow_out]]' \
	'[[2,0.4,true],[1,0.5,null]]'

synth <<END
begin time=0 txn=1 ip=$outer
begin time=1000 txn=2 ip=$outer
commit time=3000 thread=2 txn=1 ip=$outer
commit time=4000 thread=2 txn=2 ip=$outer
END
capture htmemu report --chrome -
check late_commits_do_not_overlap holds '[.traceEvents[] | [.ts, .dur, .args.ended_us]]' \
	'[[0,1,3],[1,3,4]]'

synth < <(
	echo "begin time=0 thread=2 txn=1000 ip=$inner"
	for txn in {1..100}; do
		echo "begin time=${txn}0 txn=$txn ip=$outer"
		((txn == 55)) && end='abort' || end='commit'
		echo "$end time=${txn}5 txn=$txn ip=$outer"
	done
	echo "commit time=2000 thread=2 txn=1000 ip=$inner"
)
capture htmemu report --chrome - --html page.html --timeline 10
check timeline_keeps_the_worst_stretch_and_what_spans_it holds \
	'[.traceEvents[].ts] | [length, first, last]' '[11,0.51,0]'
check page_says_that_it_is_bounded grep -q 'most wasteful stretch, 11 of 101 attempts' page.html

synth < <(for line in {1..5}; do echo "nack time=0 address=$((table + 64 * line))"; done)
capture htmemu report --top 2
check top_says_what_it_leaves_out gave 0 '*table+128*and 3 more*' ''

# Markup, quotes, a terminal's escapes in 7 and 8 bits, bytes that are not UTF-8, and some that are.
odd=$'</script><!--<b>"\\&\e[2J\xc2\x9b\xff\xed\xa0\x80\xe2\x80\xae\xc3\xa9'
spelled='</script><!--<b>"\&\x1b[2J\xc2\x9b\xff\xed\xa0\x80\xe2\x80\xae'$'\xc3\xa9'
mkdir -p "${odd%/*}"
subject "$odd" 0x555500000000 -g -fpie -pie "-fdebug-prefix-map=$sources=/$odd"
objcopy --redefine-sym "pair=$odd" "$odd"
synth < <(echo "set command $odd" && echo "set $odd $odd" && collision)
cp htmemu.data "$odd.data"
htmemu report -i "$odd.data" --html page.html --chrome trace.json --json report.json >report.txt
check odd_names_stay_text is_clean_text report.txt report.json page.html trace.json
check odd_names_make_no_markup test "$(grep -Eo '</script|<b>|<!--<' page.html | wc -l)" = 3
capture jq -r '.settings.command, .lines[0].variable.name, .sites[0].source.file' report.json
check odd_names_are_spelled_out test "$out" = "$spelled"$'\n'"$spelled"$'\n'"/$spelled/subject.c"
capture jq -r '.traceEvents[0].args.variable' trace.json
check odd_names_are_spelled_out_in_the_trace test "$out" = "$spelled+8"

rm "$odd"
htmemu report 2>errors.txt >/dev/null
check odd_names_stay_text_in_warnings grep -qF "$spelled is missing" errors.txt

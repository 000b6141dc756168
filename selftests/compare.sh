#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# `htmemu compare`: its schedule, its figures, its formats, and runs that go wrong.

# The programs under test expand what is in single quotes.
# shellcheck disable=SC2016

# shellcheck source=selftests/tap.sh
. "${0%/*}/tap.sh"

# pair OPTION...
pair() {
	htmemu compare --policies fantm,paro --runs 1 "$@"
}

# refuses NAME MESSAGE OPTION...: and does not start the program.
refuses() {
	capture htmemu compare --show-output "${@:3}" -- echo started
	check "refuses_$1" gave 2 '' "htmemu: $2"
}

# holds FILTER: of the JSON in the last capture.
holds() {
	[[ $out ]] && jq -e "$1" <<<"$out" >/dev/null
}

# contains FILE PATTERN
contains() {
	# shellcheck disable=SC2053
	[[ $(<"$1") == $2 ]]
}

# reaches PID STATES: a process that has gone counts as Z.
reaches() {
	local state

	for _ in {1..200}; do
		state=$(cut -d ' ' -f 3 "/proc/$1/stat" 2>/dev/null)
		[[ $2 == *"${state:-Z}"* ]] && return
		sleep 0.05
	done
	return 1
}

# held ENV_OPTION: start a comparison, and return while its paro run waits for the file "go".
held() {
	rm -f ready go && mkfifo ready
	env "$1" htmemu compare --policies fantm,paro --runs 1 --timeout 60 --format json -- \
		sh -c './client 1; [ $HTMEMU_POLICY = paro ] || exit 0
			echo $$ >ready; until [ -e go ]; do sleep 0.05; done' &
	read -r program <ready
}

interrupted() {
	held --default-signal=INT
	kill -INT $!
	wait $!
}

hung_up_under_nohup() {
	held --ignore-signal=HUP
	kill -HUP $!
	touch go
	wait $!
}

suspended() {
	local stopped

	held --default-signal=TSTP
	kill -TSTP $!
	reaches $! T && reaches "$program" TD
	stopped=$?
	touch go
	kill -CONT $!
	wait $! && return $stopped
}

# The parts of the first bar add up to the distance between the ticks at 0 and 1.
bar_is_whole() {
	awk -F "'" '/^<text/ && />0(\.0)?</ { span += $4 } /^<text/ && />1(\.0)?</ { span -= $4 }
		/^<rect.*<title>/ && (!x || x == $2) { x = $2; sum += $8 }
		END { exit !(span > 0 && (sum - span) ^ 2 < 0.1) }' "$1"
}

cc -O2 -pthread -Iinclude -o "$scratch/client" selftests/command/client.c -L"$BUILD/lib" -lhtmemu
cd "$scratch" || exit
unset "${!HTMEMU_@}" LD_LIBRARY_PATH
export HTMEMU_DEVICE=$scratch/no-device
ulimit -c 0
exec </dev/null

refuses unknown_policy "--policies takes fantm, *, not 'fast'" --policies fantm,fast
refuses empty_policy "--policies takes *, not ''" --policies fantm,
refuses repeated_policy '--policies names paro twice*' --policies paro,fantm,paro
for value in 0 1001 -1 2x; do
	refuses "runs_$value" "--runs takes a number from 1 to 1000, not '$value'" --runs $value
done
for value in 0 nan 1s; do
	refuses "timeout_$value" "--timeout takes seconds*not '$value'" --timeout $value
done
refuses format "--format takes text, csv or json, not 'xml'" --format xml
refuses missing_value '--svg takes FILE' --svg
refuses value_for_switch '--show-output takes no value' --show-output=yes
refuses bad_run_option "--workers takes a number*'0'" --workers 0
refuses unwritable_output 'cannot write to no/table: No such*with -o' -o no/table
refuses unwritable_picture 'cannot write to .: Is a directory*with --svg' -o new --svg .
refuses shared_file 'two outputs go to new*' -o new --svg ./new
refuses shared_stdout 'the table and the picture both go to standard output*' --svg -
refuses missing_input 'cannot read absent: No such*' -o new --input absent
check refusals_leave_no_file test ! -e new
capture htmemu compare --help
check help gave 0 '*--policies NAME*--runs N*--workers N*' ''

all=$(htmemu run --policy none true 2>&1 | sed -E 's/.* takes (.*), not .*/\1/; s/,| or//g')
capture htmemu compare --runs 1 --format json ./client 1
check all_policies_by_default holds "[.policies[].policy] | join(\" \") == \"$all\""

: >order
capture pair --runs 3 --workers 3 --stats stats.json --format json -- \
	sh -c 'echo $HTMEMU_POLICY$HTMEMU_WORKERS$HTMEMU_TIMING >>order; echo noise; echo noise >&2
		./client $(($(wc -l <order) * 5 % 7))'
check progress_in_a_log gave 0 '{*}' $'htmemu: round 1 of 3\nhtmemu: round 2 of 3*round 3 of 3*'
check hides_output test "${err/noise/}" = "$err"
check interleaves_and_rotates contains order $'fantm3\nparo3\nparo3\nfantm3\nfantm3\nparo3'
check counts_each_run_alone holds '[.policies[].runs[].commits] == [5, 6, 4, 3, 1, 2]'
check spread holds '[.policies[].commits] == [{median: 5, min: 4, max: 6}, {median: 2, min: 1, max: 3}]'
check median_time holds '.policies[0] | .seconds.median == ([.runs[].seconds] | sort[1])'
check relative_time holds '.policies | .[1].relative * .[0].seconds.median / .[1].seconds.median |
	. > 0.99 and . < 1.01'
check no_split_unasked holds '.options.timing == "off" and .policies[0].split == null'
capture jq -sc 'map(.policy + (.commits | tostring))' stats.json
check stats_of_each_run gave 0 '?"fantm5","paro3","paro1","fantm6","fantm4","paro2"?' ''

capture pair --quiet -o - ./client 7
check table gave 0 $'./client 7\nbackend embedded*\nfantm *1 * 1.00x *7 *1\nparo *' ''
capture pair -o table.csv ./client 7
check table_beside_file gave 0 '*median*fantm*paro*' '*'
check format_follows_ending contains table.csv $'policy,outcome,runs,*\nfantm,"ok",1,*,7,7,7,1,1,1,,*'
check csv_is_rectangular test "$(awk -F , '{ print NF }' table.csv | uniq | wc -l)" = 1
capture pair --quiet -o /dev/full ./client 1
check full_disk gave 125 '' '*cannot write to /dev/full: No space*'

capture pair --svg bars.svg --format json ./client 100
check says_that_it_times gave 0 '*' '*--svg turns --timing on*'
check split holds '.options.timing == "on" and all(.policies[]; .split.committed_ns > 0)'
check bars contains bars.svg '<svg *fantm*<title>useful: *paro*<title>useful: *>commit<*</svg>'
check bar_is_whole bar_is_whole bars.svg
capture pair --timing on ./client 100
check split_as_text gave 0 '*non-transactional*useful*wasted*commit*fantm*%*paro*%' '*'

printf '#!/bin/sh\nexec ./client 1\n' >./=sum && chmod +x ./=sum
awkward=('=sum' '<b>&"a,b"' $'it\'s\n\e\xff\xef\xbf\xbf')
PATH=$scratch:$PATH capture pair --format json --svg bars.svg "${awkward[@]}"
check json_keeps_text holds '.command[1] == "<b>&\"a,b\"" and (.command[2] | contains("\\x1b\\xff"))'
check svg_keeps_text contains bars.svg '*&#60;b&#62;&#38;"a,b"*x0a?x1b?xff&#xfffd;*'
PATH=$scratch:$PATH capture pair --format csv "${awkward[@]}"
check csv_keeps_text gave 0 "*,\"'=sum' '<b>&\"\"a,b\"\"' 'it'?''s?x0a*'\"" '*'

reader=(--show-output --quiet sh -c './client 1; cat')
echo filed >input
capture pair "${reader[@]}" <input
check rewinds_stdin gave 0 '*' $'filed\nfiled'
capture pair --input input "${reader[@]}"
check input_file gave 0 '*' $'filed\nfiled'
capture pair --input - "${reader[@]}" < <(echo piped)
check replays_pipe gave 0 '*' $'piped\npiped'
capture pair ./client 1 < <(echo piped)
check mentions_unread_pipe gave 0 '*' "*'--input -'*"

capture pair --runs 2 --format json sh -c './client 1; seq 50000; [ $HTMEMU_POLICY = paro ] || exit 3'
check failure gave 1 '*' $'*fantm failed in run 1*exit status 3*with\n    49991\n*50000\n*'
check others_go_on holds '.baseline == "paro" and
	[.policies[] | .outcome, (.runs | length)] == ["exit status 3", 0, "ok", 2]'
capture pair --svg bars.svg ./client 1 crash
check crash gave 1 '*fantm *0  killed by signal 6*' '*'
check crash_in_picture contains bars.svg '*run 1 failed*</svg>'
capture pair --policy paro --timeout 0.5 sh -c 'trap "" TERM; sleep 60 & echo $! >pid; wait'
check timeout gave 1 '*paro *0  timed out after 0.5 s' '*'
check timeout_ends_children reaches "$(<pid)" Z
capture pair --policy paro sh -c './client 1; sleep 60 & echo $! >pid'
check leaves_nothing_running reaches "$(<pid)" Z

echo older >kept
capture pair -o kept ./absent
check not_found gave 127 '' '*cannot run ./absent: No such file or directory'
capture pair -o kept true
check no_library gave 1 '' '*no process used the library*-lhtmemu?'
check keeps_older_results contains kept older
capture pair ./client 0
check no_transactions gave 0 '*' '*committed no transaction*'

capture interrupted
check interrupt gave 130 '*' '*interrupted; these are the results so far'
check interrupt_keeps_results holds '[.policies[].outcome] == ["ok", "interrupted"]'
check interrupt_ends_program reaches "$program" Z
capture hung_up_under_nohup
check ignored_signal gave 0 '*' '*'
capture suspended
check suspends_program gave 0 '*' '*'

finish

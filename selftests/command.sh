#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# `htmemu run` and `htmemu info`, the options, and the way counts reach the command.

# The programs under test expand what is in single quotes.
# shellcheck disable=SC2016

# shellcheck source=selftests/tap.sh
. "${0%/*}/tap.sh"

# build OUTPUT ARG...
build() {
	cc -O2 -pthread -D_GNU_SOURCE -I. -Iinclude -o "$scratch/$1" "${@:2}"
}

# refuses NAME MESSAGE OPTION...: and does not start the program.
refuses() {
	capture htmemu run "${@:3}" -- echo started
	check "refuses_$1" gave 2 '' "*$2*"
}

# stats_have KEY VALUE...
stats_have() {
	while (($#)); do
		grep -Eq "^  \"$1\": \"?$2\"?,?\$" stats.json || return
		shift 2
	done
}

# One object of strings and numbers.
valid_json() {
	local member='"[a-z_]+":("[a-z0-9:]+"|[0-9]+)'

	tr -d ' \n' <"$1" | grep -Eqx "\{($member,)*$member\}"
}

with_module() {
	HTMEMU_DEVICE=/dev/null LD_PRELOAD=$scratch/fake_module.so "$@"
}

# signalled SIGNAL: send it to the command once the program has a handler for SIGTERM.
signalled() {
	rm -f ready && mkfifo ready
	htmemu run --quiet -- sh -c 'trap "exit 9" TERM; echo $$ >ready
		while :; do sleep 0.05; done' &
	read -r program <ready
	kill -s "$1" $!
	wait $!
}

ends() {
	for _ in {1..100}; do
		grep -qs '^State:.[^Z]' "/proc/$1/status" || return 0
		sleep 0.05
	done
	kill -KILL "$1"
	return 1
}

build client selftests/command/client.c -L"$BUILD/lib" -lhtmemu
build claims selftests/command/claims.c libuser/{ledger,counters,options,device}.c
build fake_module.so -shared -fPIC selftests/command/fake_module.c
cd "$scratch" || exit
unset "${!HTMEMU_@}" LD_LIBRARY_PATH
export HTMEMU_DEVICE=$scratch/no-device
ulimit -c 0

refuses unknown_option "unknown option '--fast'" --fast
refuses short_option "unknown option '-x'" -x
refuses missing_value '--stats takes the path' --stats
refuses empty_value "--backend takes auto, kmod or embedded, not ''" --backend=
refuses other_policy "--policy takes fantm, fractal, paro, *, not 'tl2'" --policy tl2
refuses capture "--capture takes translate or trap, not 'traps'" --capture traps
refuses fastpath "--fastpath takes on or off" --fastpath=1
for value in 0 257 -1 2x ' 2' 4294967298; do
	refuses "workers_${value/ /_}" "from 1 to 256, not '$value'" --workers "$value"
done
for value in bloom bloom:2048 bloom:2048x bloom:2000x4 bloom:32x1 bloom:2097152x1 bloom:64x0 \
	bloom:64x9 bloom:64x1x; do
	refuses "filter_$value" "power of two*not '$value'" --filter "$value"
done
HTMEMU_WORKERS=many refuses bad_variable "HTMEMU_WORKERS takes a number"
refuses unwritable_stats 'cannot write the statistics*No such file' --stats nowhere/stats.json
refuses missing_device "cannot open $HTMEMU_DEVICE*make load" --backend kmod
HTMEMU_DEVICE=/dev/null refuses foreign_device "/dev/null is not htmemu's device"
FAKE_ABI=99 with_module refuses other_abi 'the module speaks ABI 99'
FAKE_OPS=7 with_module refuses missing_instruction 'lacks instruction 3'
capture htmemu run --quiet
check refuses_no_program gave 2 '' '*no program*'
capture htmemu run --help
check help gave 0 '*--filter exact|bloom*HTMEMU_FILTER*--quiet*' ''

capture htmemu run --stats stats.json -- true
check says_library_was_unused gave 0 '' '*no process used the library*'
check defaults stats_have format 1 backend embedded policy fantm capture translate isolation weak \
	filter exact fastpath on commits 0
check stats_are_json valid_json stats.json
capture with_module htmemu run --stats stats.json -- true
check auto_takes_module stats_have backend kmod isolation strong
capture taskset -c "$(awk '/^Cpus_allowed_list/ { print $2 + 0 }' /proc/self/status)" \
	htmemu run --stats stats.json -- true
check workers_follow_affinity stats_have workers 1
HTMEMU_WORKERS=many HTMEMU_CAPTURE=trap capture htmemu run --workers=3 --filter bloom:2048x4 \
	--stats stats.json printenv HTMEMU_WORKERS HTMEMU_FILTER
check flags_reach_program gave 0 $'3\nbloom:2048x4' '*'
check flags_override_variables stats_have workers 3 capture trap filter bloom:2048x4
LD_LIBRARY_PATH=/mine capture htmemu run --quiet printenv LD_LIBRARY_PATH
check keeps_library_path gave 0 '*/lib:/mine' ''

capture htmemu run --quiet sh -c 'cat; echo "$1" >&2; exit 42' sh --help <<<piped
check streams_and_status gave 42 piped --help
capture htmemu run -- ./absent
check not_found gave 127 '' 'htmemu: cannot run ./absent: No such file or directory'
capture htmemu run -- ./stats.json
check not_executable gave 126 '' 'htmemu: cannot run ./stats.json: Permission denied'
capture htmemu run --quiet --stats /dev/full true
check full_disk gave 125 '' '*cannot write the statistics*No space*'
capture htmemu run --quiet --stats /dev/stdout echo first
check stats_follow_output gave 0 $'first\n{*}' ''
capture timeout 10 env --ignore-signal=CHLD htmemu run --quiet sh -c 'exit 3'
check ignored_sigchld gave 3 '' ''
capture signalled TERM
check forwards_signal gave 9 '' ''
capture signalled KILL
check program_dies_with_command ends "$program"

capture htmemu run --stats stats.json ./claims
check ledger_loses_nothing stats_have commits 1200000 nacks 5000 max_depth 3
check summary_omits_zero_details gave 0 '' $'*1200000  commits\n*  0  aborts\n        5000  nacks*'

capture htmemu run --stats stats.json ./client 5
check finds_library_and_summarizes gave 0 '' '*backend embedded*5  commits*1  aborts*1  htm_cancel*'
check counts stats_have commits 5 aborts 1 aborts_cancel 1 conflict_aborts 0 max_depth 1
capture htmemu run --quiet ./client 5
check quiet gave 0 '' ''
capture htmemu run --stats stats.json ./client 7 crash
check crash_status gave 134 '' '*./client: Aborted*7  commits*'
check counts_survive_crash stats_have commits 7
capture htmemu run --stats stats.json sh -c './client 1 & ./client 2 crash; ./client 4; wait'
check adds_up_processes stats_have commits 7 aborts 3 max_depth 1

export LD_LIBRARY_PATH=$BUILD/lib
HTMEMU_STATS=stats.json capture ./client 11
check direct_run_is_silent gave 0 '' ''
check direct_run_writes_stats stats_have commits 11 backend embedded
HTMEMU_FILTER=fuzzy capture ./client 1
check direct_run_refuses_bad_variable gave "$((status ? status : 1))" '' '*HTMEMU_FILTER takes*'
HTMEMU_LEDGER=$scratch/stats.json capture ./client 1
check stale_ledger gave 0 '' '*counts will not be reported*'

capture htmemu info
check info_with_no_module gave 0 '*XSAVE*module  *no  *make load*KVM*--backend embedded*' ''
capture with_module htmemu info
check info_with_module gave 0 '*module  *yes  /dev/null, ABI *--backend kmod*' ''
FAKE_ABI=99 capture with_module htmemu info
check info_with_other_abi gave 0 '*module  *no  *ABI 99*would fail*' ''
capture env PATH=/nowhere "$BUILD/bin/htmemu" info
check info_with_no_qemu gave 0 "*htmemu vm  *no  *make setup*" ''
capture htmemu info --all
check info_refuses_argument gave 2 '' "*not '--all'*"

finish

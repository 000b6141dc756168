#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# run.sh must notice every way in which a test program can fail.

# The test programs expand what is in single quotes.
# shellcheck disable=SC2016

# shellcheck source=selftests/tap.sh
. "${0%/*}/tap.sh"

# run_suite LINE SCRIPT [ARG...]: run a suite of one line, whose program is t.sh.
run_suite() {
	mkdir -p "$scratch/suites"
	echo "$1" >"$scratch/suites/t.list"
	printf '#!/bin/sh\n%s\n' "$2" >"$scratch/t.sh"
	chmod +x "$scratch/t.sh"
	capture selftests/run.sh --build "$BUILD" --suites "$scratch/suites" "${@:3}"
}

# fails NAME MESSAGE SCRIPT
fails() {
	run_suite 'host t.sh TIMEOUT=1' "$3"
	check "$1" gave 1 "FAIL*$2* passed, 1 failed, 0 skipped" ''
}

run_suite 'host t.sh WORD=ok # a comment' 'echo 1..3; printenv WORD; echo ok; echo "ok 3 # SKIP"'
check counts_single_tests gave 0 '*2 passed, 0 failed, 1 skipped' ''
run_suite 'host t.sh' 'echo "1..0 # SKIP no device"; exit 4'
check skipped_program gave 0 '*no device*0 passed, 0 failed, 1 skipped' ''

fails not_ok 'the reason' 'echo 1..1; echo "# the reason"; echo not ok 1'
fails crash SIGSEGV 'echo 1..1; echo ok; kill -SEGV $$'
fails exit_status 'exit status 3' 'echo 1..1; echo ok; exit 3'
fails short_plan 'planned 2 tests but ran 1' 'echo 1..2; echo ok'
fails no_plan 'no plan' 'echo ok'
fails no_tests 'no tests' 'echo 1..0'
fails bail_out 'bailed out' 'echo 1..1; echo ok; echo "Bail out!"'
fails time_out 'timed out' 'echo 1..1; echo ok; sleep 100'

run_suite 'host absent' ''
check unlisted_and_absent gave 1 '*t.sh never runs*absent: could not be run*2 failed*' ''
run_suite $'host absent\nhost t.sh' 'echo 1..1; echo ok' t.sh
check filter gave 0 '*1 passed, 0 failed, 0 skipped' ''
run_suite 'host t.sh,t.sh A=1,2 B=x,y' 'echo 1..1; echo "ok 1 # SKIP $A$B"'
check alternatives gave 0 '*SKIP 1x*SKIP 1x*SKIP 2x*SKIP 1y*SKIP 2y*0 failed, 8 skipped' ''
run_suite 'host,guest t.sh,absent A=1,2,3' 'echo 1..1; echo ok' host+t.sh+A=1 A=3+t.sh+host
check filter_of_several_words gave 0 '*A=1*A=3*2 passed, 0 failed, 0 skipped' ''
run_suite 'host t.sh' '' typo
check filter_without_match gave 1 '' "*matches 'typo'*"
run_suite 'elsewhere t.sh' ''
check malformed_line gave 1 '' '*t.list:1: expected*'

# Each waits for the other, and the third finds that both have ended.
run_suite $'host t.sh ME=c\nhost t.sh OVERLAP=yes TIMEOUT=20 ME=a,b' 'cd "${0%/*}"; echo 1..1; : >$ME
	[ $ME != c ] || { [ -e a.end -a -e b.end ] && echo ok; exit; }
	until [ -e a -a -e b ]; do sleep 0.05; done; : >$ME.end; echo ok'
check overlapping_lines gave 0 '*3 passed, 0 failed, 0 skipped' ''

lines=$'guest t.sh A=1 B=2\nguest t.sh,u A=3,4\nguest u A=5 KERNELS=both\nkasan v'
run_suite "$lines" '' --list
check each_program_on_both_kernels gave 0 '*guest u A=5 KERNELS=both
guest-6.12 t.sh A=3
guest-6.12 u A=3
guest-6.12 u A=5 KERNELS=both' ''
run_suite "$lines" '' --list --kernel 6.1+kasan
check kasan_lines gave 0 $'guest t.sh A=1 B=2\n*KERNELS=both\nguest v' ''

run_suite 'guest t.sh' 'echo 1..1; echo ok; echo "WARNING: a drill" >/dev/kmsg' guest
check kernel_warning gave 1 '*1 passed, 1 failed, 0 skipped' '*WARNING: a drill*'

finish

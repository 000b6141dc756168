# SPDX-License-Identifier: MIT OR GPL-2.0-only
# shellcheck shell=bash
#
# TAP for shell tests: `capture` a command, `check` what it did, and end with `finish`.

tests=0 failures=0 status=0 out='' err=''
declare -A captures
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# capture COMMAND...: set status, out and err.
capture() {
	"$@" >"$scratch/.out" 2>"$scratch/.err"
	status=$? out=$(<"$scratch/.out") err=$(<"$scratch/.err")
}

# capture_later NAME COMMAND...: run it in the background, until `collect NAME` ends the capture.
capture_later() {
	"${@:2}" >"$scratch/.$1.out" 2>"$scratch/.$1.err" &
	captures[$1]=$!
}

collect() {
	wait "${captures[$1]}"
	status=$? out=$(<"$scratch/.$1.out") err=$(<"$scratch/.$1.err")
}

# check NAME COMMAND...: one test, which passes if COMMAND does.
check() {
	tests=$((tests + 1))
	if "${@:2}"; then
		echo "ok $tests $1"
		return
	fi
	failures=$((failures + 1))
	echo "not ok $tests $1"
	printf '%s\n' "check: ${*:2}" "status: $status" "stdout: $out" "stderr: $err" | sed 's/^/# /'
}

# gave STATUS STDOUT STDERR: compare the last capture, with glob patterns for the two streams.
gave() {
	# shellcheck disable=SC2053
	[[ $status == "$1" && $out == $2 && $err == $3 ]]
}

finish() {
	echo "1..$tests"
	((failures == 0))
}

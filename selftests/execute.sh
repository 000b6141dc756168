#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# execute.sh BUILD SCRIPTS 'PROGRAM [VAR=VALUE...]'...: run test programs, on the host or the guest.
#
# Each program's output is followed by a line of the ASCII record separator and its exit status.

export BUILD=$1
scripts=$2
shift 2

log=$(mktemp)
trap 'rm -f "$log"' EXIT

for line; do
	read -ra words <<<"$line"
	program=$BUILD/selftests/${words[0]}
	[[ $program != *.sh ]] || program=$scripts/${words[0]}
	: >"$log"
	(
		export TIMEOUT=300 "${words[@]:1}"
		exec setpriv --pdeathsig TERM timeout -k 5 "$TIMEOUT" "$program"
	) >>"$log" 2>&1 </dev/null &
	# A pipe would stay open for as long as any stray child lived.
	tail -c +1 -f -s 0.05 --pid $! "$log"
	wait $!
	printf '\n\036%d\n' $?
done 2>/dev/null

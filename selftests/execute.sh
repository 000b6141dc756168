#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# execute.sh BUILD SCRIPTS 'PROGRAM [VAR=VALUE...]'...: run test programs, on the host or the guest.
#
# Each program's output is followed by a line of the ASCII record separator, its exit status and its
# seconds. The leading lines that have OVERLAP=yes run two at a time.
#
# In a guest every process is slow to start and slow to wake, so this makes do with builtins.

export BUILD=$1
scripts=$2
lines=("${@:3}")

# run INDEX
run() {
	local start=$SECONDS words program

	read -ra words <<<"${lines[$1]}"
	program=$BUILD/selftests/${words[0]}
	[[ $program != *.sh ]] || program=$scripts/${words[0]}
	# A pipe would stay open for as long as any stray child lived.
	(
		export TIMEOUT=${DEFAULT_TIMEOUT:-300} "${words[@]:1}"
		exec timeout -k 5 "$TIMEOUT" "$program"
	) >>"$logs/$1" 2>&1 </dev/null &
	wait $!
	echo "$? $((SECONDS - start))" >"$logs/$1.status"
}

report() {
	printf '%s\n\036%s\n' "$(<"$logs/$1")" "$(<"$logs/$1.status")"
}

stop_children() {
	# shellcheck disable=SC2046
	kill $(jobs -p)
}

# A line is taken by whoever creates its log.
run_lane() {
	trap stop_children EXIT
	set -o noclobber
	for ((i = 0; i < overlapping; i++)); do
		! true >"$logs/$i" || run $i
	done
}

exec 2>/dev/null
cd "${0%/*}/.." || exit
logs=$(mktemp -d)
trap 'stop_children; rm -rf "$logs"' EXIT

overlapping=0
while [[ "${lines[overlapping]-} " == *' OVERLAP=yes '* ]]; do
	overlapping=$((overlapping + 1))
done
run_lane &
run_lane &
wait
for i in "${!lines[@]}"; do
	((i < overlapping)) || run "$i"
	report "$i"
done

#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# `make soak`: run the soak program under each policy, and watch it from outside.

# shellcheck source=tools/bench/lib.sh
. "${0%/*}/../bench/lib.sh"

build=$root/build seconds=600 seed=$((SRANDOM % 1000000)) jobs=1 patience=60 policies='' logs=''
passed_on=()

help() {
	cat <<-EOF
		usage: tools/soak/run.sh [OPTION...] [POLICY...]

		Soak the policies that are named, or all. A wrong result, a hang or growth fails it.

		  --build DIR    where the programs were built
		  --logs DIR     where each policy's lines go (build/soak)
		  --seconds N    for each policy ($seconds)
		  --jobs N       policies to run side by side ($jobs)
		  --seed N       random by default
		  --patience N   the seconds after which an epoch has hung ($patience)
		  --scene NAME, --epoch N
		                 as in 'build/soak/soak --help'

		HTMEMU_* variables apply.
	EOF
}

parse_arguments() {
	while (($#)); do
		[[ $1 != --* || $1 == --help || ${2-} ]] || die "$1 needs a value"
		case $1 in
		--seconds | --jobs | --seed | --patience)
			[[ $2 =~ ^[1-9][0-9]*$ ]] || die "$1 takes a positive number, not '$2'"
			printf -v "${1#--}" %s "$2" && shift
			;;
		--build) build=$2 && shift ;;
		--logs) logs=$2 && shift ;;
		--scene | --epoch) passed_on+=("$1" "$2") && shift ;;
		-h | --help) help && exit ;;
		*)
			among "$1" "$ALL_POLICIES" || die "'$1' is no option or policy; see $0 --help"
			policies+=" $1"
			;;
		esac
		shift
	done
}

# watch POLICY LOG: print why the soak failed, if it did.
watch() {
	local stream program line status

	exec {stream}< <(HTMEMU_POLICY=$1 exec setpriv --pdeathsig KILL "$build/soak/soak" \
		--seconds "$seconds" --seed "$seed" "${passed_on[@]}" 2>&1)
	program=$!
	while :; do
		IFS= read -r -t "$patience" line <&"$stream" && status=0 || status=$?
		((status == 0)) || break
		echo "$line"
	done >"$2"
	if ((status > 128)); then
		kill -KILL $program
		echo "it hung for $patience s"
	else
		wait $program || echo "status $?; $(grep -v '^epoch ' "$2" | head -n 1)"
	fi
}

# soak POLICY
soak() {
	local log=$logs/$1.log problem memory

	problem=$(watch "$1" "$log")
	if [[ $problem ]]; then
		printf 'FAIL  %s: %s\n      in %s\n' "$1" "$problem" \
			"$(grep '^epoch ' "$log" | tail -n 1); see $log"
		return 1
	fi
	if ! memory=$(with_stats -f "$root/tools/soak/growth.awk" "$log"); then
		echo "FAIL  $1: resident memory grew: $memory; see $log"
		return 1
	fi
	echo "ok    $1: $(sed -n 's/^done //p' "$log"); $memory"
}

# All take equally long, so the oldest ends first.
reap() {
	wait "${soaks[0]}" || failures=$((failures + 1))
	soaks=("${soaks[@]:1}")
}

parse_arguments "$@"
mkdir -p "${logs:=$build/soak}"
[[ -x $build/soak/soak ]] || die "$build/soak/soak is not built; run 'make soak'"
echo "Seed $seed, $seconds s for each policy."
soaks=() failures=0
for policy in ${policies:-$ALL_POLICIES}; do
	((${#soaks[@]} < jobs)) || reap
	soak "$policy" &
	soaks+=($!)
done
while ((${#soaks[@]})); do
	reap
done
((failures == 0)) || die "$failures failed; '--seed $seed --epoch N POLICY' starts at that epoch"

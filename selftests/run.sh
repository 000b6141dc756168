#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# Run the programs that the lists in selftests/suites name, and judge their TAP output.

# shellcheck source=tools/vm/lib.sh
. "${0%/*}/../tools/vm/lib.sh"

shopt -s extglob

readonly END=$'\036' EXIT_SKIP=4 EXIT_TIMEOUT=124
# execute.sh times each program, so this only has to catch a guest that has hung.
readonly GUEST_TIMEOUT=1200
readonly LINE='^(host|guest)(,host|,guest)? [^ ,=]+(,[^ ,=]+)*( [A-Za-z_][A-Za-z_0-9]*=[^ ]*)*$'
readonly HELPERS=' run.sh execute.sh tap.sh '

build=$root/build suites=$root/selftests/suites vm_options=() filters=() verbose=no
host=() guest=()
passed=0 failed=0 skipped=0

help() {
	cat <<-EOF
		usage: selftests/run.sh [OPTION...] [FILTER...]

		Run the lines of selftests/suites/*.list that match any FILTER, or all of them.
		A line matches WORD if it contains it, and WORD+WORD... if it contains each.

		  --build DIR       where the programs were built
		  --kernel VERSION  the guest's kernel
		  --suites DIR      other lists, with their shell tests beside DIR
		  --verbose         show the output of programs that pass, too
	EOF
}

parse_arguments() {
	while (($#)); do
		[[ $1 != --@(build|kernel|suites) || ${2-} ]] || die "$1 needs a value"
		case $1 in
		--build) build=$(realpath -m "$2") && shift ;;
		--kernel) vm_options=(--kernel "$2") && shift ;;
		--suites) suites=$(realpath -m "$2") && shift ;;
		--verbose) verbose=yes ;;
		-h | --help) help && exit ;;
		-*) die "unknown option '$1'; see selftests/run.sh --help" ;;
		*) filters+=("$1") ;;
		esac
		shift
	done
	compgen -G "$suites/*.list" >/dev/null || die "$suites holds no list"
}

fail() {
	echo "FAIL  $*"
	failed=$((failed + 1))
}

# matches LINE WORD+WORD...
matches() {
	local words word

	IFS=+ read -ra words <<<"$2"
	for word in "${words[@]}"; do
		[[ $1 == *"$word"* ]] || return 1
	done
}

selected() {
	local filter

	for filter in "${filters[@]}"; do
		! matches "$1" "$filter" || return 0
	done
	((${#filters[@]} == 0))
}

# add_line WHERE PROGRAM [VAR=VALUE...]: add a line for execute.sh to host or guest.
add_line() {
	local -n lines=$1

	named+="$2 "
	! selected "$*" || lines+=("${*:2}")
}

# expand WORD...: add a line for each way to choose among the words' comma-separated alternatives.
expand() {
	local i name choices choice

	for ((i = $#; i; i--)); do
		[[ ${!i} == *,* ]] || continue
		name=''
		[[ ${!i} != *=* ]] || name=${!i%%=*}=
		IFS=, read -ra choices <<<"${!i#"$name"}"
		for choice in "${choices[@]}"; do
			expand "${@:1:i-1}" "$name$choice" "${@:i+1}"
		done
		return
	done
	add_line "$@"
}

read_list() {
	local number=0 line words

	while IFS= read -r line || [[ $line ]]; do
		number=$((number + 1))
		read -ra words <<<"${line%%#*}"
		((${#words[@]})) || continue
		[[ ${words[*]} =~ $LINE ]] ||
			die "$1:$number: expected 'host|guest PROGRAM[,...] [VAR=VALUE[,...]...]'"
		expand "${words[@]}"
	done <"$1"
}

# Fails on a program that would never run.
read_suites() {
	local list named=' ' source program

	for list in "$suites"/*.list; do
		read_list "$list"
	done
	((${#host[@]} + ${#guest[@]})) || die "no line of $suites matches '${filters[*]}'"

	((${#filters[@]} == 0)) || return 0
	for source in "${suites%/*}"/*.{c,sh}; do
		program=$(basename "$source" .c)
		[[ ! -e $source || $HELPERS$named == *" $program "* ]] ||
			fail "$program never runs; add a line for it to a list in $suites"
	done
}

# flaw STATUS PLAN RESULTS FAILURES: what is wrong with a program's run, besides its failed tests.
flaw() {
	case $1 in
	'') echo "did not finish" ;;
	"$EXIT_TIMEOUT") echo "timed out (TIMEOUT=SECONDS on its line allows more)" ;;
	126 | 127) echo "could not be run (is it built and executable?)" ;;
	129 | 1[3-9]?) echo "killed by SIG$(kill -l "$1")" ;;
	*)
		if [[ -z $2 ]]; then
			echo "printed no plan (exit status $1)"
		elif (($2 != $3)); then
			echo "planned $2 tests but ran $3"
		elif (($1 && $1 != EXIT_SKIP && !$4)); then
			echo "exit status $1"
		fi
		;;
	esac
}

# judge LABEL: read one program's output and count its results. Fails if the output is cut short.
judge() {
	local label=$1 start=$SECONDS line output=() skips=() ok=0 not_ok=0 plan='' status='' problem=''

	while IFS= read -r line; do
		case $line in
		"$END"*) status=${line#"$END"} && break ;;
		'') continue ;;
		'not ok' | 'not ok '*) not_ok=$((not_ok + 1)) ;;
		'ok '*'# '[Ss][Kk][Ii][Pp]*) skips+=("$line") ;;
		ok | 'ok '*) ok=$((ok + 1)) ;;
		'Bail out!'*) problem="bailed out" ;;
		esac
		[[ ! $line =~ ^1\.\.(0|[1-9][0-9]*)( |$) ]] || plan=${BASH_REMATCH[1]}
		output+=("$line")
	done
	problem=${problem:-$(flaw "$status" "$plan" $((ok + not_ok + ${#skips[@]})) $not_ok)}
	if [[ -z $problem && $plan == 0 ]]; then
		line=$(printf '%s\n' "${output[@]}" | grep -ai '^1\.\.0 *# *skip') && skips=("$line") ||
			problem="has no tests"
	fi

	passed=$((passed + ok)) failed=$((failed + not_ok)) skipped=$((skipped + ${#skips[@]}))
	if [[ $problem ]]; then
		fail "$label: $problem"
	elif ((not_ok)); then
		echo "FAIL  $label: $not_ok of $plan failed"
	else
		echo "ok    $label: $ok passed ($((SECONDS - start)) s)"
		[[ $verbose == yes ]] || output=("${skips[@]}")
	fi
	((${#output[@]} == 0)) || printf '      %s\n' "${output[@]}"
	[[ $status ]]
}

# run_on WHERE LINE...
run_on() {
	local where=$1 line runner=() stream executor
	shift

	(($#)) || return 0
	[[ $where == host ]] || runner=(htmemu vm "${vm_options[@]}" --timeout "$GUEST_TIMEOUT" --)
	exec {stream}< <(exec "${runner[@]}" selftests/execute.sh "$build" "${suites%/*}" "$@" </dev/null)
	executor=$!

	while (($#)); do
		line=$1
		shift
		judge "$where $line" <&"$stream" || break
	done
	wait $executor || fail "$where: the run itself failed; see above"
	for line; do
		fail "$where $line: not run"
	done
}

parse_arguments "$@"
read_suites
cd "$root"
export PATH=$build/bin:$PATH
run_on host "${host[@]}"
run_on guest "${guest[@]}"
echo "$passed passed, $failed failed, $skipped skipped"
((failed == 0))

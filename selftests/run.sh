#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# Run the programs that the lists in selftests/suites name, and judge their TAP output.

# shellcheck source=tools/vm/lib.sh
. "${0%/*}/../tools/vm/lib.sh"

shopt -s extglob

readonly END=$'\036' EXIT_SKIP=4 EXIT_TIMEOUT=124
readonly PLACE='(host|guest|kasan)'
readonly LINE="^$PLACE(,$PLACE)* [^ ,=]+(,[^ ,=]+)*( [A-Za-z_][A-Za-z_0-9]*=[^ ]*)*\$"
readonly SECOND_KERNEL=6.12
readonly HELPERS=' run.sh execute.sh tap.sh '

build=$root/build suites=$root/selftests/suites kernel='' filters=() verbose=no list_only=no
host=() guest=() second=()
passed=0 failed=0 skipped=0

help() {
	cat <<-EOF
		usage: selftests/run.sh [OPTION...] [FILTER...]

		Run the lines of selftests/suites/*.list that match any FILTER, or all of them.
		A line matches WORD if it contains it, and WORD+WORD... if it contains each.
		With no FILTER and no --kernel, a second guest runs each program on Linux $SECOND_KERNEL.

		  --build DIR       where the programs were built
		  --kernel VERSION  the guest's kernel
		  --list            only show what would run
		  --suites DIR      other lists, with their shell tests beside DIR
		  --verbose         show the output of programs that pass, too
	EOF
}

parse_arguments() {
	while (($#)); do
		[[ $1 != --@(build|kernel|suites) || ${2-} ]] || die "$1 needs a value"
		case $1 in
		--build) build=$(realpath -m "$2") && shift ;;
		--kernel) kernel=$2 && shift ;;
		--suites) suites=$(realpath -m "$2") && shift ;;
		--list) list_only=yes ;;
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

is_kasan() {
	[[ $kernel == *+kasan ]]
}

# add_line WHERE PROGRAM [VAR=VALUE...]: add a line for execute.sh to host or guest.
add_line() {
	local -n lines=${1/kasan/guest}

	named+="$2 "
	[[ $1 != kasan ]] || is_kasan || return 0
	selected "$*" || return 0
	if [[ "$* " == *' OVERLAP=yes '* ]]; then
		lines=("${*:2}" "${lines[@]}")
	else
		lines+=("${*:2}")
	fi
}

# Of the guest's lines for one program, the one with the fewest settings, and any with KERNELS=both.
choose_for_second_kernel() {
	local -A plainest=()
	local line program rival

	for line in "${guest[@]}"; do
		program=${line%% *}
		rival=${plainest[$program]-}
		[[ $rival && $(settings_in "$rival") -le $(settings_in "$line") ]] ||
			plainest[$program]=$line
	done
	for line in "${guest[@]}"; do
		[[ $line != "${plainest[${line%% *}]}" && "$line " != *' KERNELS=both '* ]] ||
			second+=("$line")
	done
}

settings_in() {
	local signs=${1//[^=]/}

	echo ${#signs}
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
			die "$1:$number: expected 'host|guest|kasan PROGRAM[,...] [VAR=VALUE[,...]...]'"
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
	local label=$1 line output=() skips=() ok=0 not_ok=0 plan='' status='' seconds problem=''

	while IFS= read -r line; do
		case $line in
		"$END"*) read -r status seconds <<<"${line#"$END"}" && break ;;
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
		echo "ok    $label: $ok passed ($seconds s)"
		[[ $verbose == yes ]] || output=("${skips[@]}")
	fi
	((${#output[@]} == 0)) || printf '      %s\n' "${output[@]}"
	[[ $status ]]
}

# in_guest KERNEL COMMAND...: execute.sh times each program, so this only catches a guest that hangs.
#
# The guest does not cache its current directory. From anywhere else it reads each test program and
# library once, and QEMU translates their code once.
in_guest() {
	local slowness=1

	! is_kasan || slowness=12
	cd "$elsewhere"
	exec htmemu vm --kernel "$1" --timeout $((slowness * 1200)) -- \
		env SLOWNESS=$slowness DEFAULT_TIMEOUT=$((slowness * 300)) "${@:2}"
}

# run_on WHERE KERNEL LINE...: the host has no KERNEL.
run_on() {
	local where=$1 runner=(exec) line stream executor

	[[ -z $2 ]] || runner=(in_guest "$2")
	shift 2
	(($#)) || return 0
	if [[ $list_only == yes ]]; then
		printf '%s\n' "${@/#/$where }"
		return
	fi
	exec {stream}< <("${runner[@]}" "$root/selftests/execute.sh" "$build" "${suites%/*}" "$@" </dev/null)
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
[[ $kernel ]] || ((${#filters[@]})) || choose_for_second_kernel
elsewhere=$(mktemp -d)
trap 'rm -rf "$elsewhere"' EXIT
export PATH=$build/bin:$PATH
run_on host '' "${host[@]}"
run_on guest "${kernel:-default}" "${guest[@]}"
run_on "guest-$SECOND_KERNEL" $SECOND_KERNEL "${second[@]}"
[[ $list_only == yes ]] || echo "$passed passed, $failed failed, $skipped skipped"
((failed == 0))

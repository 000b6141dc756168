# SPDX-License-Identifier: MIT OR GPL-2.0-only
# shellcheck shell=bash
#
# What the parts of report.sh share. They run in the scratch directory.

# shellcheck source=selftests/tap.sh
. selftests/tap.sh

sources=$PWD/selftests/report
built=$(realpath "$BUILD")
PATH=$built/bin:$PATH
unset DEBUGINFOD_URLS
cd "$scratch" || exit

# subject FILE BASE CC_ARG...: build subject.c, and set a variable to each symbol's address once it
# is loaded at BASE. Sets map to the line for synth that says so.
subject() {
	local address name offset

	cc -o "$1" "${@:3}" "$sources/subject.c"
	while read -r address _ name; do
		printf -v "$name" %d $((0x$address + $2))
	done < <(nm "$1" | grep -Ew 'counter|pair|table|outer|inner|reader|writer|maker')
	read -r _ offset address _ < <(readelf -lW "$1" | grep 'LOAD.*R E')
	map="map 1 $(($2 + address)) 4096 $offset $scratch/$1"
}

# at FUNCTION: its place in subject.c.
at() {
	echo "subject.c:$(grep -n "^void $1(" "$sources/subject.c" | cut -d : -f 1)"
}

# synth <SCRIPT: write htmemu.data, with the subject mapped.
synth() {
	{ echo "$map" && cat; } | "$built/selftests/report-synth" >htmemu.data
}

# analyse [OPTION...] <SCRIPT: capture the JSON report.
analyse() {
	synth
	capture htmemu report --json - "$@"
}

# holds FILTER JSON: the last capture succeeded, and jq's FILTER makes that of it.
holds() {
	[[ $status == 0 && $(jq -c "$1" <<<"$out" | tr '\n' ' ') == "$2 " ]]
}

# patch FILE OFFSET BYTES
patch() {
	printf %b "$3" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

# Root would read anything.
unprivileged() {
	if ((EUID)); then
		"$@"
	else
		setpriv --bounding-set -dac_override,-dac_read_search --inh-caps -all "$@"
	fi
}

# collision: a script in which a write to pair[1] aborts a reader of pair[0].
# shellcheck disable=SC2154
collision() {
	cat <<-END
		begin time=0 txn=1 ip=$outer
		begin time=100 thread=2 txn=2 ip=$inner
		conflict time=400 thread=2 txn=2 other=1 ip=$writer other_ip=$reader address=$pair access=1 bytes=0xff00 other_bytes=0xff sharing=2
		abort time=500 txn=1 ip=$outer other=2 reads=3
		commit time=700 thread=2 txn=2 ip=$inner reads=2 writes=1
	END
}

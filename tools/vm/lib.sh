# SPDX-License-Identifier: MIT OR GPL-2.0-only
# shellcheck shell=bash
#
# What the project's scripts share: where things are, how to fail, and the download cache.

set -euo pipefail
shopt -s inherit_errexit

root=$(realpath "${BASH_SOURCE[0]%/*}/../..")
cache=${XDG_CACHE_HOME:-$HOME/.cache}/htmemu
readonly root cache

note() {
	echo "htmemu: $*" >&2
}

die() {
	note "$@"
	exit 1
}

# need PROGRAM...
need() {
	local program

	for program; do
		command -v "$program" >/dev/null ||
			die "$program is not installed; run 'make setup' in $root"
	done
}

# cached NAME FILL [ARG...]: print the path of a cache entry, making it first if need be.
# FILL runs in an empty directory, which becomes the entry only once FILL has succeeded.
cached() (
	entry=$cache/$1
	shift

	if [[ ! -d $entry ]]; then
		mkdir -p "$cache" 2>/dev/null || true
		[[ -w $cache ]] || die "cannot write to $cache; point XDG_CACHE_HOME somewhere else"
		exec 9>"$entry.lock"
		flock 9
	fi
	if [[ ! -d $entry ]]; then
		rm -rf "$entry.part"
		mkdir "$entry.part"
		trap 'rm -rf "$entry.part"' EXIT
		cd "$entry.part"
		"$@" >&2 </dev/null
		mv "$entry.part" "$entry"
	fi
	echo "$entry"
)

# depends PACKAGE REGEX: the direct dependencies of PACKAGE whose names match.
depends() {
	LC_ALL=C apt-cache depends "$1" 2>/dev/null |
		awk -v name="$2" '$1 == "Depends:" && $2 ~ name { print $2 }' || true
}

# unpack DIRECTORY PACKAGE...: download Debian packages and extract them, installing nothing.
unpack() {
	local directory=$1 output deb
	shift

	output=$(apt-get -qq download "$@" 2>&1) ||
		die "cannot download $*; check the network and run 'apt-get update'"$'\n'"$output"
	for deb in *.deb; do
		dpkg -x "$deb" "$directory"
		rm "$deb"
	done
}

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

# An installed copy has the layout of the source tree, without its Makefile.
in_source_tree() {
	[[ -e $root/Makefile ]]
}

# need PROGRAM...
need() {
	local program cure="run 'make setup' in $root"

	in_source_tree || cure="run $root/tools/dev/setup.sh vm"
	for program; do
		command -v "$program" >/dev/null || die "$program is not installed; $cure"
	done
}

# job_packages JOB...: the Debian packages that they need, one on each line.
job_packages() {
	awk -v jobs=" $* " 'index(jobs, " " $1 " ") { for (i = 2; i <= NF; i++) print $i }' \
		"$root/tools/dev/packages"
}

# module_directory BUILD: where to build the module, which is the cache unless BUILD can take it.
module_directory() {
	local key=$root

	if ! in_source_tree; then
		# An upgrade can bring sources that are dated before the objects of the old ones.
		key+=$(find "$root"/{Kbuild,kmod,include} -type f -exec cksum {} + | LC_ALL=C sort)
	elif [[ -w $1 && (-w $1/kmod || ! -e $1/kmod) ]]; then
		echo "$1/kmod"
		return
	fi
	echo "$cache/build-$(cksum <<<"$key" | cut -d ' ' -f 1)/kmod"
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

#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# install.sh check|install|uninstall, with the variables of build.mk in the environment.
#
# An installation records the files and directories that it made. Uninstalling removes just those,
# whichever version made them, and installing starts by uninstalling, so no stale file is left.

# shellcheck source=tools/packaging/lib.sh
. "${0%/*}/lib.sh"

readonly manifest=${libexecdir?}/htmemu/manifest

# These paths end up in pkg-config's output and in LD_PRELOAD, and neither has a way to quote.
check_directories() {
	local name

	for name in ${DIRECTORIES?}; do
		[[ ${!name} =~ ^/[[:alnum:]/._+@-]*$ || ($name == prefix && -z ${!name}) ]] ||
			die "$name is '${!name}', which pkg-config or the loader could not use;" \
				"give an absolute path of letters, digits and /._+@-, with no space"
	done
}

# check_writable DIRECTORY, which need not exist yet.
check_writable() {
	local directory=$1

	while [[ ! -e $directory ]]; do
		directory=$(dirname "$directory")
	done
	[[ -d $directory && -w $directory ]] ||
		die "cannot write to $directory; use sudo, or a prefix such as \$HOME/.local"
}

# Directories end in a slash, and follow what they hold.
list_new() {
	local directory

	find "$1" ! -type d -printf '/%P\n' | sort
	find "$1" -mindepth 1 -type d -printf '/%P/\n' | sort -r | while read -r directory; do
		[[ -d $DESTDIR$directory ]] || echo "$directory"
	done
}

remove_recorded() {
	local entries entry files=() directories=()

	mapfile -t entries <"$DESTDIR$manifest"
	for entry in "${entries[@]}"; do
		if [[ $entry != */ ]]; then
			files+=("$DESTDIR$entry")
		elif [[ -d $DESTDIR$entry ]]; then
			directories+=("$DESTDIR$entry")
		fi
	done
	rm -f -- "${files[@]}"
	((${#directories[@]} == 0)) || rmdir --ignore-fail-on-non-empty -- "${directories[@]}"
}

# The manifest goes first, so that an installation that is cut short can be removed.
install_parts() {
	local directory

	stage=$(mktemp -d)
	trap 'rm -rf "$stage"' EXIT
	"$packaging/stage.sh" "$stage"
	install -D -m 644 /dev/null "$stage$manifest"
	find "$stage" ! -type d -printf '/%P\n' | sed 's|[^/]*$||' | sort -u | while read -r directory; do
		check_writable "$DESTDIR$directory"
	done

	[[ ! -e $DESTDIR$manifest ]] || remove_recorded
	list_new "$stage" >"$stage$manifest"
	install -D -m 644 -- "$stage$manifest" "$DESTDIR$manifest"
	find "$stage" ! -type d -printf '%P\n' | tar -c -C "$stage" -T - |
		tar -x -C "$DESTDIR/" --no-same-owner --keep-directory-symlink
}

uninstall_parts() {
	if [[ ! -e $DESTDIR$manifest ]]; then
		note "nothing to remove, as there is no $DESTDIR$manifest;" \
			"give the prefix and DESTDIR that 'make install' had"
		exit 0
	fi
	check_writable "$DESTDIR${manifest%/*}"
	remove_recorded
}

refresh_loader() {
	[[ $DESTDIR ]] || ((EUID)) || PATH=$PATH:/sbin:/usr/sbin $LDCONFIG
}

check_directories
case $1 in
check) exit ;;
install) install_parts ;;
uninstall) uninstall_parts ;;
esac
refresh_loader

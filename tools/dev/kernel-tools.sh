#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# Fetch the kselftest harness and checkpatch from Debian's kernel source, and print their directory.

# shellcheck source=tools/vm/lib.sh
. "${0%/*}/../vm/lib.sh"

fill() {
	local package

	need apt-cache xz
	package=$(depends linux-source '^linux-source-')
	[[ $package ]] || die "apt knows of no kernel source; run 'apt-get update'"
	note "fetching the kselftest harness and checkpatch from $package into $cache"
	unpack source "$package"
	tar -x -I 'xz -T0' -f "source/usr/src/$package.tar.xz" --transform 's|.*/||' \
		"$package"/tools/testing/selftests/kselftest{,_harness}.h \
		"$package"/scripts/{checkpatch.pl,spelling.txt,const_structs.checkpatch}
	rm -r source
}

cached kernel-tools fill

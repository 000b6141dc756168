#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# module.sh HEADERS OUTPUT [MAKE-ARG...]: build OUTPUT/htmemu.ko against a kernel's headers.
#
# Before Linux 6.13, Kbuild puts objects beside their sources, so it is given a tree of links.

# shellcheck source=tools/vm/lib.sh
. "${0%/*}/lib.sh"

headers=$1
output=$(realpath -m "$2")
shift 2

[[ -e $headers/Makefile ]] ||
	die "no kernel headers in $headers; install linux-headers-$(uname -r)," \
		"or use a guest: htmemu vm -- COMMAND"
[[ $output$headers != *[[:space:]:,]* ]] ||
	die "Kbuild cannot use a path with a space, colon or comma; move $output or $headers"
need make gcc

mkdir -p "$output"
exec 9>"$output/lock"
flock 9

# Kbuild takes seconds to find that there is nothing to do.
inputs=$(find "$root"/{Kbuild,kmod,include} "$headers/Makefile" -type f -printf '%p %s %T@\n')
if [[ $# == 0 && -e $output/htmemu.ko ]] && cmp -s "$output/inputs" - <<<"$inputs"; then
	exit 0
fi

rm -f "$output/inputs"
find "$output" -type l -delete
cp -rs "$root"/{Kbuild,kmod,include} "$output"
env -u MAKEFLAGS -u MAKELEVEL -u CC -u CFLAGS -u CPPFLAGS -u LDFLAGS \
	make -s -j"$(nproc)" -C "$headers" M="$output" CONFIG_DEBUG_INFO_BTF_MODULES= "$@" modules
echo "$inputs" >"$output/inputs"

#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# load.sh MODULE: load htmemu.ko into the running kernel, in place of any that is there.

# shellcheck source=tools/vm/lib.sh
. "${0%/*}/../vm/lib.sh"

sudo=()
((EUID == 0)) || sudo=(sudo)

if [[ -d /sys/module/htmemu ]]; then
	"${sudo[@]}" rmmod htmemu ||
		die "cannot unload the old module; stop the programs that have /dev/htmemu open"
fi
"${sudo[@]}" insmod "$1" ||
	die "cannot load $1, which takes root, and a signature under Secure Boot; see dmesg," \
		"or use a guest: htmemu vm -- COMMAND"

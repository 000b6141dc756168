#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# Kbuild's CHECK program: sparse and clang-tidy on one of the module's sources, the last argument.

# shellcheck source=tools/vm/lib.sh
. "${0%/*}/../vm/lib.sh"

# A silent Kbuild discards standard output.
exec >&2

sparse -Wsparse-error "$@"

# Clang gets only the preprocessor's options, and the kernel's headers as system headers.
flags=(-nostdinc -w -fno-caret-diagnostics)
while (($# > 1)); do
	case $1 in
	-I"$cache"/* | -I./*) flags+=(-isystem "${1#-I}") ;;
	-include) flags+=("$1" "$2") ;;
	-D__STDC__ | -Dlinux | -Dunix) ;;
	-I* | -D* | -std=* | -fshort-wchar) flags+=("$1") ;;
	esac
	shift
done
clang-tidy --quiet --config-file="$root/.clang-tidy" "$1" -- "${flags[@]}"

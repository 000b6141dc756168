#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# Each example gets the right answer, and gets it with transactions.

# shellcheck source=selftests/tap.sh
. "${0%/*}/tap.sh"

for source in tools/examples/*.c; do
	name=$(basename "$source" .c)
	capture htmemu run -- "$BUILD/examples/$name"
	check "$name" gave 0 '* (correct)' '*[0-9][0-9][0-9]  commits*'
done

finish

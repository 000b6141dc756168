#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# demo.sh BUILD: run the nested example on each back end.

set -euo pipefail

htmemu=$1/bin/htmemu
example=$1/examples/nested

# show HEADING COMMAND...
show() {
	printf '\n== %s ==\n$ %s\n' "$1" "${*:2}"
	"${@:2}" </dev/null
}

show "The embedded back end" "$htmemu" run --backend embedded -- "$example"
if [[ -e /dev/htmemu ]]; then
	show "The module" "$htmemu" run --backend kmod -- "$example"
else
	show "The module, in a QEMU guest" "$htmemu" vm -- htmemu run --backend kmod -- "$example"
fi

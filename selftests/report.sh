#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# `htmemu report`. REPORT_PARTS picks among the scripts in report/.

# shellcheck source=selftests/report/lib.sh
. "${0%/*}/report/lib.sh"

for part in ${REPORT_PARTS:-analysis naming inputs outputs}; do
	# shellcheck source=/dev/null
	. "$sources/$part.sh"
done
finish

#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# A binary that is linked with libitm alone, under the command.

# shellcheck source=selftests/tap.sh
. selftests/tap.sh

source=$PWD/selftests/itm/clash.c
programs=$(realpath "$BUILD")/selftests/itm
library=$(realpath "$BUILD")/lib/libhtmemu.so
cd "$scratch" || exit

# at NAME: the line of clash.c that has [NAME] in a comment.
at() {
	echo "clash.c:$(grep -n "\[$1\]" "$source" | cut -d : -f 1)"
}

# holds FILE FILTER TEXT
holds() {
	out=$(jq -r "$2" "$1") && [[ $out == "$3" ]]
}

capture env LD_PRELOAD="$library" HTMEMU_STATS=stats.json "$programs/clash"
check runs_with_the_library_preloaded gave 0 '' ''
check its_blocks_are_counted holds stats.json '"\(.commits) \(.conflict_aborts) \(.irrevocable)"' \
	'2 1 0'

capture htmemu run -- "$programs/clash"
check command_takes_it_over gave 0 '' '* 2  commits*'

capture htmemu record -- "$programs/clash"
check is_recorded gave 0 '' '*wrote * to htmemu.data*'
capture htmemu report --json report.json
check report_names_the_blocks_and_the_accesses holds report.json \
	'[.lines[0].pairs[0] | .requester, .other | .variable.text, .source.text, .site.text] | join(" ")' \
	"pair+8 $(at store) $(at writer) pair+0 $(at load) $(at reader)"

finish

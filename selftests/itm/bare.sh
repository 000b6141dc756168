#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# Blocks that run bare, in a binary that is linked with libitm alone. The scenes are in bare.c.

# shellcheck source=selftests/tap.sh
. selftests/tap.sh

program=$(realpath "$BUILD")/selftests/itm/bare
library=$(realpath "$BUILD")/lib/libhtmemu.so
cd "$scratch" || exit
ulimit -c 0

# play SOLO SCENE
play() {
	capture timeout 20 env LD_PRELOAD="$library" HTMEMU_SOLO="$1" HTMEMU_STATS=stats.json \
		"$program" "$2"
}

# counts SOLO SCENE 'COMMITS ABORTS IRREVOCABLE'
counts() {
	play "$1" "$2"
	gave 0 '' '' && out=$(jq -r '"\(.commits) \(.aborts) \(.irrevocable)"' stats.json) &&
		[[ $out == "$3" ]]
}

# alike SCENE COUNTS: bare or not.
alike() {
	counts on "$@" && counts off "$@"
}

check each_block_is_counted alike repeat '1000 0 0'
check child_can_be_cancelled alike nest '5 2 0'
check next_block_can_be_cancelled alike alternate '4 2 0'
check commit_action_runs_outside alike act '2 0 0'
check block_seems_revocable_and_has_its_own_id alike ask '2 0 0'
check thread_started_in_a_block_waits_for_it counts on start_thread '3 0 0'
check forked_child_has_blocks_of_its_own counts on fork_between '2 0 0'

play on retry
check retry_is_refused gave 134 '' 'htmemu: *use --solo off*'
check retry_works_with_solo_off counts off retry '1 1 0'

finish

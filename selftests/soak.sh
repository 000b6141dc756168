#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# A few seconds of `make soak`, and proof that it notices a wrong result, a hang and growth.

# shellcheck source=selftests/tap.sh
. "${0%/*}/tap.sh"

soak() {
	capture tools/soak/run.sh --build "$BUILD" --logs "$scratch" --seed 1 "$@"
}

for policy in fantm fractal cwstm nepaltm paro requester-wins requester-stalls committer-wins; do
	soak --seconds 1 $policy
	check "$policy" gave 0 "*ok    $policy: * epochs, [1-9]* commits, * [1-9]* signals;*" ''
done

# The first wrong result ends a run, so the length only bounds the wait for one.
for scene in counters nesting children barriers tasks churn; do
	HTMEMU_FILTER=none soak --seconds 40 --scene $scene fantm
	check "${scene}_notices_lost_conflicts" gave 1 "*FAIL  fantm: *wrong result*epoch * $scene *" \
		'*1 failed*'
done
# A block that is freed twice may stop the allocator before the scene can judge it.
HTMEMU_FILTER=none soak --seconds 40 --scene heap fantm
check heap_notices_lost_conflicts gave 1 '*FAIL  fantm: status*epoch * heap *' '*1 failed*'

# watch SCRIPT [OPTION...]: with a stand-in for the program.
watch() {
	mkdir -p "$scratch/fake/soak"
	printf '#!/bin/sh\n%s\n' "$1" >"$scratch/fake/soak/soak"
	chmod +x "$scratch/fake/soak/soak"
	soak --build "$scratch/fake" "${@:2}" paro
}

watch 'exec sleep 100' --patience 1
check notices_a_hang gave 1 '*FAIL  paro: it hung for 1 s*' '*1 failed*'
watch 'seq -f "epoch 0 heap %.0f kB" 8000 10 18000'
check notices_growth gave 1 '*FAIL  paro: resident memory grew*' '*1 failed*'
watch 'seq -f "epoch 0 heap %.0f kB" 8000 20 18000; yes "epoch 0 heap 18000 kB" | head -n 500'
check allows_warming_up gave 0 '*ok    paro: *17.6 MB, then 17.6 MB' ''

finish

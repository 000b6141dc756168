#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# run.sh BUILD: how `htmemu report`, with all its outputs, grows with the recording.
# Each row is the run with the median CPU time of three. It needs 1 GB in TMPDIR.
set -euo pipefail

build=${1:?usage: run.sh BUILD}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

measure() {
	"$build/report-bench/measure" "$build/bin/htmemu" report -i "$scratch/data" \
		--json "$scratch/json" --html "$scratch/html" --chrome "$scratch/chrome" \
		2>"$scratch/errors" || { cat "$scratch/errors" >&2 && false; }
}

row() {
	printf '%-10s %9s %7s %7s %8s\n' "$@"
}

row shape events wall_s cpu_s peak_MB
for shape in commits hot scattered open; do
	for events in 1000000 3000000 10000000; do
		"$build/report-bench/generate" $shape $events >"$scratch/data"
		median=$({ measure && measure && measure; } | sort -n -k 2 | sed -n 2p)
		read -r wall cpu memory <<<"$median"
		row $shape $events "$wall" "$cpu" "$memory"
	done
done

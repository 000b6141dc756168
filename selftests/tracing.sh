#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# Tracepoints, probes and `htmemu record`, on the back end that HTMEMU_BACKEND names.

# shellcheck source=selftests/tap.sh
. "${0%/*}/tap.sh"
# shellcheck source=selftests/tracing/lib.sh
. "${0%/*}/tracing/lib.sh"

export HTMEMU_BACKEND=${HTMEMU_BACKEND:-embedded} HTMEMU_WORKERS=2
ulimit -c 0
cd "$scratch" || exit

if [[ $HTMEMU_BACKEND == kmod ]]; then
	# shellcheck source=selftests/tracing/perf.sh
	. "$parts/perf.sh"
else
	# shellcheck source=selftests/tracing/spool.sh
	. "$parts/spool.sh"
fi

finish

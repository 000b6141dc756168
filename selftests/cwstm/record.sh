#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# A recording under cwstm names the lines of a conflict, though no signature found it.

# shellcheck source=selftests/tap.sh
. "${0%/*}/../tap.sh"
# shellcheck source=selftests/tracing/lib.sh
. "${0%/*}/../tracing/lib.sh"

cd "$scratch" || exit

capture htmemu record --policy cwstm --stats stats.json "$build/examples/sharing"
check records_the_example gave 0 '* (correct)' '*120  commits*wrote * to htmemu.data*'
report htmemu.data
check keeps_the_policy fact setting policy cwstm
check true_sharing fact blame requests+0 true "${at[requests_value]}" "${at[requests_value]}"
check false_sharing fact blame traffic+8 false "${at[traffic_received]}" "${at[traffic_sent]}"
check counts_are_exact fact counts exact true

finish

#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# ubsan.sh BUILD [FILTER...]: run host tests on a build with UBSan, and fail on any finding.

# shellcheck source=tools/vm/lib.sh
. "${0%/*}/../vm/lib.sh"

# The host's lines that set an option of the library, and the scripts that run it or the command.
readonly USUAL='HTMEMU_ bench.sh command.sh compare.sh examples.sh report.sh soak.sh'

build=${1:?usage: ubsan.sh BUILD [FILTER...]}
log=$build/findings
read -ra filters <<<"${*:2}"
((${#filters[@]})) || read -ra filters <<<"$USUAL"

# Some tests give up root.
install -m 666 /dev/null "$log"
"$build/canary"
grep -q 'canary.c.*overflows' "$log" || die "UBSan missed the canary; remove $build and try again"
: >"$log"

status=0
"$root/selftests/run.sh" --build "$build" "${filters[@]/#/host+}" || status=$?
# liburcu declares its readers aligned to 128 bytes, and then allocates them with less.
sed -i '\|/urcu/static/urcu-bp\.h:.*: misaligned pointer|d' "$log"
[[ ! -s $log ]] || die "undefined behaviour, with the number of processes that met it:
$(sort "$log" | uniq -c)"
echo "UBSan found nothing."
exit $status

# SPDX-License-Identifier: MIT OR GPL-2.0-only
# shellcheck shell=bash disable=SC2154
#
# A real perf.data, which needs the module.

site=forked.c:$(grep -n 'htm_begin()' "$sources/forked.c" | cut -d : -f 1)
counts='[.complete, (.sites[] | .source.text, .commits, .causes, .writes.max > 0)]'

record_ours=(perf record --no-buildid --no-bpf-event --synth=no -e 'htmemu:*')
record=("${record_ours[@]}" -g -e page-faults)

capture "${record[@]}" -o perf.data "$built/selftests/report-forked"
check perf_records gave 0 '' '*Captured*'

capture htmemu report -i perf.data --json -
check child_has_its_parents_names holds "$counts" "[true,\"$site\",150,{\"cancel\":50},true]"
whole=$out

# The header gives where the data starts and its size. The formats come after it.
read -r start size < <(od -An -t u8 -j 40 -N 16 perf.data)
head -c $((start + size)) perf.data >cut.data
capture htmemu report -i cut.data --json -
check lost_formats_are_assumed holds '[.complete, .events, .sites]' \
	"$(jq -c '[false, .events, .sites]' <<<"$whole")"

# perf writes one CPU's records after another's. Only on one CPU are the mappings sure to come first.
capture taskset -c 0 "${record[@]}" -o ordered.data "$built/selftests/report-forked"
read -r start size < <(od -An -t u8 -j 40 -N 16 ordered.data)
head -c $((start + size - 4001)) ordered.data >cut.data
capture htmemu report -i cut.data
check cut_in_the_data gave 0 "*(in part)*$site*" '*is truncated*'

capture taskset -c 0 "${record_ours[@]}" -o once.data "$built/selftests/report-forked"
capture htmemu report -i once.data --json -
once=$out
perl "$sources/repeat.pl" <once.data >twice.data
capture htmemu report -i twice.data --json -
check repeated_records_count_once holds '[.lost, .events, .sites]' \
	"$(jq -c '[7, .events, .sites]' <<<"$once")"

LC_ALL=C sed 's/htmemu\x00/others\x00/g' perf.data >other.data
capture htmemu report -i other.data
check other_tracepoints_are_refused gave 2 '' '*holds no htmemu:\* tracepoints*'

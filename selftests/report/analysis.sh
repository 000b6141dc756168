# SPDX-License-Identifier: MIT OR GPL-2.0-only
# shellcheck shell=bash disable=SC2154
#
# Which work counts as wasted, and what is blamed for it. Causes and kinds of sharing are numbered
# as in <linux/htmemu.h>.

subject subject 0x555500000000 -g -fpie -pie

analyse < <(collision)
check conflict_is_charged_to_its_line holds \
	'[.work_ns, .wasted_ns, (.lines[] | .wasted_ns, .aborts, .conflicts, .sharing)]' \
	'[1100,500,500,1,1,"false"]'
check nothing_is_amiss gave 0 '*"complete": true*"warnings": \[\]*' ''
in_order=$out

analyse < <(collision | tac)
check chunks_come_in_any_order test "$out" = "$in_order"

analyse < <(collision | sed 's/time=400/time=600/')
check conflict_may_follow_its_abort test "$out" = "$in_order"

analyse <<END
begin time=0 txn=1 ip=$outer
nack time=10 txn=1 address=$pair sharing=2
nack time=11 txn=1 address=$pair sharing=2
nack time=12 txn=1 address=$pair sharing=2
nack time=20 txn=1 address=$table sharing=3
abort time=30 txn=1 ip=$outer cause=1
begin time=100 txn=2 ip=$outer
nack time=110 txn=2 address=$counter sharing=1
abort time=1100 txn=2 ip=$outer cause=1
END
check ranks_by_waste_and_blames_the_last_nack holds \
	'[.lines[] | [.variable.name, .sharing, .wasted_ns]]' \
	'[["counter","true",1000],["table","phantom",30],["pair","false",0]]'
check each_kind_has_its_advice holds \
	'[.lines[].advice | match("own copy|Bloom|pad").string]' '["own copy","Bloom","pad"]'

analyse <<END
begin time=0 txn=1 ip=$outer
nack time=10 txn=1 address=$counter sharing=1
abort time=30 txn=1 ip=$outer cause=7
END
check cancel_is_not_blamed_on_a_nack holds '[.unblamed_ns, .lines[0].wasted_ns]' '[30,0]'

analyse <<END
begin time=0 txn=1 ip=$outer
begin time=10 txn=2 parent=1 depth=2 ip=$inner
abort time=30 txn=2 parent=1 depth=2 ip=$inner cause=8
begin time=30 txn=3 parent=1 depth=2 ip=$inner
begin time=40 thread=2 txn=4 parent=1 depth=2 ip=$inner
commit time=50 txn=3 parent=1 depth=2 ip=$inner
commit time=70 thread=2 txn=4 parent=1 depth=2 ip=$inner
begin time=80 txn=5 parent=1 depth=2 ip=$inner
conflict time=85 thread=3 other=1 address=$counter access=1 sharing=1
abort time=90 txn=5 parent=1 depth=2 ip=$inner cause=3 other=1
abort time=100 txn=1 ip=$outer cause=2
END
check nested_work_is_wasted_once holds \
	'[.work_ns, .wasted_ns, .lines[0].wasted_ns, .sites[].wasted_ns]' '[130,130,110,110,20]'
check plain_code_has_no_transaction holds '.lines[0].pairs[0].requester.in_transaction' false

analyse <<END
begin time=0 txn=1 ip=$outer
begin time=10 txn=2 parent=1 depth=2 ip=$inner
nack time=20 txn=2 parent=1 depth=2 address=$counter sharing=1
abort time=30 txn=2 parent=1 depth=2 ip=$inner cause=3
abort time=40 txn=1 ip=$outer cause=4
END
check livelock_is_blamed_on_the_descendants_nack holds '[.lines[0].wasted_ns, .unblamed_ns]' '[40,0]'

analyse <<END
begin time=0 txn=1 ip=$outer
begin time=100 txn=2 ip=$inner
begin time=250 txn=3 ip=$inner
commit time=300 thread=2 txn=3 ip=$inner
commit time=8000 thread=2 txn=2 ip=$inner
conflict time=8500 thread=2 other=1 address=$counter access=1 sharing=1
abort time=9000 thread=3 txn=1 ip=$outer cause=200
END
check tasks_end_late_and_elsewhere holds '[.work_ns, .lines[0].wasted_ns, .unfinished]' '[300,100,0]'
check unknown_cause_is_counted holds '.sites[0].causes' '{"unknown":1}'

analyse <<END
${map/map 1/map 2}
begin time=0 txn=1 ip=$outer
begin time=10 process=2 thread=2 txn=1 ip=$outer
abort time=30 txn=1 ip=$outer cause=7
abort time=110 process=2 thread=2 txn=1 ip=$outer cause=8
END
check processes_share_sites_but_not_txns holds '[.processes, (.sites[] | .wasted_ns, .causes)]' \
	'[2,130,{"cancel":1,"restart":1}]'

analyse <<END
begin time=0 txn=1 ip=$outer
commit time=1 txn=1 ip=$outer reads=2 writes=1
begin time=2 txn=2 ip=$outer
abort time=3 txn=2 ip=$outer reads=9 cause=5
begin time=4 txn=3 ip=$outer
irrevocable time=5 txn=3 ip=$writer
commit time=6 txn=3 ip=$outer reads=5 writes=1
END
check site_has_counts_and_set_sizes holds '.sites[] | [.commits, .aborts, .reads, .writes]' \
	'[2,1,{"mean":3.5,"max":9},{"mean":1,"max":1}]'
check site_says_where_it_became_irrevocable holds \
	'.sites[0].irrevocable.syscall | [.count, .source.text]' "[1,\"$(at writer)\"]"

analyse <<END
begin time=0 txn=1 ip=$outer
begin time=10 thread=2 txn=1 ip=$inner
abort time=30 thread=2 txn=1 ip=$inner cause=7
commit time=40 txn=9 ip=$inner
END
check txn_is_reused_after_exec holds '[.unfinished, .wasted_ns]' '[1,20]'
check end_without_begin_is_flagged gave 0 '*' '*1 commits and aborts have no begin*'

# The statistics are the authority on the names, for causes that are added later too.
htmemu run --quiet --stats stats.json -- true
causes=$(jq -c '[keys[] | select(startswith("aborts_"))[7:]]' stats.json)
analyse < <(for ((cause = 0; cause < $(jq length <<<"$causes"); cause++)); do
	echo "abort time=$cause ip=$outer cause=$cause"
done)
check causes_are_named_as_in_the_statistics holds '.sites[0].causes | keys' "$causes"

# Enough to recycle the attempts that linger, and to prune the lines.
"$built/report-bench/generate" scattered 3000000 >htmemu.data
capture htmemu report --json -
check totals_survive_pruning holds \
	'[.events.abort, .by_sharing.true.aborts, .unblamed_ns, .unfinished, .lines_total < 600000]' \
	'[600000,600000,0,0,true]'
check pruning_is_flagged gave 0 '*' '*too many lines*'

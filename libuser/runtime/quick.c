// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The short way through a begin and a commit, for most transactions of most programs: those at the
 * top level that neither nest nor spawn, under a passive policy. That is just those that are still
 * announcing their stores when they commit.
 *
 * Such a commit leaves its descriptor *parked* with the thread, TID and all, and the next begin sets
 * only what may differ. A transaction that began this way can end in the usual one, and the reverse.
 */
#include "runtime.h"

struct txn *quick_create(struct thread *thread, struct attempt attempt)
{
	struct txn *txn = thread->parked;
	struct scope *outer = thread->scope;

	if (!txn || thread->txn || attempt.flags & (BEGIN_SERIAL | BEGIN_AFTER_FAULT) ||
	    thread->policy != process_policy || trace_wanted())
		return NULL;
	txn->scope.parent = txn->scope.outer = outer;
	txn->scope.stack_base = outer->stack_base;
	txn->scope.mode = attempt.flags & BEGIN_BARRIERS ? MODE_BARRIERS : MODE_TRANSLATED;
	txn->attempt = attempt;
	txn->ops = NULL;
	return txn;
}

bool quick_start(struct thread *thread, struct txn *txn)
{
	struct line_list *list = &thread->cache.filled;
	bool solo = may_run_solo(thread, txn), offered;
	uint32_t tid = txn->tid;

	thread->parked = NULL;
	list->announcing = true;
	offered = !solo && !thread->watch.inspect && lazy_offer(list, tid);
	core_begin_again(&machine.core, tid, 0, !solo);
	if (unlikely(core_load(&token_holder))) {
		lazy_stop(list, false);
		machine_end(&thread->cpu, tid);
		lazy_withdraw(list);
		tid_put(thread, tid);
		txn->owner = NULL;
		return false;
	}
	if (offered)
		lazy_confirm(list, tid);

	thread->solo = solo;
	scope_enter(thread, &txn->scope);
	scope_set_floor(thread, txn->scope.checkpoint.rsp, 0);
	jumps_refresh(thread);
	return true;
}

bool quick_commit(struct thread *thread, struct txn *txn)
{
	struct line_list *list = &thread->cache.filled;
	struct scope *outer = txn->scope.outer;

	if (!list->announcing || txn->serial || txn->traced.id || thread->parked ||
	    txn->tid > MAX_KEPT_TID || thread->exited)
		return false;
	abort_if_doomed(thread);
	lazy_stop(list, false);
	core_end(&machine.core, txn->tid);
	lazy_withdraw(list);
	count(&thread->cpu, COUNT_COMMITS);
	log_recycle(&thread->spare_records, &txn->scope.logs.undo);

	thread->solo = false;
	thread->outer_sp = outer->outer_sp;
	thread->floor = outer->floor;
	thread->stack_low = outer->stack_low;
	scope_enter(thread, outer);
	cache_flush(&thread->cache);
	thread->parked = txn;
	return true;
}

void quick_unpark(struct thread *thread)
{
	struct txn *txn = thread->parked;

	if (!txn)
		return;
	thread->parked = NULL;
	tid_put(thread, txn->tid);
	txn_free(thread, txn);
}

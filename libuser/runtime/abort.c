// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Unwinding, and the one place that decides what follows an abort. */
#include "runtime.h"

#define MAX_BACK_OFF_SHIFT 7
#define MAX_FLAT_RESTARTS 4

const __u64 poll_always = HTMEMU_ABT;

void threads_kick(uint32_t tid, const struct thread *self)
{
	for (unsigned int i = 0; i < core_load(&nr_threads); i++) {
		if (threads[i] != self && core_load(&threads[i]->tid) == tid)
			thread_kick(threads[i]);
	}
}

bool txn_is_lost(const struct txn *txn)
{
	if (state_of(txn->tid) & HTMEMU_ABT)
		return true;
	for (; txn; txn = txn->parent) {
		if (core_load(&txn->stop))
			return true;
	}
	return false;
}

void abort_if_lost(struct thread *thread)
{
	if (!thread->txn)
		return;
	if (unlikely(thread_is_kicked(thread))) {
		thread_reset_poll(thread);
		thread_let_go(thread, false);
	}
	if (txn_is_lost(thread->txn) || (thread->deferred_signals && signals_overdue(thread)))
		txn_abort(thread, HTMEMU_ABORT_ANCESTOR);
}

bool txn_stop(struct thread *thread, struct txn *txn, enum htmemu_abort cause, uint32_t ctid)
{
	bool revocable;

	spin_lock(&fate_lock);
	revocable = !txn->irrevocable;
	if (revocable && txn->owner != txn && !txn->stop)
		core_store(&txn->stop, cause + 1);
	while (revocable && txn->owner == txn &&
	       !machine_doom(&thread->cpu, txn->tid, state_of(txn->tid), ctid, cause))
		machine_set_privileged(&thread->cpu, txn->tid, false);
	spin_unlock(&fate_lock);
	return revocable;
}

NOINLINE void txn_confirm(struct thread *thread)
{
	if (thread->txn && thread->policy->confirm)
		thread->policy->confirm(thread);
	abort_if_lost(thread);
}

/* The first cause to reach a transaction is the one that counts. */
static enum htmemu_abort settle_cause(const struct txn *txn, enum htmemu_abort cause)
{
	uint64_t state = state_of(txn->tid);

	if (state & HTMEMU_ABT)
		return txn->owner == txn ? state_cause(state) : HTMEMU_ABORT_ANCESTOR;
	return txn->stop ? (enum htmemu_abort)(txn->stop - 1) : cause;
}

void wait_for_end_of(uint32_t tid, unsigned int rounds)
{
	uint64_t state = state_of(tid);

	for (unsigned int round = 0; round < rounds && !has_ended(tid, state);)
		wait_once(&round);
}

void back_off_randomly(struct thread *thread, const struct attempt *attempt)
{
	unsigned int shift = attempt->failures < MAX_BACK_OFF_SHIFT ? attempt->failures :
								      MAX_BACK_OFF_SHIFT;

	thread->random = thread->random * 6364136223846793005ULL + 1442695040888963407ULL;
	for (unsigned int round = 0; round < thread->random >> (64 - shift);)
		wait_once(&round);
}

static void give_up_token(struct thread *thread)
{
	struct txn *highest = NULL;

	for (struct txn *txn = thread->txn; txn && !txn->irrevocable; txn = txn->parent)
		highest = txn->serial ? txn : highest;
	if (highest && txn_stop(thread, highest, HTMEMU_ABORT_RESTART, HTMEMU_ROOT))
		txn_abort(thread, HTMEMU_ABORT_ANCESTOR);
}

/* It is waiting for another transaction, and the TMB that it shares may be in that one's way. */
static void restart_owner(struct thread *thread)
{
	if (thread->txn && !children_can_run_in_parallel(thread) &&
	    txn_stop(thread, thread->txn->owner, HTMEMU_ABORT_RESTART, HTMEMU_ROOT))
		txn_abort(thread, HTMEMU_ABORT_ANCESTOR);
}

struct attempt txn_next_attempt(struct thread *thread, struct attempt attempt,
				enum htmemu_abort cause, uint32_t ctid)
{
	if (attempt.failures < UINT16_MAX)
		attempt.failures++;
	enter_phase(thread, PHASE_BACK_OFF);
	if (cause == HTMEMU_ABORT_RESTART && attempt.failures >= MAX_FLAT_RESTARTS)
		restart_owner(thread);
	if (thread->policy->back_off)
		thread->policy->back_off(thread, &attempt, cause, ctid);

	if (cause == HTMEMU_ABORT_RESTART) {
		/* It is waiting for another transaction, which must be let run. */
		attempt.flags &= ~BEGIN_SERIAL;
		if (attempt.failures >= LAST_RESORT)
			give_up_token(thread);
	} else if (cause == HTMEMU_ABORT_SIGNAL) {
		attempt.signals += attempt.signals < UINT8_MAX;
	} else if (attempt.failures >= LAST_RESORT && !(attempt.flags & BEGIN_SERIAL)) {
		attempt.flags |= BEGIN_SERIAL;
		count(&thread->cpu, COUNT_SERIAL);
	}
	return attempt;
}

static noreturn void return_to_htm_begin(struct thread *thread, const struct txn *txn,
					 enum htmemu_abort cause, uint32_t ctid)
{
	struct attempt attempt = { .flags = BEGIN_CANCELLED, .failures = 1 };

	if (cause != HTMEMU_ABORT_CANCEL)
		attempt = txn_next_attempt(thread, txn->attempt, cause, ctid);
	checkpoint_retry(&txn->scope.checkpoint, attempt);
}

/* Returns only if the parent is lost too. */
static void unwind_txn(struct thread *thread, struct txn *txn, enum htmemu_abort cause)
{
	uint32_t ctid;

	if (txn->spawned && !txn_stop(thread, txn, cause, HTMEMU_ROOT))
		die("cannot undo a transaction that one of its tasks has made irrevocable");
	tasks_abandon(thread);
	logs_hand_in(txn, &txn->scope.logs);
	cause = thread->policy->rollback(thread, txn, settle_cause(txn, cause));
	ctid = state_ctid(state_of(txn->tid));
	capture_hooks.rollback(txn);
	if (watching)
		watch_wake_misled(txn->tid);
	if (!txn->ops || !txn->ops->is_unseen)
		count(&thread->cpu, COUNT_ABORTS + cause);
	if (is_timed(thread))
		timing_settle(thread, txn->work_before, false);
	if (txn->traced.id)
		trace_abort(&thread->tracer, cause, ctid);

	if (cause != HTMEMU_ABORT_SIGNAL)
		txn->attempt.flags &= ~BEGIN_AFTER_FAULT;
	txn_retire(thread, txn);
	if (txn->logs.blocks.newest)
		blocks_undo(thread, txn);
	if (thread->txn && txn_is_lost(thread->txn))
		return;
	if (txn->ops)
		txn->ops->resume(thread, txn, cause, ctid);
	return_to_htm_begin(thread, txn, cause, ctid);
}

static void unwind(struct thread *thread, enum htmemu_abort cause)
{
	while (!thread->scope->is_strand) {
		unwind_txn(thread, thread->txn, cause);
		cause = HTMEMU_ABORT_ANCESTOR;
	}
	/* Its task is cut short, so the transaction must not commit. */
	if (!txn_stop(thread, thread->txn, cause, HTMEMU_ROOT))
		die("cannot undo a transaction that another of its tasks has made irrevocable");
	tasks_abandon(thread);
	checkpoint_return(&thread->scope->checkpoint);
}

NOINLINE void txn_abort(struct thread *thread, enum htmemu_abort cause)
{
	runtime_enter(thread);
	thread->stepping = false;
	enter_phase(thread, PHASE_ROLLBACK);
	/* The program's stack is among the things that are put back. */
	run_on_stack(thread, cause, unwind, thread->stack);
}

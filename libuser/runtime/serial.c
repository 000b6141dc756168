// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The token. While a transaction holds it, the only live transactions are its ancestors and its
 * descendants, and nothing from outside can abort it or those ancestors. A descendant may take the
 * token from it, and gives it back.
 *
 * It serves the last resort, flattened siblings and irrevocability. Only the last gives up the
 * power to cancel: a transaction that turns irrevocable takes its ancestors with it, runs natively,
 * and leaves the token to its parent when it commits.
 */
#include "machine/guard.h"
#include "runtime.h"

struct txn *token_holder;
uint32_t fate_lock;

/* Held from choosing the next holder until the others are gone. */
static uint32_t token_lock;

bool token_allows_child(const struct txn *parent)
{
	const struct txn *holder = core_load(&token_holder);

	while (holder && parent && parent != holder)
		parent = parent->parent;
	return !holder || parent;
}

/* The transaction whose TMB stands for @txn, which may not have started. */
static const struct txn *standing(const struct txn *txn)
{
	return txn->owner ? txn : txn->parent;
}

static bool is_lost(const struct txn *txn)
{
	return standing(txn) && txn_is_lost(standing(txn));
}

static bool may_stay(const struct txn *txn, uint32_t tid, uint64_t state)
{
	if (!(state & HTMEMU_ACT) || state & HTMEMU_PLAIN)
		return true;
	if (standing(txn) && tid_in(tmb_of(standing(txn)->tid)->fv, tid))
		return true;
	return txn->owner && tid_in(tmb_of(tid)->fv, txn->tid);
}

/* Aborts the transactions that may not stay. True if there were none. */
static bool clear_the_way(struct thread *thread, const struct txn *txn)
{
	uint32_t tid, ctid = txn->owner ? txn->tid : HTMEMU_ROOT;
	bool clear = true;

	for (uint32_t word = 0; word < core_nr_words(&machine.core); word++) {
		for_each_tid(tid, word, core_load(&machine.core.state->used[word])) {
			uint64_t state = state_of(tid);

			if (may_stay(txn, tid, state))
				continue;
			if (!(state & HTMEMU_ABT))
				machine_doom(&thread->cpu, tid, state, ctid, HTMEMU_ABORT_SERIAL);
			clear = false;
		}
	}
	return clear;
}

/* For the TMBs from @txn up to those that the last holder had covered. */
static void set_privileged(struct thread *thread, const struct txn *txn, bool privileged)
{
	for (const struct txn *above = standing(txn); above != txn->token_from;
	     above = above->parent) {
		if (above->owner == above && !above->irrevocable)
			machine_set_privileged(&thread->cpu, above->tid, privileged);
	}
}

/* An ancestor's abort may not have reached its descendants yet. */
static bool any_doomed(const struct txn *txn)
{
	for (txn = standing(txn); txn; txn = txn->parent) {
		if (state_of(txn->tid) & HTMEMU_ABT || core_load(&txn->stop))
			return true;
	}
	return false;
}

static bool take_locked(struct thread *thread, struct txn *txn)
{
	txn->token_from = token_holder;
	core_store(&token_holder, txn);
	/* The fence pairs with the one in a begin. */
	core_fence();
	set_privileged(thread, txn, true);

	for (unsigned int round = 0; !any_doomed(txn); wait_once(&round)) {
		if (clear_the_way(thread, txn)) {
			txn->serial = true;
			return true;
		}
	}
	set_privileged(thread, txn, false);
	core_store(&token_holder, txn->token_from);
	return false;
}

bool token_take(struct thread *thread, struct txn *txn)
{
	for (unsigned int round = 0; !is_lost(txn); wait_once(&round)) {
		bool allowed, taken;

		if (!spin_trylock(&token_lock))
			continue;
		/* Another of its tasks may have been quicker. */
		allowed = txn->serial || token_allows_child(txn->parent);
		taken = allowed && (txn->serial || take_locked(thread, txn));
		spin_unlock(&token_lock);
		if (allowed)
			return taken;
		if (txn->owner && core_load(&txn->irrevocable))
			return true;
	}
	return false;
}

void token_give_back(struct thread *thread, struct txn *txn)
{
	struct txn *parent = txn->parent;

	if (txn->irrevocable) {
		core_store(&token_holder, parent);
		return;
	}
	/* Its own TMB, if it had one, has ended. */
	txn->owner = NULL;
	set_privileged(thread, txn, false);
	core_store(&token_holder, txn->token_from);
}

void token_restart(void)
{
	token_lock = fate_lock = 0;
	token_holder = current->txn;
}

static void mark_irrevocable(struct thread *thread, struct txn *txn, enum htmemu_irrevocable why)
{
	struct htmemu_insn insn = {
		.op = HTMEMU_OP_SET_IRREVOCABLE,
		/* Running natively, it can keep plain code out only by keeping all pages closed. */
		.arg = guarding() && options.isolation == ISOLATION_STRONG ? HTMEMU_TRAPPING : 0,
	};

	count(&thread->cpu, COUNT_IRREVOCABLE + why);
	if (txn->traced.id)
		trace_irrevocable(&thread->tracer, why);
	for (; txn && !txn->irrevocable; txn = txn->parent) {
		insn.tid = txn->tid;
		if (txn->owner == txn)
			machine_do(&thread->cpu, insn);
		txn->serial = true;
		txn->why_irrevocable = why;
		core_store(&txn->irrevocable, true);
	}
}

static bool try_irrevocable(struct thread *thread, struct txn *txn, enum htmemu_irrevocable why)
{
	bool healthy;

	if (thread->policy->run_alone ? !thread->policy->run_alone(thread, txn) :
					!core_load(&txn->serial) && !token_take(thread, txn))
		return false;
	spin_lock(&fate_lock);
	healthy = !any_doomed(txn);
	if (healthy && !txn->irrevocable)
		mark_irrevocable(thread, txn, why);
	spin_unlock(&fate_lock);
	return healthy;
}

NOINLINE void txn_become_irrevocable(struct thread *thread, enum htmemu_irrevocable why,
				     uintptr_t ip)
{
	struct txn *txn = thread->txn;

	if (txn->ops && txn->ops->refuse)
		txn->ops->refuse(thread, ip);
	/* A thread that it starts has to be kept from its lines. */
	if (watching)
		expect_company(thread);
	thread->tracer.ip = ip;
	bounce_settle(thread);
	if (txn->attempt.flags & BEGIN_BARE) {
		txn->attempt.flags &= ~BEGIN_BARE;
		count(&thread->cpu, COUNT_IRREVOCABLE + why);
	}
	if (!core_load(&txn->irrevocable) && !try_irrevocable(thread, txn, why)) {
		/* The next attempt may take another path, so it has to stay revocable. */
		__sync_fetch_and_or(&txn->attempt.flags, BEGIN_SERIAL);
		txn_abort(thread, HTMEMU_ABORT_ANCESTOR);
	}
	thread->solo = false;
	lazy_fall_silent(&thread->cache.filled, txn->tid);
	if (thread->policy->buffering)
		thread->policy->buffering->write_back(thread);
	if (!guarding())
		return;
	if (options.isolation == ISOLATION_STRONG)
		access_seal(thread);
	else if (machine.fd < 0)
		pages_try_open();
}

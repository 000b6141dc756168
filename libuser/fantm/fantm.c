// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * FaNTM, from Algorithms 1 and 2 of "Making Nested Parallel Transactions Practical using
 * Lightweight Hardware Support".
 *
 * Versions are eager. A writer aborts the line's readers, and is itself nacked by another writer.
 *
 * Undoing and merging make no requests: the lines are already held. So neither can be nacked, which
 * is the cure for both deadlocks of section 4.3.
 */
#include "runtime/contest.h"

/* Nacks in a row after which the ancestors that may be part of a livelock are doomed (4.2). */
#define DOOM_PERIOD 4

/*
 * How many rounds a nacked requester waits before it aborts. One that holds no line exclusively
 * keeps nobody waiting, and can afford more. Of two writers, one must give up first.
 */
static unsigned int patience(const struct txn *txn, uint32_t holder)
{
	if (!txn->parent && sig_is_empty(&tmb_of(txn->tid)->sig[HTMEMU_WRITE]))
		return WAIT_SPINS + WAIT_YIELDS / 8;
	return txn->tid < holder ? WAIT_SPINS : WAIT_SPINS / 4;
}

/* Asking again is pointless until the holder ends, or is aborted. */
static void wait_for_change(struct thread *thread, uint32_t holder, unsigned int *round)
{
	uint64_t state = state_of(holder);

	do {
		wait_once(round);
		abort_if_doomed(thread);
	} while (*round % 16 && state & HTMEMU_ACT && state_of(holder) == state);
}

static __attribute__((noinline)) void contend(struct thread *thread, uintptr_t line,
					      enum htmemu_access access)
{
	unsigned int round = 0;
	bool nacked = false;
	uint32_t response;

	while ((response = machine_fetch(&thread->cpu, thread->tid, line, access)) != HTMEMU_ACK) {
		uint32_t holder = HTMEMU_RESPONDER(response);

		lazy_stop(&thread->cache.filled, true);
		if (HTMEMU_VERDICT(response) == HTMEMU_NACK) {
			if (!nacked)
				count(&thread->cpu, COUNT_NACKS);
			nacked = true;
			/* Plain code holds a line for one instruction only. */
			if (round >= patience(thread->txn, holder) &&
			    !(state_of(holder) & HTMEMU_PLAIN))
				machine_doom(&thread->cpu, thread->tid, state_of(thread->tid),
					     holder, HTMEMU_ABORT_NACKED);
		}
		wait_for_change(thread, holder, &round);
	}
}

static void acquire_to_read(struct thread *thread, uintptr_t line)
{
	request_or_contend(thread, line, HTMEMU_READ, contend);
}

static FLATTEN void acquire_to_write(struct thread *thread, uintptr_t line)
{
	request_or_contend(thread, line, HTMEMU_WRITE, contend);
}

/* The highest ancestor that is not also the holder's has lines that the holder may be after. */
static void break_livelock(struct thread *thread, uint32_t holder)
{
	struct txn *highest = NULL;

	for (struct txn *txn = thread->txn; txn; txn = txn->parent) {
		if (tid_in(tmb_of(holder)->fv, txn->tid) || state_is_privileged(state_of(txn->tid)))
			break;
		highest = txn;
	}
	if (highest && state_of(holder) & HTMEMU_ACT) {
		txn_stop(thread, highest, HTMEMU_ABORT_LIVELOCK, holder);
		abort_if_lost(thread);
	}
}

static void back_off(struct thread *thread, struct attempt *attempt, enum htmemu_abort cause,
		     uint32_t ctid)
{
	attempt->nacks = cause == HTMEMU_ABORT_NACKED ? attempt->nacks + 1 : 0;
	if (attempt->nacks && attempt->nacks % DOOM_PERIOD == 0)
		break_livelock(thread, ctid);
	/* An ancestor may hold what the holder needs, so a child cannot wait long. */
	if (cause == HTMEMU_ABORT_NACKED || cause == HTMEMU_ABORT_LIVELOCK)
		wait_for_end_of(ctid, WAIT_SPINS + (thread->txn ? WAIT_YIELDS / 8 : WAIT_YIELDS));
	back_off_randomly(thread, attempt);
}

const struct policy fantm_policy = {
	.self_contained = true,
	.is_passive = true,
	.acquire = { [HTMEMU_READ] = acquire_to_read, [HTMEMU_WRITE] = acquire_to_write },
	.version = eager_version,
	.commit = eager_commit,
	.rollback = eager_rollback,
	.back_off = back_off,
};

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * htm_begin() in Fractal's order. A transaction is a task in an unordered domain: its parent's, or
 * the root. Its tiebreaker is the cycle at which it began, and in every conflict the earlier virtual
 * time wins. So waits go from later to earlier, and there is no deadlock to break.
 *
 * Its thread runs on natively after the commit, so it cannot wait in a commit queue, and gains
 * nothing from forwarded data. A later requester therefore waits until the holder has ended.
 */
#include "runtime/contest.h"

/* An earlier reader may be spinning until the line changes. It loses after some 10 ms. */
#define READER_PATIENCE (WAIT_SPINS + WAIT_YIELDS + 40)

static struct {
	uint64_t cycle;
} __attribute__((aligned(HTMEMU_LINE_SIZE))) began[HTMEMU_NR_TIDS];

static void begin(struct thread *thread UNUSED, struct txn *txn)
{
	/* The parent may have begun on a CPU whose clock is ahead. */
	uint64_t now = cycles(), least = txn->parent ? began[txn->parent->tid].cycle + 1 : 0;

	if (txn->owner == txn)
		core_store(&began[txn->tid].cycle, now > least ? now : least);
}

/* The first tiebreaker in which the virtual time of @tid differs from that of @other. */
static unsigned __int128 tiebreaker_apart(uint32_t tid, uint32_t other)
{
	unsigned __int128 first = ~(unsigned __int128)0;
	uint32_t ancestor;

	for (uint32_t word = 0; word < core_nr_words(&machine.core); word++) {
		uint64_t unshared = core_load(&tmb_of(tid)->fv[word]) &
				    ~core_load(&tmb_of(other)->fv[word]);

		for_each_tid(ancestor, word, unshared) {
			unsigned __int128 cycle = core_load(&began[ancestor].cycle);

			if (cycle * HTMEMU_NR_TIDS + ancestor < first)
				first = cycle * HTMEMU_NR_TIDS + ancestor;
		}
	}
	return first;
}

static bool must_wait_for(const struct contest *contest, uint32_t holder, uint64_t state)
{
	uint32_t tid = contest->thread->tid;

	if (state & HTMEMU_ABT || !(state & HTMEMU_ACT))
		return false;
	if (state_is_privileged(state))
		return true;
	if (contest->round >= READER_PATIENCE && !machine_has_written(holder, contest->line))
		return false;
	return tiebreaker_apart(holder, tid) < tiebreaker_apart(tid, holder);
}

/*
 * True if the line is the requester's. Nobody is aborted while it would have to wait anyway. Once it
 * has won, a later transaction that seems to hold the line is only waiting for it, and is spared.
 */
static bool settle(struct contest *contest)
{
	bool all_doomed = true, undone = true;
	uint32_t holder;

	for_each_in(holder, &contest->holders) {
		if (must_wait_for(contest, holder, state_of(holder))) {
			contest_nack(contest, holder);
			return false;
		}
	}
	for_each_in(holder, &contest->holders) {
		uint64_t state = state_of(holder);

		if (!(state & HTMEMU_ACT))
			continue;
		if (must_wait_for(contest, holder, state))
			return false;
		if (contest->won && !(state & HTMEMU_ABT))
			continue;
		all_doomed &= contest_abort(contest, holder, state, HTMEMU_ABORT_CONFLICT);
		undone &= !tmb_may_have_stores(tmb_of(holder));
	}
	contest->won = all_doomed;
	return all_doomed && undone;
}

static void contend(struct thread *thread, uintptr_t line, enum htmemu_access access)
{
	contest_until(thread, line, access, settle);
}

static void acquire_to_read(struct thread *thread, uintptr_t line)
{
	request_or_contend(thread, line, HTMEMU_READ, contend);
}

static void acquire_to_write(struct thread *thread, uintptr_t line)
{
	request_or_contend(thread, line, HTMEMU_WRITE, contend);
}

/* One that lost a conflict will wait its turn anyway. */
static void back_off(struct thread *thread, struct attempt *attempt, enum htmemu_abort cause,
		     uint32_t ctid UNUSED)
{
	if (cause != HTMEMU_ABORT_CONFLICT)
		back_off_randomly(thread, attempt);
}

const struct policy fractal_policy = {
	.tmb_flags = HTMEMU_ORDERED,
	.begin = begin,
	.acquire = { [HTMEMU_READ] = acquire_to_read, [HTMEMU_WRITE] = acquire_to_write },
	.version = eager_version,
	.commit = eager_commit,
	.rollback = eager_rollback,
	.back_off = back_off,
};

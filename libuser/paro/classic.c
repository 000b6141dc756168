// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The rules of the three policies that Figure 10 compares with relaxed ordering. */
#include "paro.h"

/* A writer is starving once readers have cost it this many attempts, or rounds of waiting. */
#define STARVING_FAILURES 2
#define STARVING_ROUNDS (WAIT_SPINS + WAIT_YIELDS)

static enum verdict requester_wins(const struct request *request UNUSED,
				   const struct rival *rival UNUSED)
{
	return VERDICT_ABORT_RIVAL;
}

static bool is_starving(const struct request *request)
{
	return request->contest.thread->txn->owner->attempt.failures >= STARVING_FAILURES ||
	       request->contest.round >= STARVING_ROUNDS;
}

/* Here an edge of the graph means that its later end is stalled. */
static enum verdict requester_stalls(const struct request *request, const struct rival *rival)
{
	if (!rival->wrote && is_starving(request)) {
		count(&request->contest.thread->cpu, COUNT_STARVING);
		return VERDICT_ABORT_RIVAL;
	}
	return precedes(request->tid, rival->tid) ? VERDICT_CYCLE_ABORTS_SELF : VERDICT_STALL;
}

/* A store that is not buffered cannot be put off until the commit. */
static enum verdict committer_wins(const struct request *request, const struct rival *rival)
{
	if (rival->wrote_in_place || (request->in_place && is_write(request)))
		return VERDICT_ABORT_RIVAL;
	return VERDICT_IGNORE;
}

/* A holder that is closed may be past its commit point. If not, it has been doomed too. */
static bool clear_line(struct contest *contest)
{
	bool clear = true;
	uint32_t holder;

	if (!contest_probe(contest))
		return true;
	for_each_in(holder, &contest->holders) {
		uint64_t state = state_of(holder);

		if (!(state & HTMEMU_ACT))
			continue;
		if (!contest_abort(contest, holder, state, HTMEMU_ABORT_CONFLICT) ||
		    core_load(&nodes[holder].status) == STATUS_CLOSED)
			clear = false;
		else
			overtake(contest->thread->tid, holder);
	}
	return clear;
}

/* Whoever asks for one of these lines from now on finds the committer closed, and waits. */
static void abort_all_rivals(struct thread *thread, const struct version_cache *cache)
{
	for (const struct line_slot *old = cache->olds; old; old = old->older) {
		struct contest contest = { .thread = thread,
					   .line = old->line,
					   .access = HTMEMU_WRITE };

		if (!old->version || machine_unopposed(thread->tid, old->line, HTMEMU_WRITE))
			continue;
		abort_if_doomed(thread);
		while (!clear_line(&contest))
			contest_wait(&contest);
	}
}

static const struct rules wins = { .judge = requester_wins };
static const struct rules stalls = { .judge = requester_stalls };
static const struct rules lazy = { .judge = committer_wins, .before_commit = abort_all_rivals };

const struct policy requester_wins_policy = POLICY_WITH(&wins);
const struct policy requester_stalls_policy = POLICY_WITH(&stalls);
const struct policy committer_wins_policy = POLICY_WITH(&lazy);

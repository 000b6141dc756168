// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The moves that contest.h offers. */
#include "contest.h"

bool contest_probe(struct contest *contest)
{
	struct thread *thread = contest->thread;

	return machine_probe(&thread->cpu, thread->tid, contest->line, contest->access,
			     &contest->holders);
}

bool contest_abort(struct contest *contest, uint32_t holder, uint64_t state,
		   enum htmemu_abort cause)
{
	struct thread *thread = contest->thread;

	if (state & HTMEMU_ABT)
		return true;
	if (state_is_privileged(state))
		return false;
	if (unlikely(thread->tracer.on))
		return trace_doom(&thread->tracer, contest->line, contest->access, holder, state,
				  cause);
	return machine_doom(&thread->cpu, holder, state, thread->tid, cause);
}

bool contest_stop(struct contest *contest, struct txn *victim, enum htmemu_abort cause)
{
	struct thread *thread = contest->thread;

	if (unlikely(thread->tracer.on) && contest->line && victim->traced.id &&
	    !txn_is_lost(victim))
		trace_stop(&thread->tracer, contest->line, contest->access, &victim->traced);
	return txn_stop(thread, victim, cause, thread->tid);
}

void contest_nack(struct contest *contest, uint32_t holder)
{
	struct tracer *tracer = &contest->thread->tracer;

	if (unlikely(tracer->on))
		trace_nack(tracer, contest->line, contest->access, holder);
	if (!contest->nacked)
		count(&contest->thread->cpu, COUNT_NACKS);
	contest->nacked = true;
}

void contest_wait(struct contest *contest)
{
	wait_once(&contest->round);
	abort_if_lost(contest->thread);
}

void contest_until(struct thread *thread, uintptr_t line, enum htmemu_access access,
		   bool (*settle)(struct contest *contest))
{
	struct contest contest = { .thread = thread, .line = line, .access = access };

	lazy_stop(&thread->cache.filled, true);
	for (uint64_t before = 0;; contest_wait(&contest)) {
		uint64_t merges = core_load(&machine.core.state->merges);

		contest.won &= merges == before;
		before = merges;
		if (!contest_probe(&contest))
			return;
		/* A holder that has ended since may have left the line to its parent. */
		if (settle(&contest) && core_load(&machine.core.state->merges) == merges)
			return;
	}
}

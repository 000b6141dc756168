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
	return machine_doom(&thread->cpu, holder, state, thread->tid, cause);
}

void contest_nack(struct contest *contest, uint32_t holder)
{
	(void)holder;
	if (!contest->nacked)
		count(&contest->thread->cpu, COUNT_NACKS);
	contest->nacked = true;
}

void contest_wait(struct contest *contest)
{
	wait_once(&contest->round);
	abort_if_lost(contest->thread);
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The moves that contest.h offers. */
#include "contest.h"

/* For each TMB, the request that it is waiting with, or 0. */
static uintptr_t waiting_for[HTMEMU_NR_TIDS];

static uintptr_t notice(uintptr_t line, enum htmemu_access access)
{
	return line + 1 + access;
}

void contest_withdraw(const struct thread *thread)
{
	if (waiting_for[thread->tid])
		(void)__atomic_exchange_n(&waiting_for[thread->tid], 0, __ATOMIC_SEQ_CST);
}

static bool only_waits(const struct contest *contest, uint32_t tid)
{
	uintptr_t line = contest->line, wanted = core_load(&waiting_for[tid]);

	if (wanted == notice(line, HTMEMU_READ))
		return !machine_has_written(tid, line);
	return wanted == notice(line, HTMEMU_WRITE) &&
	       (contest->access == HTMEMU_READ || !machine_has_read(tid, line));
}

bool contest_probe(struct contest *contest)
{
	struct thread *thread = contest->thread;
	bool any = false;
	uint32_t tid;

	contest_withdraw(thread);
	machine_probe(&thread->cpu, thread->tid, contest->line, contest->access, &contest->holders);
	for_each_in(tid, &contest->holders) {
		if (only_waits(contest, tid))
			contest->holders.words[tid / 64] &= ~tid_bit(tid);
		else
			any = true;
	}
	return any;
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
	if (contest->thread->request_is_new)
		core_store(&waiting_for[contest->thread->tid],
			   notice(contest->line, contest->access));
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
	for (;; contest_wait(&contest)) {
		uint64_t merges = core_load(&machine.core.state->merges);

		if (!contest_probe(&contest))
			return;
		/* A holder that has ended since may have left the line to its parent. */
		if (settle(&contest) && core_load(&machine.core.state->merges) == merges)
			return;
	}
}

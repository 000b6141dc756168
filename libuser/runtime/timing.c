// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Where the threads' time goes, under --timing. Time spent waiting is taken out of each phase. */
#include "runtime.h"

#define CALIBRATION_NS 500000
#define RATE_SHIFT 24

static uint64_t ns_per_cycle;

void timing_start(void)
{
	uint64_t began = now_ns(), first = cycles(), ns;

	do
		ns = now_ns() - began;
	while (ns < CALIBRATION_NS);
	ns_per_cycle = (ns << RATE_SHIFT) / (cycles() - first);
}

static void account(struct thread *thread, enum counter counter, uint64_t spent)
{
	count_by(&thread->cpu, counter, (unsigned __int128)spent * ns_per_cycle >> RATE_SHIFT);
}

NOINLINE void timing_switch(struct thread *thread, enum phase phase)
{
	static const enum counter counters[] = {
		[PHASE_PLAIN] = COUNT_PLAIN_NS,
		[PHASE_COMMIT] = COUNT_COMMIT_NS,
		[PHASE_ROLLBACK] = COUNT_ROLLBACK_NS,
		[PHASE_BACK_OFF] = COUNT_BACK_OFF_NS,
	};
	struct timing *timing = &thread->timing;
	uint64_t now = cycles(),
		 spent = timing->since && now > timing->since ? now - timing->since : 0;

	if (timing->phase != PHASE_PLAIN && timing->phase != PHASE_BACK_OFF) {
		uint64_t stalled = cycles_waited < spent ? cycles_waited : spent;

		account(thread, COUNT_STALLED_NS, stalled);
		spent -= stalled;
	}
	if (timing->phase == PHASE_WORK)
		timing->work += spent;
	else
		account(thread, counters[timing->phase], spent);
	cycles_waited = 0;
	timing->since = now;
	timing->phase = phase;
}

void timing_settle(struct thread *thread, uint64_t work_before, bool useful)
{
	struct timing *timing = &thread->timing;

	account(thread, useful ? COUNT_COMMITTED_NS : COUNT_ABORTED_NS, timing->work - work_before);
	timing->work = work_before;
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Taking turns, when threads outnumber CPUs. One that is preempted in a transaction keeps its lines,
 * and every request has to look at its TMB. So once that has been seen, threads give up the CPU
 * between transactions, with their TIDs, before the scheduler takes it. Nobody waits for a turn.
 */
#include "runtime.h"

/* About 0.3 ms, and so well within a time slice. */
#define TURN_CYCLES (1 << 20)

static unsigned int nr_cpus;

void crowd_start(void)
{
	nr_cpus = usable_cpus();
}

/* The caller has a CPU, and no transaction. */
static bool somebody_is_preempted(void)
{
	unsigned int running = 0;

	for (unsigned int i = 0; i < core_load(&nr_threads); i++)
		running += !!core_load(&threads[i]->txn);
	return running >= nr_cpus;
}

NOINLINE void crowd_give_way(struct thread *thread)
{
	uint64_t now;

	if (core_load(&nr_threads) <= nr_cpus)
		return;
	now = cycles();
	if (now - thread->turn_began < TURN_CYCLES)
		return;
	if (cpu_is_wanted || somebody_is_preempted()) {
		thread_free_tids(thread);
		sys(sched_yield, 0);
	}
	thread->turn_began = cycles();
	cpu_is_wanted = thread->turn_began - now > TURN_CYCLES / 2;
}

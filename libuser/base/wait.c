// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The only places where a thread waits for another. */
#include <linux/futex.h>
#include <linux/membarrier.h>
#include <time.h>

#include "base.h"

#define MAX_SLEEP_US 1000

/* Together some 30 us. Each of these rounds is about as long as a yield that finds nobody. */
#define LONG_SPINS 64
#define PAUSES_PER_LONG_SPIN 24

__thread uint64_t cycles_waited;
__thread bool cpu_is_wanted;

static void wait_in_round(unsigned int now)
{
	if (now < WAIT_SPINS) {
		__asm__ volatile("pause" ::: "memory");
	} else if (cpu_is_wanted && now < WAIT_SPINS + LONG_SPINS) {
		for (unsigned int i = 0; i < PAUSES_PER_LONG_SPIN; i++)
			__asm__ volatile("pause" ::: "memory");
	} else if (now < WAIT_SPINS + WAIT_YIELDS) {
		sys(sched_yield, 0);
	} else {
		unsigned int us = 10 * (now - WAIT_SPINS - WAIT_YIELDS + 1);
		struct timespec nap = { .tv_nsec = 1000L *
						   (us < MAX_SLEEP_US ? us : MAX_SLEEP_US) };

		sys(nanosleep, &nap, NULL);
	}
}

void wait_once(unsigned int *round)
{
	uint64_t began = options.timing ? cycles() : 0;

	wait_in_round((*round)++);
	if (began)
		cycles_waited += cycles() - began;
}

void sleep_on(const uint32_t *word, uint32_t value)
{
	sys(futex, word, FUTEX_WAIT_PRIVATE, value, NULL);
}

void wake(const uint32_t *word, int count)
{
	sys(futex, word, FUTEX_WAKE_PRIVATE, count);
}

void fence_all_threads(void)
{
	if (sys(membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED))
		die("membarrier() has stopped working; allow it in the seccomp policy");
}

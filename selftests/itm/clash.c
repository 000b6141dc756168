// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* One conflict between two blocks, for programs.sh. It knows nothing of htmemu. */
#include <pthread.h>
#include <sched.h>
#include <sys/mman.h>

enum stage {
	START,
	READ,
	WRITTEN
};

long pair[8] __attribute__((aligned(64)));

/* Each thread has the address in its own frame, since a global might be on a closed page. */
static __attribute__((transaction_pure, noinline)) void reach(int *stage, enum stage next)
{
	__sync_val_compare_and_swap(stage, next - 1, next);
}

static __attribute__((transaction_pure, noinline)) void wait_for(int *stage, enum stage wanted)
{
	while (__atomic_load_n(stage, __ATOMIC_ACQUIRE) < (int)wanted)
		sched_yield();
}

static __attribute__((transaction_safe, noinline)) long load(void)
{
	return pair[0]; /* [load] */
}

static __attribute__((transaction_safe, noinline)) void store(int *stage)
{
	pair[1] = 1; /* [store] */
	reach(stage, WRITTEN);
}

static void *write_pair(void *stage)
{
	wait_for(stage, READ);
	__transaction_atomic /* [writer] */
	{
		store(stage);
	}
	return NULL;
}

int main(void)
{
	int *stage = mmap(NULL, sizeof(*stage), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS,
			  -1, 0);
	pthread_t writer;
	long seen;

	pthread_create(&writer, NULL, write_pair, stage);
	__transaction_atomic /* [reader] */
	{
		seen = load();
		reach(stage, READ);
		wait_for(stage, WRITTEN);
	}
	pthread_join(writer, NULL);
	return seen || pair[1] != 1;
}

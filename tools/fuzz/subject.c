// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A few events of most kinds, for seeds that are small enough to mutate well. */
#include <htmemu/htm.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

static long global __attribute__((aligned(64)));
static pthread_barrier_t meeting __attribute__((aligned(64)));

/* Only the first attempt waits, so that the other thread meets its line. */
static void linger(void *arg)
{
	static __thread void *last;

	if (last == arg)
		return;
	last = arg;
	pthread_barrier_wait(&meeting);
	usleep(300);
}

static void *rival(void *value)
{
	pthread_barrier_wait(&meeting);
	htm_begin();
	++*(long *)value;
	htm_commit();
	return NULL;
}

static void collide(long *value)
{
	pthread_t thread;

	if (pthread_create(&thread, NULL, rival, value))
		exit(EXIT_FAILURE);
	htm_begin();
	if (*(volatile long *)value >= 0)
		htm_escape(linger, value);
	++*value;
	if (htm_begin() != HTM_CANCELLED)
		htm_cancel();
	htm_commit();
	pthread_join(thread, NULL);
}

int main(void)
{
	long *block = calloc(1, sizeof(*block));

	if (!block)
		return EXIT_FAILURE;
	pthread_barrier_init(&meeting, NULL, 2);
	collide(&global);
	collide(block);
	htm_begin();
	htm_become_irrevocable();
	htm_commit();
	free(block);
	return EXIT_SUCCESS;
}

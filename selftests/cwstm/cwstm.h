/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What the tests of the cwstm policy share. Each test is a process, so counters start at zero. */
#ifndef SELFTESTS_CWSTM_H
#define SELFTESTS_CWSTM_H

#include "../lib/test.h"

struct handed {
	void (*fn)(void *arg);
	void *arg;
	int started, done; /* points */
};

static inline void run_handed(void *arg)
{
	const struct handed handed = *(struct handed *)arg;

	pass(handed.started);
	handed.fn(handed.arg);
	pass(handed.done);
}

/* Spawns fn(arg), and waits for a thief to have run it, but does not join. */
static inline void have_stolen(void (*fn)(void *arg), void *arg)
{
	struct handed handed = { fn, arg, fresh_point(), fresh_point() };

	htm_spawn(run_handed, &handed);
	await(handed.done, 1);
}

/* Spawns fn(arg), and returns once a thief has begun it. */
static inline void start_stolen(void (*fn)(void *arg), void *arg)
{
	struct handed handed = { fn, arg, fresh_point(), fresh_point() };

	htm_spawn(run_handed, &handed);
	await(handed.started, 1);
}

static inline void bump(void *line)
{
	((struct line *)line)->value++;
}

static inline void bump_in_child(void *line)
{
	htm_begin();
	bump(line);
	htm_commit();
}

/* Long enough for a thread that waits meanwhile to give up spinning, and sleep. */
static inline void dawdle(void)
{
	for (int i = 0; i < 100; i++)
		nap_unseen();
}

#endif

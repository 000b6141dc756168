/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * What a test of tasks includes. Each test is a new process, so its counters start at zero.
 *
 * To force speculation, the earliest task of an ordered run waits at a point. It is never aborted,
 * and the other worker runs ahead meanwhile.
 */
#ifndef SELFTESTS_FRACTAL_H
#define SELFTESTS_FRACTAL_H

#include <err.h>

#include <htmemu/tasks.h>

#include "test.h"

#define TASK(name) static void name(uint64_t timestamp __maybe_unused, void *arg __maybe_unused)

/* The first of a range of points, far beyond those that fresh_point() reaches in these tests. */
#define POINT_ARRAY 4096

#define NEED_TWO_WORKERS()                                           \
	do {                                                         \
		if (option_number("workers") < 2)                    \
			SKIP(return, "one worker never runs ahead"); \
	} while (0)

static inline long option_number(const char *name)
{
	return strtol(htm_option(name), NULL, 0);
}

/* Unlike an assertion, this may be used in a task. */
static inline void must(int result)
{
	if (result)
		errx(EXIT_FAILURE, "unexpected error: %s", strerror(-result));
}

/* The same, but leaves the test to go on and to check that this point is still zero. */
#define WRONG_LINE (NR_NAMED_POINTS - 1)
#define expect_result(expected, call) ((call) == (expected) ? (void)0 : note(WRONG_LINE, __LINE__))

static inline void enqueue(htm_task_fn *fn, uint64_t timestamp)
{
	must(htm_enqueue(HTM_HERE, fn, timestamp, NULL));
}

/* Runs the functions as tasks, at timestamps 0, 1 and so on. */
#define run_in_order(...)                                        \
	do {                                                     \
		htm_task_fn *fns_[] = { __VA_ARGS__ };           \
                                                                 \
		for (size_t i_ = 0; i_ < ARRAY_SIZE(fns_); i_++) \
			enqueue(fns_[i_], i_);                   \
		must(htm_run_tasks(HTM_ORDERED32));              \
	} while (0)

static inline void await_count(const char *counter, long value)
{
	while (htm_counter(counter) < value)
		yield_unseen();
}

/* Like await_abort(), but slow to notice. */
static inline void stall_until_aborted(void)
{
	for (int never = fresh_point();;)
		stall_until(never, 1);
}

/* The order in which tasks appear to have run. All that use one conflict. */
struct trail {
	long length;
	char text[248];
} __attribute__((aligned(LINE_BYTES)));

static inline void mark(struct trail *trail, char letter)
{
	trail->text[trail->length++] = letter;
}

#endif

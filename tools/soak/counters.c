// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The shortest transactions that there are, at the highest rate, and threads that run only a few. */
#include <err.h>
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#include "soak.h"

#define HOT_CELLS 3
#define BURST 16

/* The values that increments find are tickets: each must be handed out once. */
static void take_one(unsigned int cell, struct tally *tally)
{
	long ticket;

	htm_begin();
	ticket = cells[cell].value++;
	htm_commit();
	tally->added[cell]++;
	tally->tickets += ticket;
}

/* Threads take two lines in either order, which makes cycles. */
static void take_two(unsigned int first, unsigned int second, struct tally *tally)
{
	long tickets;

	htm_begin();
	tickets = cells[first].value++;
	tickets += cells[second].value++;
	htm_commit();
	tally->added[first]++;
	tally->added[second]++;
	tally->tickets += tickets;
}

/* A reader of one line and writer of another, which must see what its thread has committed. */
static void peek_and_take(unsigned int seen, unsigned int cell, struct tally *tally)
{
	long value, ticket;

	htm_begin();
	value = cells[seen].value;
	ticket = cells[cell].value++;
	htm_commit();
	if (value < tally->added[seen])
		wrong("cell %u is %ld, after one thread added %ld", seen, value,
		      tally->added[seen]);
	tally->added[cell]++;
	tally->tickets += ticket;
}

static void count(uint64_t seed, struct tally *tally)
{
	unsigned int hot = nr_cells < HOT_CELLS ? nr_cells : HOT_CELLS;
	unsigned int first = draw(&seed, hot), second = draw(&seed, hot);
	unsigned int kind = draw(&seed, 3);

	for (int i = 0; i < BURST; i++) {
		if (kind == 0)
			take_one(first, tally);
		else if (kind == 1)
			take_two(first, second, tally);
		else
			peek_and_take(first, second, tally);
	}
}

static void check_tickets(struct tally *total)
{
	unsigned long expected = 0;

	for (int i = 0; i < HOT_CELLS; i++)
		expected += total->added[i] * (total->added[i] - 1) / 2;
	if (total->tickets != expected)
		wrong("the tickets add up to %lu, not %lu", total->tickets, expected);
}

struct errand {
	uint64_t seed;
	struct tally *tally;
};

static void *run_errand(void *arg)
{
	const struct errand *errand = arg;

	count(errand->seed, errand->tally);
	return NULL;
}

static void count_in_new_thread(uint64_t seed, struct tally *tally)
{
	struct errand errand = { seed, tally };
	pthread_t thread;

	errno = pthread_create(&thread, NULL, run_errand, &errand);
	if (errno)
		err(EXIT_FAILURE, "cannot start a thread");
	pthread_join(thread, NULL);
}

const struct scene counters_scene = { "counters", count, check_tickets };
const struct scene churn_scene = { "churn", count_in_new_thread, check_tickets };

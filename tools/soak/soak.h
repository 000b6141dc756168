/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * A soak is a series of epochs. In each, new threads repeat the steps of one scene until told to
 * stop, and then the scene compares the shared data with what the threads say that they committed.
 *
 * A doomed transaction may see anything, so what a transaction sees is judged after its commit.
 */
#ifndef SOAK_H
#define SOAK_H

#include <stdbool.h>
#include <stdint.h>

#include <htmemu/htm.h>

#define OWN_LINE __attribute__((aligned(64)))
#define MAX_THREADS 8
#define CELLS 16

struct cell {
	long value;
} OWN_LINE;

/* What one thread has committed. Only that thread writes to it, outside transactions. */
struct tally {
	long added[CELLS];
	unsigned long tickets;
} OWN_LINE;

struct scene {
	const char *name;
	/* All that the step does follows from @seed. */
	void (*step)(uint64_t seed, struct tally *tally);
	/* Optional. Runs when the threads have ended, before the cells are compared with @total. */
	void (*finish)(struct tally *total);
};

extern const struct scene counters_scene, nesting_scene, children_scene, barriers_scene, heap_scene,
	tasks_scene, churn_scene;

/* They are 0 when an epoch starts. It uses the first nr_cells, which is at least 2. */
extern struct cell cells[CELLS];
extern unsigned int nr_cells;

void wrong(const char *format, ...) __attribute__((format(printf, 1, 2), noreturn));

/* A number below @limit, and the next seed. */
static inline uint64_t draw(uint64_t *seed, uint64_t limit)
{
	uint64_t bits = *seed += 0x9e3779b97f4a7c15;

	bits = (bits ^ bits >> 32) * 0xd6e8feb86659fd93;
	bits = (bits ^ bits >> 32) * 0xd6e8feb86659fd93;
	return (bits ^ bits >> 32) % limit;
}

static inline uint64_t new_seed(uint64_t *seed)
{
	return draw(seed, UINT64_MAX);
}

/* Between two different cells. */
struct transfer {
	unsigned int from, to;
	long amount;
};

static inline struct transfer draw_transfer(uint64_t *seed)
{
	struct transfer transfer = { .from = draw(seed, nr_cells) };

	transfer.to = (transfer.from + 1 + draw(seed, nr_cells - 1)) % nr_cells;
	transfer.amount = 1 + draw(seed, 1000);
	return transfer;
}

static inline void make_transfer(struct transfer transfer)
{
	cells[transfer.from].value -= transfer.amount;
	cells[transfer.to].value += transfer.amount;
}

static inline void note_transfer(struct tally *tally, struct transfer transfer)
{
	tally->added[transfer.from] -= transfer.amount;
	tally->added[transfer.to] += transfer.amount;
}

/* For scenes that only transfer: checks in a transaction that the cells add up to 0. */
void audit(void);

#endif

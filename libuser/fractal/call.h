/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What the program asks a task to be. It holds no virtual time, so it can be spilled as it is. */
#ifndef HTMEMU_FRACTAL_CALL_H
#define HTMEMU_FRACTAL_CALL_H

#include <htmemu/tasks.h>

#include "base/base.h"
#include "core/signature.h"

#pragma GCC visibility push(hidden)

#define NR_WORDS (HTM_MAX_ARGS_SIZE / sizeof(uint64_t))

/* What the next attempt owes to those that failed. Each level includes the one before. */
enum caution {
	RUN_AHEAD,
	RUN_IN_TURN, /* wait to be the earliest task */
	RUN_IRREVOCABLY,
};

struct call {
	htm_task_fn *fn;
	uint64_t timestamp;
	uint16_t hint; /* hashed; 0 for none */
	bool by_value; /* the argument points to a copy of @words, instead of being the first */
	uint8_t caution;
	uint8_t failures, signals;
	uint64_t words[NR_WORDS];
};

static inline uint16_t hash_hint(uint64_t hint)
{
	return hint == HTM_NO_HINT ? 0 : line_hash(hint) >> 48 | 1;
}

/* The task may go on to enqueue others in its own domain, up to timestamp @last. */
int enqueue_call(enum htm_where where, const struct call *call, uint64_t last);

/* What the gates call. */
int gate_enqueue_call(enum htm_where where, const struct call *call, uint64_t last);
int gate_htm_enqueue(enum htm_where where, htm_task_fn *fn, uint64_t timestamp, void *arg);
int gate_htm_enqueue_hinted(enum htm_where where, htm_task_fn *fn, uint64_t timestamp, void *arg,
			    uint64_t hint);
uint64_t gate_htm_timestamp(enum htm_where where);
int gate_htm_subdomain(enum htm_order order);
int gate_htm_run_tasks(enum htm_order order);

/* The calls that a domain has spilled, earliest first, and otherwise in order of arrival. */
struct store {
	/* Calls that arrived in order. */
	struct chunk *oldest, *newest;
	unsigned int head, tail;
	/* The others, as a binary heap. */
	struct call *heap;
	size_t heap_count, heap_capacity;
};

/* False if there is no memory. */
bool store_push(struct store *store, const struct call *call, bool ordered);
/* NULL if it is empty. */
const struct call *store_first(const struct store *store);
void store_pop(struct store *store);
/* Of an empty store. */
void store_free(struct store *store);

#pragma GCC visibility pop

#endif

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What waits for a transaction's outcome: blocks to free, and the program's functions to call. */
#ifndef HTMEMU_ACTIONS_H
#define HTMEMU_ACTIONS_H

#include "runtime.h"

#pragma GCC visibility push(hidden)

enum outcome {
	ON_COMMIT, /* of the top-level transaction */
	ON_ABORT,
};

/* The records of a log of blocks. */
struct action {
	struct record record;
	void (*fn)(void *arg); /* NULL for free() */
	bool frees; /* so it comes after those that do not, which may use the block */
};

_Static_assert(sizeof(struct action) <= RECORD_SIZE, "an action is kept in a record");

static inline void action_add(struct thread *thread, enum outcome outcome, void (*fn)(void *arg),
			      void *arg, bool frees)
{
	struct action *action = record_take(&thread->spare_records);

	action->record.address = (uintptr_t)arg;
	action->record.allocated = outcome == ON_ABORT;
	action->fn = fn;
	action->frees = frees;
	log_push(&thread->scope->logs.blocks, action);
}

/* malloc.c. The first is htm_malloc(), and the second frees at once. */
void *block_allocate(size_t size, bool zero, uintptr_t caller);
void block_release(void *block);

#pragma GCC visibility pop

#endif

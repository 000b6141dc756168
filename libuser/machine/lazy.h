/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Lazy reads. A request costs a fence, which is most of the price of a read. But while no unrelated
 * TMB has written anything, every read would be granted, so a thread may just list its lines. It is
 * then the first writer's job to have them put in the read signature, before it snoops.
 *
 *	OFF -> ON	 the reader, which then fences and finds the write signatures empty
 *	ON -> ASKED	 a writer, after the fence that follows its own insert
 *	ON, ASKED -> BUSY -> OFF	whoever moves the list into the signature
 *
 * The reader lists a line, and then checks that it is still ON, with no fence. It answers at its
 * next miss. If it is slow to, the writer supplies the missing fence with membarrier(), and moves
 * the list itself.
 */
#ifndef HTMEMU_LAZY_H
#define HTMEMU_LAZY_H

#include "machine.h"

#pragma GCC visibility push(hidden)

#define LIST_SIZE 512

/* A line may be listed while the count is below the state. */
enum lazy_state {
	LAZY_BUSY = -2,
	LAZY_ASKED = -1,
	LAZY_OFF = 0,
	LAZY_ON = LIST_SIZE - 1,
};

/* The lines that a thread has used since it last emptied the list, if there were no more. */
struct line_list {
	int state; /* enum lazy_state */
	uint32_t tid;
	int first; /* those before it have been requested */

	int count __attribute__((aligned(HTMEMU_LINE_SIZE)));
	int credit; /* what reading lazily has saved of late, less what being asked has cost */
	uintptr_t lines[LIST_SIZE];
};

extern bool lazy_allowed;

/* @wanted only if all requests start in the library, for the module knows nothing of this. */
void lazy_start(bool wanted);
/* Turns @list on for TMB @tid, if that is safe now. */
void lazy_try(struct line_list *list, uint32_t tid);
/* Turns it off. The listed lines are forgotten unless @keep. */
void lazy_stop_now(struct line_list *list, bool keep);
/* For a writer that has inserted its line: turns off the lists of all that are not its family. */
void lazy_stop_others(struct line_list *own, uint32_t tid);

static inline void lazy_stop(struct line_list *list, bool keep)
{
	if (core_load(&list->state) != LAZY_OFF)
		lazy_stop_now(list, keep);
}

/* True if @line may now be read. Translated code does the same inline. */
static inline bool lazy_read(struct line_list *list, uintptr_t line)
{
	int count = list->count;

	if (count >= core_load(&list->state))
		return false;
	list->lines[count] = line;
	core_store(&list->count, count + 1);
	compiler_barrier();
	return count < core_load(&list->state);
}

#pragma GCC visibility pop

#endif

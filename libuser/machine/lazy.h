/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Lazy reads. A request costs a fence, and looks at signatures that other CPUs keep changing. So
 * where it is safe, a thread only lists its lines. It is then a writer's job to have them put in the
 * read signature, before it snoops.
 *
 *	OFF -> ON	 the reader, which then fences and finds no writer that it could miss
 *	ON -> ASKED	 a writer, after the fence that follows its own insert
 *	ON, ASKED -> BUSY -> OFF	whoever moves the list into the signature
 *
 * The reader lists a line, and then checks that it is still ON. It answers at its next miss. If it is
 * slow to, the writer supplies the missing fence with membarrier(), and moves the list itself.
 *
 * A list is of one of two kinds. A *carefree* one costs no fence, but lasts only while no unrelated
 * TMB has written anything. A *careful* one lives beside writers that *announce* their lines in a
 * table of counts: the reader marks the line, fences and looks in the table, and the writer raises
 * the count, fences and looks at the mark. So one sees the other, and neither touches a signature of
 * the other's unless they meet. A writer that does not announce is *silent*, and stops every list.
 */
#ifndef HTMEMU_LAZY_H
#define HTMEMU_LAZY_H

#include "machine.h"

#pragma GCC visibility push(hidden)

#define LIST_SIZE 2048
#define NR_MARKS 4096
#define NR_ANNOUNCEMENTS 16384
#define MAX_ANNOUNCED 512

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

	/* Writers look at this line for every store, so it seldom changes. */
	bool careful __attribute__((aligned(HTMEMU_LINE_SIZE)));
	const uint32_t *announcements; /* for translated code, which has no register for it */

	int count __attribute__((aligned(HTMEMU_LINE_SIZE)));
	int credit
		[2]; /* by @careful: what that kind has saved of late, less what being asked cost */
	bool announcing; /* the thread's TMB is */
	unsigned int nr_announced;
	uintptr_t lines[LIST_SIZE];
	uint16_t announced[MAX_ANNOUNCED];
	uint8_t marks[NR_MARKS] __attribute__((aligned(HTMEMU_LINE_SIZE)));
};

extern bool lazy_allowed;
extern uint32_t announcements[NR_ANNOUNCEMENTS];
/* By TID: all its stores are announced. It stays set between transactions that announce. */
extern bool announcers[HTMEMU_NR_TIDS];

/* @wanted only if all requests start in the library, for the module knows nothing of this. */
void lazy_start(bool wanted);
/* In the child of a fork(), for the one list that is left. */
void lazy_restart(struct line_list *own);
/* Turns @list on for TMB @tid, if that is safe now. */
void lazy_try(struct line_list *list, uint32_t tid);
/* Its halves, for a caller that fences between them anyway. False if there is no second. */
bool lazy_offer(struct line_list *list, uint32_t tid);
void lazy_confirm(struct line_list *list, uint32_t tid);
/* Turns it off. The listed lines are forgotten unless @keep. */
void lazy_stop_now(struct line_list *list, bool keep);
/* For a silent writer that has inserted its line: turns off the lists of all but its family. */
void lazy_stop_others(struct line_list *own, uint32_t tid);
/* The same for one that announces, with the insert. True if the request would meet nobody. */
bool lazy_announce(struct line_list *own, uint32_t tid, uintptr_t line);
/* For a reader that has inserted its line and fenced. It looks at no announcer's signature. */
bool lazy_is_unwritten(uint32_t tid, uintptr_t line);
/* The size of TMB @tid's read set, with the lines that are so far only in the caller's own list. */
uint32_t lazy_count_reads(const struct line_list *own, uint32_t tid);

static inline unsigned int mark_index(uintptr_t address)
{
	return address / LINE_SIZE % NR_MARKS;
}

static inline unsigned int announcement_index(uintptr_t address)
{
	return address / LINE_SIZE % NR_ANNOUNCEMENTS;
}

static inline void lazy_stop(struct line_list *list, bool keep)
{
	if (core_load(&list->state) != LAZY_OFF)
		lazy_stop_now(list, keep);
}

/* Comes before TMB @tid begins. It may stop announcing later, but cannot start. */
static inline void lazy_set_announcing(struct line_list *own, uint32_t tid, bool announcing)
{
	own->announcing = announcing;
	if (unlikely(announcers[tid] != announcing))
		core_store(&announcers[tid], announcing);
}

static inline void lazy_fall_silent(struct line_list *own, uint32_t tid)
{
	if (own->announcing)
		lazy_set_announcing(own, tid, false);
}

/* Once the stores that the thread has announced are final or undone. */
static inline void lazy_withdraw(struct line_list *own)
{
	for (unsigned int i = own->nr_announced; i; i--)
		__sync_fetch_and_sub(&announcements[own->announced[i - 1]], 1);
	own->nr_announced = 0;
	own->announcing = false;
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
	if (list->careful) {
		__sync_fetch_and_or(&list->marks[mark_index(line)], 1);
		if (unlikely(core_load(&announcements[announcement_index(line)])))
			return false;
	}
	return count < core_load(&list->state);
}

#pragma GCC visibility pop

#endif

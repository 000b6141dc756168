/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Lazy access stacks. A line's stack is its entries in one chain of a hash table, newest first. A
 * commit leaves them alone, and so does an abort of a nested transaction: whoever meets an aborted
 * writer puts the old bytes back.
 *
 * An aborted entry stays on its stack until all the old bytes of its lane are back. If it did not,
 * a transaction on another lane could privatize what a dirty line belongs to, having met only the
 * pointer to it. Such a transaction sweeps the lane instead.
 *
 * Each entry is in the holdings of one lane, which alone frees it. Others only unlink it, under its
 * bucket's lock. That lock comes after a lane's dirty lock.
 */
#ifndef HTMEMU_CWSTM_STACKS_H
#define HTMEMU_CWSTM_STACKS_H

#include "tree.h"

#pragma GCC visibility push(hidden)

struct entry {
	struct record record; /* the line, the old bytes of a writer, and when it was made */
	struct vertex *vertex;
	struct entry *next, **link; /* @link is NULL once it is unlinked */
	bool write;
	bool on_stack; /* it is among the stack entries */
	unsigned int strand_depth; /* transactions no deeper than this outlive the memory */
};

struct access {
	struct lane *lane;
	struct vertex *vertex;
	uintptr_t line;
	bool write, on_stack;
	unsigned int strand_depth;
	bool unopposed; /* push it whatever is on the stack */
	/* The outcome. */
	struct entry *entry;
	struct vertex *holder; /* in the way; aborted, if it only has to be swept */
	bool holder_wrote;
};

/* stacks.c. Figure 7, under RCU. False if there is a holder. */
bool stack_access(struct access *access);
/* Puts back the old bytes of @entries, which become readers. */
void stack_restore(const struct log *entries);
void stack_unlink(struct entry *entry);
/* Cleans up all that the lane has aborted. Any thread may. */
void stack_sweep(struct lane *lane);
/* Hands the entry to @owner, which it has committed to. False if it is no longer needed. */
bool stack_promote(struct entry *entry, struct vertex *owner);
/* In the child of a fork(): empties all stacks, whatever other threads were doing to them. */
void stacks_forget(void);

/* collect.c: frees what has completed on the lane, once there is enough of it. */
void collect_if_due(struct lane *lane);

#pragma GCC visibility pop

#endif

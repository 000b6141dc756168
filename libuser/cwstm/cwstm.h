/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * CWSTM: eager updates, with conflicts found in the access stacks and not in the signatures. So a
 * nested transaction needs no TMB, and depth is limited by memory alone. The top level has one, for
 * the token and for code outside transactions.
 *
 * The paper makes each access under its stack's lock. Here a thread goes on using a line through its
 * line cache, which would let the work of a transaction's tasks slip into the midst of its children.
 * So while a transaction has tasks, their accesses belong to stints: children that never abort, and
 * that commit as soon as anyone wants one of their lines.
 */
#ifndef HTMEMU_CWSTM_H
#define HTMEMU_CWSTM_H

#include "runtime/runtime.h"
#include "stacks.h"

#pragma GCC visibility push(hidden)

/* By the index of the thread: the lane that it is running. NULL until it needs one. */
extern struct lane *current_lanes[MAX_THREADS];

static inline struct lane *lane_of(const struct thread *thread)
{
	return current_lanes[thread->cpu.index];
}

/* cwstm.c */
void end_stint(struct thread *thread);

/* conflict.c */
void give_up_turn(struct lane *lane);
/* In the child of a fork(). */
void turns_forget(void);
void cwstm_acquire_to_read(struct thread *thread, uintptr_t line);
void cwstm_acquire_to_write(struct thread *thread, uintptr_t line);
void cwstm_version(struct thread *thread, uintptr_t line, uintptr_t where, uint64_t bytes,
		   void **note);
bool cwstm_run_alone(struct thread *thread, struct txn *txn);

#pragma GCC visibility pop

#endif

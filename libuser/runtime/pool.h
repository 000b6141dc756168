/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The work-stealing pool. */
#ifndef HTMEMU_POOL_H
#define HTMEMU_POOL_H

#include "runtime.h"

#pragma GCC visibility push(hidden)

/* Calls of one function, shared out among the tasks that work on them. */
struct job {
	void (*fn)(void);
	void *arg;
	bool indexed; /* fn(first + i, arg), and not fn(arg) */
	long first;
	unsigned long count;
	unsigned long next;
	long pending; /* its tasks that have not ended */
	struct member *member; /* if it is the work of one member of a team */
};

struct task {
	struct task *older, *newer;
	struct scope *parent;
	struct thread *spawner;
	struct job *job;
	struct job own_job;
	void *mark; /* the policy's */
};

/* pool.c */
void pool_push(struct thread *thread, struct task *task);
/*
 * Takes a task that descends from @scope; any task if @scope is NULL. A thread that waits in a
 * transaction must not bury it under unrelated work, which might in turn wait for it.
 */
struct task *pool_take(struct thread *thread, const struct scope *scope);
/* Takes back the thread's newest task, if @scope spawned it. */
struct task *pool_take_back(struct thread *thread, const struct scope *scope);
/* Has a thread start on the task at once. These threads are apart from the workers. */
void pool_hand_over(struct thread *thread, struct task *task);
/* In the child of a fork(), which has no workers. */
void pool_restart(void);

/* tasks.c */
void task_work(struct thread *thread, struct task *task);
void task_end(struct task *task);

static inline void task_run(struct thread *thread, struct task *task)
{
	task_work(thread, task);
	task_end(task);
}

/* For jobs that must all run at the same time. The last runs on the calling thread. */
void tasks_hand_over(struct thread *thread, struct job *job);
void tasks_run_and_join(struct thread *thread, struct job *job);

#pragma GCC visibility pop

#endif

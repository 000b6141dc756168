/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Speculative tasks in nested ordered and unordered domains. docs/fractal.md is the manual.
 *
 * A task is plain C, and appears to run alone. A domain and the task that created it appear to run
 * as one unit. Each function returns 0 or a negative errno value, and one that fails does nothing.
 */
#ifndef HTMEMU_TASKS_H
#define HTMEMU_TASKS_H

#include <htmemu/htm.h>

#ifdef __cplusplus
extern "C" {
#endif

enum htm_order {
	HTM_UNORDERED, /* timestamps reach the task, and mean nothing else */
	HTM_ORDERED32,
	HTM_ORDERED64,
};

enum htm_where {
	HTM_HERE, /* the caller's domain; outside tasks, the root domain of the next run */
	HTM_SUB, /* the domain that the caller created */
	HTM_SUPER, /* the domain of the task that created the caller's */
};

typedef void htm_task_fn(uint64_t timestamp, void *arg);

/*
 * Makes fn(timestamp, arg) a task, which comes after the caller.
 *	-EINVAL		no such @where, or no @fn
 *	-ENOENT		HTM_SUB with no subdomain, or HTM_SUPER at the root
 *	-ERANGE		@timestamp is below htm_timestamp(@where), in an ordered domain
 *	-EOVERFLOW	@timestamp is too wide for the domain
 *	-ENOMEM
 */
HTM_API int htm_enqueue(enum htm_where where, htm_task_fn *fn, uint64_t timestamp, void *arg);

/* Tasks with the same hint go to the same worker, while it keeps up. */
#define HTM_NO_HINT UINT64_MAX
HTM_API int htm_enqueue_hinted(enum htm_where where, htm_task_fn *fn, uint64_t timestamp, void *arg,
			       uint64_t hint);

/* @fn gets a copy of the @size bytes at @args, which lasts until it returns. Also -E2BIG. */
#define HTM_MAX_ARGS_SIZE 40
HTM_API int htm_enqueue_copy(enum htm_where where, htm_task_fn *fn, uint64_t timestamp,
			     const void *args, size_t size, uint64_t hint);

/* The timestamp of the calling task; for HTM_SUPER, of its domain's creator. Otherwise 0. */
HTM_API uint64_t htm_timestamp(enum htm_where where);

/* Gives the calling task its one subdomain. -EEXIST if it has one, -EPERM outside tasks. */
HTM_API int htm_subdomain(enum htm_order order);

/*
 * Runs the tasks, and returns when none is left. If it fails, they all stay queued.
 *	-EINVAL		no such order
 *	-EOVERFLOW	a queued timestamp is too wide for @root
 *	-EBUSY		called in a task or a transaction
 *	-EFAULT		the caller's stack is in guarded memory
 */
HTM_API int htm_run_tasks(enum htm_order root);

typedef void htm_body_fn(long i, void *arg);
typedef void htm_block_fn(void *arg);
/* What is to happen afterwards. @result is 0 unless there is something to pass on. */
typedef void htm_continuation_fn(long result, void *arg);

/* Makes body(i, arg) a task for each i in [first, last), all at @timestamp. */
HTM_API int htm_enqueue_all(enum htm_where where, long first, long last, htm_body_fn *body,
			    uint64_t timestamp, void *arg);
/* The same, at @timestamp, @timestamp + 1 and so on. */
HTM_API int htm_enqueue_all_ordered(enum htm_where where, long first, long last, htm_body_fn *body,
				    uint64_t timestamp, void *arg);

/*
 * These use the calling task's subdomain, so their tasks run after it has returned, and in one unit
 * with it. @then may be NULL. It is the unit's last task.
 */
HTM_API int htm_forall(long first, long last, htm_body_fn *body, htm_continuation_fn *then,
		       void *arg);
HTM_API int htm_forall_ordered(long first, long last, htm_body_fn *body, htm_continuation_fn *then,
			       void *arg);
HTM_API int htm_parallel(htm_block_fn *const blocks[], size_t count, htm_continuation_fn *then,
			 void *arg);

/* Starts from @initial, and combines that with each task's value. @then gets the result. */
struct htm_reduction {
	long initial;
	long (*combine)(long so_far, long value);
	htm_continuation_fn *then;
};

HTM_API int htm_forall_reduce(long first, long last, long (*body)(long i, void *arg),
			      struct htm_reduction reduction, void *arg);
/* Also combines in the order of i. */
HTM_API int htm_forall_reduce_ordered(long first, long last, long (*body)(long i, void *arg),
				      struct htm_reduction reduction, void *arg);
HTM_API int htm_parallel_reduce(long (*const blocks[])(void *arg), size_t count,
				struct htm_reduction reduction, void *arg);

/* Makes the rest of a long task a task of its own, which follows the caller's subdomain. */
HTM_API int htm_continue(htm_task_fn *rest, const void *args, size_t size);
/*
 * How work that was handed a continuation returns to its caller: then(result, arg) becomes a task
 * at htm_timestamp(@where).
 */
HTM_API int htm_resume(enum htm_where where, htm_continuation_fn *then, long result, void *arg);

#ifdef __cplusplus
}
#endif

#endif

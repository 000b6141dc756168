// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * OpenMP's tasks. One that was put off would run outside its transaction, so each runs at once. A
 * member does not even tell libgomp, whose thread-local state no abort would put back.
 */
#include <htmemu/htm.h>

#include "team.h"

/* libgomp's flags. */
#define TASK_UP (1U << 8)
#define TASK_IF (1U << 10)
#define TASK_REDUCTION (1U << 12)
#define TASK_DETACH (1U << 13)

typedef void task_fn(void *data);
typedef void copy_fn(void *to, void *from);

/* A loop's task finds its @bounds at the start of its data. */
static void run(task_fn *fn, void *data, copy_fn *copy, long size, long align,
		const uint64_t *bounds)
{
	char *room = __builtin_alloca(copy ? size + align : 1);
	uint64_t *own = copy ? (void *)align_down((uintptr_t)room + align - 1, align) : data;

	if (copy)
		copy(own, data);
	if (bounds) {
		own[0] = bounds[0];
		own[1] = bounds[1];
	}
	fn(own);
}

EXPORT void GOMP_task(task_fn *fn, void *data, copy_fn *copy, long size, long align, bool may_defer,
		      unsigned int flags, void **depend, int priority, void *detach);
void GOMP_task(task_fn *fn, void *data, copy_fn *copy, long size, long align, bool may_defer,
	       unsigned int flags, void **depend, int priority, void *detach)
{
	static struct gomp_function function = { "GOMP_task", IN_ATOMIC_TEAM, NULL };
	__typeof__(GOMP_task) *theirs = team_route(&function);

	if (theirs)
		theirs(fn, data, copy, size, align, may_defer && !htm_depth(), flags, depend,
		       priority, detach);
	else if (flags & TASK_DETACH)
		team_refuse("'detach'" IN_A_TEAM);
	else
		run(fn, data, copy, size, align, NULL);
}

#define TASKLOOP(name, type, up)                                                                  \
	EXPORT void name(task_fn *fn, void *data, copy_fn *copy, long size, long align,           \
			 unsigned int flags, unsigned long nr_tasks, int priority, type start,    \
			 type end, type step);                                                    \
	void name(task_fn *fn, void *data, copy_fn *copy, long size, long align,                  \
		  unsigned int flags, unsigned long nr_tasks, int priority, type start, type end, \
		  type step)                                                                      \
	{                                                                                         \
		static struct gomp_function function = { #name, IN_ATOMIC_TEAM, NULL };           \
		__typeof__(name) *theirs = team_route(&function);                                 \
                                                                                                  \
		if (theirs)                                                                       \
			theirs(fn, data, copy, size, align,                                       \
			       htm_depth() ? flags & ~TASK_IF : flags, nr_tasks, priority, start, \
			       end, step);                                                        \
		else if (flags & TASK_REDUCTION)                                                  \
			team_refuse("a task reduction" IN_A_TEAM);                                \
		else if ((up) ? start < end : start > end)                                        \
			run(fn, data, copy, size, align, (const uint64_t[]){ start, end });       \
	}

TASKLOOP(GOMP_taskloop, long, step > 0)
TASKLOOP(GOMP_taskloop_ull, unsigned long long, (flags & TASK_UP))

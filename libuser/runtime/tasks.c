// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Spawning, running and joining tasks. */
#include <errno.h>

#include "gates.h"
#include "pool.h"

/* Each grab takes this fraction of a worker's share of what is left. */
#define GRAB_DIVISOR 4

bool (*team_owns_word)(const struct thread *thread, uintptr_t address);

static unsigned long grab(struct job *job, unsigned long *end)
{
	unsigned long next;

	do {
		next = core_load(&job->next);
		*end = next + (job->count - next) / (GRAB_DIVISOR * options.workers) +
		       (next < job->count);
	} while (*end > next && !core_cas(&job->next, next, *end));
	return next;
}

void wait_for_tasks(struct thread *thread, unsigned int *round)
{
	wait_once(round);
	if (thread->deferred_signals) {
		runtime_leave(thread);
		runtime_enter(thread);
	}
	abort_if_lost(thread);
}

static void note_join(struct thread *thread)
{
	if (teamwork_for(thread, thread->txn, join))
		thread->policy->teamwork->join(thread);
}

static void join(struct thread *thread, const long *pending)
{
	/* The child of a fork() has none of the scope's tasks. */
	for (unsigned int round = 0; core_load(pending) && core_load(&thread->scope->pending);) {
		struct task *task;

		abort_if_lost(thread);
		task = pool_take(thread, thread->scope);
		if (task) {
			task_run(thread, task);
			round = 0;
			continue;
		}
		wait_for_tasks(thread, &round);
	}
	note_join(thread);
	abort_if_lost(thread);
}

void tasks_join(struct thread *thread)
{
	struct scope *scope = thread->scope;

	join(thread, &scope->pending);
	/* The tasks' records are newer than those that the cache would add to. */
	cache_flush(&thread->cache);
}

static __attribute__((noinline)) void run_strand(struct thread *thread, struct scope *parent,
						 struct job *job)
{
	uintptr_t base = strand_stack_pointer(), arg = (uintptr_t)job->arg;
	struct scope strand;

	strand_enter(thread, &strand, parent, base);
	if (job->member)
		strand.member = job->member;
	if (!checkpoint_save(&strand.checkpoint)) {
		for (unsigned long end, i = grab(job, &end); i < end; i = grab(job, &end)) {
			for (; i < end; i++)
				strand_call(thread, job->fn, job->indexed ? job->first + i : arg,
					    arg, base);
		}
	}
	strand_leave(thread, &strand);
}

/* Once a count falls, its owner may return. The scope outlives the job. */
void task_end(struct task *task)
{
	struct scope *parent = task->parent;

	if (task->job != &task->own_job)
		__sync_fetch_and_sub(&task->job->pending, 1);
	__libc_free(task);
	__sync_fetch_and_sub(&parent->pending, 1);
}

static void work_or_skip(struct thread *thread, struct task *task, bool wanted)
{
	const struct txn *txn = task->parent->txn;

	if (teamwork_for(thread, txn, task_begin))
		task->mark = thread->policy->teamwork->task_begin(thread, task->mark);
	if (wanted) {
		if (task->spawner != thread)
			count(&thread->cpu, COUNT_TASKS);
		run_strand(thread, task->parent, task->job);
	}
	if (teamwork_for(thread, txn, task_end))
		thread->policy->teamwork->task_end(thread, task->mark);
}

void task_work(struct thread *thread, struct task *task)
{
	work_or_skip(thread, task, core_load(&task->job->next) < task->job->count);
}

void tasks_abandon(struct thread *thread)
{
	struct scope *scope = thread->scope;

	thread_let_go(thread, false);
	for (unsigned int round = 0; core_load(&scope->pending);) {
		struct task *task = pool_take_back(thread, scope);

		if (task) {
			work_or_skip(thread, task, false);
			task_end(task);
		} else {
			/* If the transaction shares its TMB, that does not show the abort. */
			threads_kick(thread->tid, thread);
			wait_once(&round);
		}
	}
	note_join(thread);
}

/* False if the work has to stay on this thread. */
static bool prepare_to_spawn(struct thread *thread)
{
	struct txn *txn = thread->txn;

	if (unlikely(!thread->prepared))
		thread_prepare(thread);
	if (!txn)
		return true;
	abort_if_doomed(thread);
	expect_company(thread);
	if (!children_can_run_in_parallel(thread)) {
		count(&thread->cpu, COUNT_UNSPAWNED);
		return false;
	}
	cache_flush(&thread->cache);
	lazy_fall_silent(&thread->cache.filled, txn->tid);
	if (!txn->spawned) {
		txn->spawned = txn->parallel = true;
		core_store(&tmb_of(txn->tid)->shared, 1);
	}
	/* What the tasks log must come after what has been logged here. */
	logs_hand_in(txn, &thread->scope->logs);
	return true;
}

/* A task has its own copy of a job that is not indexed. */
static struct task *task_create(struct thread *thread, struct job *job)
{
	struct task *task = __libc_malloc(sizeof(*task));

	if (!task)
		return NULL;
	*task = (struct task){ .parent = thread->scope, .spawner = thread, .job = job };
	if (job->indexed) {
		__sync_fetch_and_add(&job->pending, 1);
	} else {
		task->own_job = *job;
		task->job = &task->own_job;
	}
	__sync_fetch_and_add(&thread->scope->pending, 1);
	if (teamwork_for(thread, thread->txn, spawn))
		task->mark = thread->policy->teamwork->spawn(thread);
	return task;
}

static bool spawn(struct thread *thread, struct job *job)
{
	struct task *task = task_create(thread, job);

	if (task)
		pool_push(thread, task);
	return task;
}

void tasks_hand_over(struct thread *thread, struct job *job)
{
	struct task *task;

	prepare_to_spawn(thread);
	task = task_create(thread, job);
	if (!task)
		die("no memory for an OpenMP team");
	pool_hand_over(thread, task);
}

void tasks_run_and_join(struct thread *thread, struct job *job)
{
	/* Even with nothing spawned, a strand hands in logs, which quick_commit() would leave. */
	lazy_fall_silent(&thread->cache.filled, thread->tid);
	run_strand(thread, thread->scope, job);
	tasks_join(thread);
}

void tasks_for(struct thread *thread, long first, long last, void (*body)(long i, void *arg),
	       void *arg)
{
	struct job job = {
		.fn = (void (*)(void))body,
		.arg = arg,
		.indexed = true,
		.first = first,
		.count = (unsigned long)last - first,
	};

	if (prepare_to_spawn(thread)) {
		for (unsigned long i = 1; i < options.workers && i < job.count; i++)
			spawn(thread, &job);
	}
	run_strand(thread, thread->scope, &job);
	join(thread, &job.pending);
}

int gate_htm_parallel_for(long first, long last, void (*body)(long i, void *arg), void *arg)
{
	struct thread *thread;

	if (!body)
		return -EINVAL;
	if (first >= last)
		return 0;

	thread = enter_from("htm_parallel_for");
	tasks_for(thread, first, last, body, arg);
	runtime_leave(thread);
	return 0;
}

int gate_htm_spawn(void (*fn)(void *arg), void *arg)
{
	struct job job = { .fn = (void (*)(void))fn, .arg = arg, .count = 1 };
	struct thread *thread;

	if (!fn)
		return -EINVAL;

	thread = enter_from("htm_spawn");
	if (!prepare_to_spawn(thread) || !spawn(thread, &job)) {
		run_strand(thread, thread->scope, &job);
		abort_if_lost(thread);
	}
	runtime_leave(thread);
	return 0;
}

void gate_htm_sync(void)
{
	struct thread *thread = enter_from("htm_sync");

	tasks_join(thread);
	runtime_leave(thread);
}

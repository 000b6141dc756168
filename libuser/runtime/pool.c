// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Each thread takes its own newest task, and steals the oldest of another's. */
#include <pthread.h>

#include "pool.h"

/* A task that no thief looks at is run by its spawner. */
#define STEAL_WINDOW 16

static uint32_t started;
static uint32_t sleepers;
static uint32_t wakeups;

enum hand_state {
	HAND_IDLE,
	HAND_ASLEEP,
	HAND_BUSY,
};

/* A thread that runs the tasks that it is handed. */
struct hand {
	struct hand *next;
	struct task *task;
	uint32_t state; /* enum hand_state */
};

static uint32_t hands_lock;
static struct hand *idle_hands;

static void unlink_task(struct deque *deque, const struct task *task)
{
	core_store(task->older ? &task->older->newer : &deque->oldest, task->newer);
	core_store(task->newer ? &task->newer->older : &deque->newest, task->older);
}

static bool descends(const struct task *task, const struct scope *ancestor)
{
	const struct scope *scope = task->parent;

	while (scope && scope != ancestor)
		scope = scope->parent;
	return scope == ancestor;
}

struct task *pool_take_back(struct thread *thread, const struct scope *scope)
{
	struct deque *deque = &thread->deque;
	struct task *task;

	if (!core_load(&deque->newest))
		return NULL;
	spin_lock(&deque->lock);
	task = deque->newest && deque->newest->parent == scope ? deque->newest : NULL;
	if (task)
		unlink_task(deque, task);
	spin_unlock(&deque->lock);
	return task;
}

static struct task *steal(struct deque *deque, const struct scope *scope)
{
	unsigned int seen = 0;
	struct task *task;

	if (!core_load(&deque->oldest))
		return NULL;
	spin_lock(&deque->lock);
	for (task = deque->oldest; task && scope && !descends(task, scope);)
		task = ++seen < STEAL_WINDOW ? task->newer : NULL;
	if (task)
		unlink_task(deque, task);
	spin_unlock(&deque->lock);
	return task;
}

struct task *pool_take(struct thread *thread, const struct scope *scope)
{
	struct task *task = pool_take_back(thread, scope);
	unsigned int count = core_load(&nr_threads);

	for (unsigned int i = 1; i < count && !task; i++)
		task = steal(&threads[(thread->cpu.index + i) % count]->deque, scope);
	return task;
}

static struct task *wait_for_task(struct thread *thread)
{
	struct task *task;

	for (unsigned int round = 0; !(task = pool_take(thread, NULL));) {
		uint32_t seen = core_load(&wakeups);

		if (round < WAIT_SPINS + WAIT_YIELDS) {
			wait_once(&round);
			continue;
		}
		/* A full barrier, which pairs with the fence in pool_push(). */
		__sync_fetch_and_add(&sleepers, 1);
		task = pool_take(thread, NULL);
		if (!task)
			sleep_on(&wakeups, seen);
		__sync_fetch_and_sub(&sleepers, 1);
		if (task)
			break;
	}
	return task;
}

static struct thread *become_worker(const char *name)
{
	struct thread *thread = this_thread();

	runtime_enter(thread);
	thread->is_worker = true;
	thread_prepare(thread);
	pthread_setname_np(pthread_self(), name);
	return thread;
}

static void *work(void *arg UNUSED)
{
	for (struct thread *thread = become_worker("htmemu-worker");;)
		task_run(thread, wait_for_task(thread));
	return NULL;
}

static bool start_thread(struct thread *thread, void *(*fn)(void *arg), void *arg)
{
	pthread_attr_t attr;
	pthread_t worker;
	sigset_t blocked;
	int err;

	thread->in_libc = true;
	sigfillset(&blocked);
	pthread_attr_init(&attr);
	pthread_attr_setdetachstate(&attr, PTHREAD_CREATE_DETACHED);
	for (int signal = 1; signal < NSIG; signal++) {
		if (signals_needed() >> (signal - 1) & 1 || signal == SIGPIPE)
			sigdelset(&blocked, signal);
	}
	pthread_attr_setsigmask_np(&attr, &blocked);
	err = pthread_create(&worker, &attr, fn, arg);
	pthread_attr_destroy(&attr);
	thread->in_libc = false;
	return !err;
}

/* If some cannot be made, the threads that there are do the work. */
static void start_workers(struct thread *thread)
{
	for (unsigned int i = 1; i < options.workers; i++)
		start_thread(thread, work, NULL);
}

void pool_push(struct thread *thread, struct task *task)
{
	struct deque *deque = &thread->deque;

	if (unlikely(!core_load(&started)) && core_cas(&started, 0, 1))
		start_workers(thread);

	spin_lock(&deque->lock);
	task->older = deque->newest;
	task->newer = NULL;
	core_store(task->older ? &task->older->newer : &deque->oldest, task);
	core_store(&deque->newest, task);
	spin_unlock(&deque->lock);

	core_fence();
	if (core_load(&sleepers)) {
		__sync_fetch_and_add(&wakeups, 1);
		wake(&wakeups, 1);
	}
}

static void wait_for_hand_over(struct hand *hand)
{
	for (unsigned int round = 0; core_load(&hand->state) != HAND_BUSY;) {
		if (round < WAIT_SPINS + WAIT_YIELDS)
			wait_once(&round);
		else if (core_cas(&hand->state, HAND_IDLE, HAND_ASLEEP) ||
			 core_load(&hand->state) == HAND_ASLEEP)
			sleep_on(&hand->state, HAND_ASLEEP);
	}
}

static void *lend_a_hand(void *first_task)
{
	struct thread *thread = become_worker("htmemu-team");
	struct hand hand = { .task = first_task };

	for (;; wait_for_hand_over(&hand)) {
		struct task *task = hand.task;

		task_work(thread, task);
		/* Before the join, so that the next team finds it. */
		hand.state = HAND_IDLE;
		spin_lock(&hands_lock);
		hand.next = idle_hands;
		idle_hands = &hand;
		spin_unlock(&hands_lock);
		task_end(task);
	}
	return NULL;
}

void pool_hand_over(struct thread *thread, struct task *task)
{
	struct hand *hand;

	spin_lock(&hands_lock);
	hand = idle_hands;
	if (hand)
		idle_hands = hand->next;
	spin_unlock(&hands_lock);

	if (!hand) {
		if (!start_thread(thread, lend_a_hand, task))
			die("cannot start a thread for an OpenMP team; lower OMP_NUM_THREADS, or raise `ulimit -u`");
		return;
	}
	hand->task = task;
	if (__atomic_exchange_n(&hand->state, HAND_BUSY, __ATOMIC_SEQ_CST) == HAND_ASLEEP)
		wake(&hand->state, 1);
}

void pool_restart(void)
{
	idle_hands = NULL;
	hands_lock = 0;
	started = sleepers = 0;
}

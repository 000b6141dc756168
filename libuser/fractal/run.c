// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A run, and what each worker does during it. */
#include <errno.h>
#include <sys/mman.h>

#include "fractal.h"
#include "machine/guard.h"
#include "runtime/gates.h"

/* A worker with no news looks anyway now and then: code outside tasks may have doomed one. */
#define ROUNDS_PER_LOOK 64
#define SPARE_STACK_SIZE (8 << 20)

struct scheduler scheduler;
__thread struct worker *this_worker;

static void take_care(struct thread *thread, const struct call *call)
{
	if (options.capture == CAPTURE_TRAP)
		access_seal(thread);
	if (call->caution == RUN_IRREVOCABLY) {
		txn_become_irrevocable(thread, HTMEMU_IRREVOCABLE_FAULT, (uintptr_t)call->fn);
	} else if (call->failures == LAST_RESORT) {
		txn_confirm(thread);
		machine_set_privileged(&thread->cpu, thread->tid, true);
		count(&thread->cpu, COUNT_SERIAL);
	} else if (call->caution == RUN_IN_TURN) {
		txn_confirm(thread);
	}
}

static __attribute__((noinline)) void run_task(struct thread *thread, struct slot *slot)
{
	/* Below the strand's base, so the task uses it unseen, like its own frames. */
	uint64_t words[LINE_SIZE / sizeof(uint64_t)] __attribute__((aligned(HTMEMU_LINE_SIZE)));
	const struct call *call = &slot->task->call;
	struct scope strand;

	for (size_t i = 0; i < NR_WORDS && call->by_value; i++)
		words[i] = call->words[i];
	note_depth(thread, slot->task->domain->depth);
	strand_enter(thread, &strand, &slot->txn.scope, (uintptr_t)words + sizeof(words));
	if (!checkpoint_save(&strand.checkpoint)) {
		take_care(thread, call);
		strand_call(thread, (void (*)(void))call->fn, call->timestamp,
			    call->by_value ? (uintptr_t)words : call->words[0],
			    strand_stack_pointer());
	}
	strand_leave(thread, &strand);
	if (unlikely(!this_worker))
		die("the child of a fork() returned from a task; let it call exec() or _exit()");
}

static void between_tasks(struct worker *worker)
{
	struct thread *thread = worker->thread;

	if (guarding())
		machine_set_tid(&thread->cpu, HTMEMU_OUTSIDER);
	free_garbage(worker);
}

static void let_signals_in(struct thread *thread)
{
	runtime_leave(thread);
	runtime_enter(thread);
}

static void tell_the_others(void)
{
	if (scheduler.done || (scheduler.nr_looking && queue_earliest()))
		core_store(&scheduler.news, scheduler.news + 1);
}

/* Drops the lock meanwhile. */
static void wait_for_news(struct worker *worker, enum activity activity, unsigned int *round)
{
	uint32_t news = scheduler.news;

	/* One that rests is not told of each task, nor are its own kept for it. */
	worker->looking = !is_resting(worker);
	scheduler.nr_looking += worker->looking;
	spin_unlock(&scheduler.lock);

	charge(worker, &worker->cycles[ACTIVITY_COMMITTED]);
	between_tasks(worker);
	do {
		wait_once(round);
		if (worker->thread->deferred_signals)
			let_signals_in(worker->thread);
	} while (core_load(&scheduler.news) == news && *round % ROUNDS_PER_LOOK &&
		 *round < WAIT_SPINS + WAIT_YIELDS);

	spin_lock(&scheduler.lock);
	charge(worker, &worker->cycles[activity]);
	scheduler.nr_looking -= worker->looking;
	worker->looking = false;
	if (scheduler.news == news)
		sweep(worker);
}

/* With the lock. NULL at the end of the run. */
static struct slot *next_task(struct worker *worker)
{
	struct slot *slot = NULL;

	for (unsigned int round = 0; !slot;) {
		enum activity why_not = ACTIVITY_STALLED;

		if (advance(worker))
			slot = dispatch(worker, &why_not);
		if (slot || scheduler.done || !round)
			tell_the_others();
		if (scheduler.done)
			break;
		if (!slot)
			wait_for_news(worker, why_not, &round);
	}
	return slot;
}

void gate_fractal_work(long index, void *arg UNUSED)
{
	struct worker *worker = &scheduler.workers[index];
	struct thread *thread = this_thread();

	runtime_enter(thread);
	thread->policy = &task_policy;
	this_worker = worker;
	worker->thread = thread;
	worker->clock = cycles();

	spin_lock(&scheduler.lock);
	while ((worker->slot = next_task(worker))) {
		spin_unlock(&scheduler.lock);
		between_tasks(worker);
		run_task(thread, worker->slot);
		charge(worker, &worker->slot->cycles);

		spin_lock(&scheduler.lock);
		finish(worker, worker->slot);
		if (unlikely(thread->deferred_signals)) {
			/* A handler may need the task's lines, with no other worker to free them. */
			advance(worker);
			spin_unlock(&scheduler.lock);
			let_signals_in(thread);
			spin_lock(&scheduler.lock);
		}
	}
	spin_unlock(&scheduler.lock);

	between_tasks(worker);
	this_worker = NULL;
	thread->policy = process_policy;
	runtime_leave(thread);
}

/* A worker that came late, or never, was idle. */
static void retire(struct thread *thread, struct worker *worker, uint64_t total[NR_ACTIVITIES])
{
	for (unsigned int i = 0; i < NR_ACTIVITIES; i++)
		total[i] += worker->cycles[i];
	while (worker->nr_spare_tids)
		tid_free(thread, worker->spare_tids[--worker->nr_spare_tids]);
	free_spare_tasks(&worker->spare_tasks);
	*worker = (struct worker){ 0 };
}

static void run(struct thread *thread, struct domain *root)
{
	uint64_t total[NR_ACTIVITIES] = { 0 }, busy = 0, ns = now_ns(), elapsed = cycles();

	scheduler.done = false;
	scheduler.next_tiebreaker = 1;
	scheduler.innermost = root;
	view_base(root);
	queue_splitter(root);
	tasks_for(thread, 0, options.workers, fractal_work, NULL);

	elapsed = cycles() - elapsed + 1;
	ns = now_ns() - ns;
	for (unsigned int i = 0; i < options.workers; i++)
		retire(thread, &scheduler.workers[i], total);
	free_spare_tasks(&scheduler.spare_tasks);
	for (unsigned int i = 0; i < ACTIVITY_IDLE; i++)
		busy += total[i];
	if (elapsed * options.workers > busy)
		total[ACTIVITY_IDLE] = elapsed * options.workers - busy;
	for (unsigned int i = 0; i < NR_ACTIVITIES; i++)
		count_by(&thread->cpu, COUNT_COMMITTED_NS + i,
			 (unsigned __int128)total[i] * ns / elapsed);
}

/*
 * A task's frames must not be logged, for its undo may come when they are another task's. They can
 * be told from other memory only on a stack whose extent is known, which a coroutine's is not.
 */
static void run_on_known_stack(struct thread *thread, struct domain *root)
{
	struct range own_stack;
	uintptr_t stack;

	if (!thread->prepared)
		thread_prepare(thread);
	own_stack = thread->own_stack;
	if (likely(in_range(own_stack, (uintptr_t)root))) {
		run(thread, root);
		return;
	}
	stack = (uintptr_t)map_private(SPARE_STACK_SIZE);
	sys(mprotect, stack, PAGE_BYTES, PROT_NONE);
	thread->own_stack = (struct range){ stack, SPARE_STACK_SIZE };
	call_program((uintptr_t)thread, (uintptr_t)root, (void (*)(void))run,
		     stack + SPARE_STACK_SIZE);
	thread->own_stack = own_stack;
	sys(munmap, stack, SPARE_STACK_SIZE);
}

int gate_htm_run_tasks(enum htm_order order)
{
	struct domain root = { .order = order, .depth = 1, .committed = true };
	struct txn unit = { 0 };
	struct thread *thread;
	int err;

	if ((unsigned int)order > HTM_ORDERED64)
		return -EINVAL;
	if (this_worker || gate_htm_depth())
		return -EBUSY;
	if (guard_alias((uintptr_t)&root) != (uintptr_t)&root)
		return -EFAULT;

	thread = enter_from("htm_run_tasks");
	token_take(thread, &unit);
	scheduler.unit = &unit;
	err = adopt_waiting_tasks(&root);
	if (!err && store_first(&root.spilled))
		run_on_known_stack(thread, &root);
	store_free(&root.spilled);
	token_give_back(thread, &unit);
	runtime_leave(thread);
	return err;
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The policy of a thread that is running a task. Versions are eager.
 *
 * A request aborts the later tasks that hold its line. An earlier holder that has finished is no
 * obstacle: its uncommitted data is forwarded. One that is still running could use the line again
 * with no request, through its line cache, so the requester waits for it to finish.
 */
#include "fractal.h"
#include "runtime/contest.h"

static bool is_earlier(const struct fractal_task *task)
{
	return task->time < this_worker->slot->task->time;
}

static bool blocks(uint32_t holder)
{
	const struct fractal_task *task = task_on(holder);

	if (!task)
		return state_of(holder) & HTMEMU_PLAIN;
	return is_earlier(task) && slot_of(task)->running && !is_doomed(slot_of(task));
}

/* True if there were any, or any other holders that are doomed. */
static bool abort_later_holders(struct contest *contest)
{
	bool any = false;
	uint32_t holder;

	for_each_in(holder, &contest->holders) {
		const struct fractal_task *task = task_on(holder);

		if (task && !is_earlier(task) && !contest->won)
			contest_abort(contest, holder, state_of(holder), HTMEMU_ABORT_CONFLICT);
		any |= task && is_doomed(slot_of(task));
	}
	return any;
}

/*
 * Returns the TMB to wait for, or 0 if the line is the requester's. Once it has won, a later task
 * that seems to hold the line is only waiting for it. Aborting that one too could go on for ever.
 */
static uint32_t settle(struct contest *contest)
{
	bool forwarded = false;
	uint32_t holder;

	if (is_doomed(this_worker->slot) || !contest_probe(contest))
		return 0;
	for_each_in(holder, &contest->holders) {
		if (blocks(holder)) {
			contest_nack(contest, holder);
			return holder;
		}
	}
	if (abort_later_holders(contest))
		sweep(this_worker);
	contest->won = true;

	for_each_in(holder, &contest->holders) {
		if (!task_on(holder))
			continue;
		if (state_of(holder) & HTMEMU_ABT && tmb_may_have_stores(tmb_of(holder)))
			return holder;
		forwarded |= is_earlier(task_on(holder)) &&
			     machine_has_written(holder, contest->line);
	}
	if (forwarded)
		count(&contest->thread->cpu, COUNT_FORWARDED);
	return 0;
}

/* Only spares the lock, so it may be wrong either way. */
static bool may_have_moved_on(uint32_t holder, uint64_t state)
{
	return state_of(holder) != state ||
	       (!(state & HTMEMU_ABT) && !core_load(&scheduler.slots[holder].running));
}

static void stall(struct contest *contest, uint32_t holder, uint64_t state)
{
	struct worker *worker = this_worker;

	charge(worker, &worker->slot->cycles);
	do {
		contest_wait(contest);
		charge(worker, &worker->cycles[ACTIVITY_STALLED]);
	} while (contest->round % WAIT_SPINS && !(state & HTMEMU_PLAIN) &&
		 !may_have_moved_on(holder, state));
}

static __attribute__((noinline)) void contend(struct thread *thread, uintptr_t line,
					      enum htmemu_access access)
{
	struct contest contest = { .thread = thread, .line = line, .access = access };

	for (;;) {
		uint32_t holder;
		uint64_t state;

		spin_lock(&scheduler.lock);
		holder = settle(&contest);
		state = state_of(holder);
		spin_unlock(&scheduler.lock);
		if (!holder)
			return;
		stall(&contest, holder, state);
	}
}

static void acquire_to_read(struct thread *thread, uintptr_t line)
{
	request_or_contend(thread, line, HTMEMU_READ, contend);
}

static void acquire_to_write(struct thread *thread, uintptr_t line)
{
	request_or_contend(thread, line, HTMEMU_WRITE, contend);
}

/* Waits until @ready, which is asked under the lock. False if the task is lost first. */
static bool wait_until(struct thread *thread, bool (*ready)(struct worker *worker))
{
	struct worker *worker = this_worker;
	bool done = false;

	charge(worker, &worker->slot->cycles);
	for (unsigned int round = 0; !txn_is_lost(thread->txn); wait_once(&round)) {
		spin_lock(&scheduler.lock);
		done = ready(worker);
		spin_unlock(&scheduler.lock);
		if (done || (thread->deferred_signals && signals_overdue(thread)))
			break;
	}
	charge(worker, &worker->cycles[ACTIVITY_STALLED]);
	return done;
}

/* Code outside tasks may have doomed an earlier task, and nobody else may be free to undo it. */
static bool has_turn(struct worker *worker)
{
	sweep(worker);
	return is_earliest(worker->slot->task);
}

/* It will run unseen, so nothing that a later task has done or seen can stand. */
static bool is_alone(struct worker *worker)
{
	const struct fractal_task *own = worker->slot->task;

	if (!has_turn(worker))
		return false;
	scheduler.alone = true;
	for (const struct fractal_task *task = own->next; task; task = task->next)
		doom(worker, slot_of(task), HTMEMU_ABORT_SERIAL, own->tid);
	sweep(worker);
	return !own->next;
}

static void confirm(struct thread *thread)
{
	wait_until(thread, has_turn);
}

static bool run_alone(struct thread *thread, struct txn *txn UNUSED)
{
	struct cpu *cpu = &thread->cpu;

	if (!wait_until(thread, is_alone))
		return false;
	/* From here on, code outside tasks cannot abort it either. */
	machine_set_privileged(cpu, thread->tid, true);
	return true;
}

/* The rest is for transactions that a task begins. An abort takes back what they enqueued. */
static void begin(struct thread *thread UNUSED, struct txn *txn)
{
	const struct slot *slot = this_worker->slot;

	txn->mark = 2 * slot->nr_children + !!slot->subdomain;
}

static enum htmemu_abort rollback(struct thread *thread, struct txn *txn, enum htmemu_abort cause)
{
	struct worker *worker = this_worker;
	struct slot *slot = worker->slot;

	spin_lock(&scheduler.lock);
	for (; slot->nr_children > txn->mark / 2; slot->nr_children--) {
		struct fractal_task *child = slot->children;

		slot->children = child->sibling;
		task_free(worker, child);
	}
	spin_unlock(&scheduler.lock);
	if (slot->subdomain && txn->mark % 2 == 0) {
		domain_free_later(worker, slot->subdomain);
		slot->subdomain = NULL;
	}
	return eager_rollback(thread, txn, cause);
}

const struct policy task_policy = {
	.tmb_flags = HTMEMU_ORDERED,
	.flat = true,
	.begin = begin,
	.acquire = { [HTMEMU_READ] = acquire_to_read, [HTMEMU_WRITE] = acquire_to_write },
	.version = eager_version,
	.commit = eager_commit,
	.rollback = rollback,
	.confirm = confirm,
	.run_alone = run_alone,
};

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Selective aborts. A task takes its descendants with it, and the later tasks that hold a line
 * which it wrote. Those may have stored over its data, so tasks are undone from the latest back.
 *
 * Any worker may do this, even in the midst of an access, so nothing here calls libc.
 */
#include "fractal.h"

#define FIRST_PAUSE_CYCLES 4096ULL

void doom(struct worker *worker, const struct slot *slot, enum htmemu_abort cause, uint32_t ctid)
{
	uint64_t state = state_of(slot->txn.tid);

	if (!(state & HTMEMU_ABT))
		machine_doom(&worker->thread->cpu, slot->txn.tid, state, ctid, cause);
}

static void discard_children(struct worker *worker, struct slot *slot)
{
	for (struct fractal_task *child = slot->children, *sibling; child; child = sibling) {
		sibling = child->sibling;
		if (child->place == PLACE_LIVE) {
			slot_of(child)->discarded = true;
			doom(worker, slot_of(child), HTMEMU_ABORT_ANCESTOR, slot->txn.tid);
			continue;
		}
		if (child->place == PLACE_QUEUED)
			queue_remove(child);
		task_free(worker, child);
	}
	slot->children = NULL;
}

/* One that takes the line after this has looked finds the writer doomed, and waits. */
static void doom_users(struct worker *worker, const struct slot *slot, uintptr_t line)
{
	struct tids holders;
	uint32_t tid;

	machine_probe(&worker->thread->cpu, slot->txn.tid, line, HTMEMU_WRITE, &holders);
	for_each_in(tid, &holders) {
		const struct fractal_task *user = task_on(tid);

		if (user && user->time > slot->task->time)
			doom(worker, slot_of(user), HTMEMU_ABORT_CASCADE, slot->txn.tid);
	}
}

static void condemn(struct worker *worker, struct slot *slot)
{
	slot->condemned = true;
	discard_children(worker, slot);
	if (!slot->published)
		return;
	for (const struct record *record = slot->txn.logs.undo.newest; record && slot->task->next;
	     record = record->next) {
		if (!record->depth)
			doom_users(worker, slot, record->address);
	}
}

/* A fault may be due to data that was wrong, so it counts only in the task's turn. */
static void learn_from(const struct slot *slot, enum htmemu_abort cause)
{
	struct call *call = &slot->task->call;

	if (cause == HTMEMU_ABORT_SIGNAL && slot->txn.attempt.flags & BEGIN_AFTER_FAULT)
		call->caution += call->caution < RUN_IRREVOCABLY;
	else if (cause == HTMEMU_ABORT_SIGNAL)
		call->signals += call->signals < UINT8_MAX;
	else if (cause == HTMEMU_ABORT_PLAIN)
		call->failures += call->failures < LAST_RESORT;
}

/* A system call needs a moment with no trapping TMB, and every task's is one from its start. */
static void make_way(const struct call *call)
{
	uint64_t until = cycles() + (FIRST_PAUSE_CYCLES << call->failures);

	if (options.capture == CAPTURE_TRAP && until > scheduler.paused_until)
		scheduler.paused_until = until;
}

static void undo(struct worker *worker, struct slot *slot)
{
	enum htmemu_abort cause = state_cause(state_of(slot->txn.tid));
	struct fractal_task *task = slot->task;
	/* A cancel has waited for the task's turn. */
	bool again = !slot->discarded && cause != HTMEMU_ABORT_CANCEL;

	learn_from(slot, cause);
	if (cause == HTMEMU_ABORT_CONFLICT)
		back_off_worker(slot->worker);
	if (cause == HTMEMU_ABORT_PLAIN)
		make_way(&task->call);
	eager_undo(worker->thread, &slot->txn);
	if (task->next && !is_doomed(slot_of(task->next)))
		count(&worker->thread->cpu, COUNT_SELECTIVE);
	if (slot->subdomain)
		domain_free_later(worker, slot->subdomain);
	vacate(worker, slot, cause);
	if (again)
		queue_add(task);
	else
		task_free(worker, task);
}

bool sweep(struct worker *worker)
{
	for_each_task(task, &scheduler.live) {
		struct slot *slot = slot_of(task);

		if (!slot->running && !slot->condemned && is_doomed(slot))
			condemn(worker, slot);
	}
	for (struct fractal_task *task = scheduler.live.last, *prev; task; task = prev) {
		struct slot *slot = slot_of(task);

		prev = task->prev;
		if (slot->condemned)
			undo(worker, slot);
		else if (is_doomed(slot))
			return false;
	}
	return true;
}

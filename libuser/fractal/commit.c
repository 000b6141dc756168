// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The commit queue: tasks finish in any order, and commit as global virtual time passes them. */
#include "fractal.h"

bool is_earliest(const struct fractal_task *task)
{
	const struct fractal_task *idle;

	if (task != scheduler.live.first || !scheduler.innermost->in_view)
		return false;
	idle = queue_earliest();
	return !idle || task->time < idle->time;
}

static void put_oldest_first(struct slot *slot)
{
	struct fractal_task *reversed = NULL;

	for (struct fractal_task *child = slot->children, *older; child; child = older) {
		older = child->sibling;
		child->sibling = reversed;
		reversed = child;
	}
	slot->children = reversed;
}

static void publish(struct worker *worker, struct slot *slot)
{
	struct domain *subdomain = slot->subdomain;

	if (subdomain && !slot->children) {
		domain_free_later(worker, subdomain);
		slot->subdomain = NULL;
	} else if (subdomain) {
		subdomain->creator_tiebreaker = slot->tiebreaker;
		view_subdomain(subdomain);
		slot->zoomed = !subdomain->in_view;
		scheduler.nr_zoomed += slot->zoomed;
	}
	slot->published = true;
	put_oldest_first(slot);
}

void finish(struct worker *worker, struct slot *slot)
{
	core_store(&slot->running, false);
	if (unlikely(scheduler.alone) && slot->task == scheduler.live.first) {
		scheduler.alone = false;
		/* An irrevocable transaction in the task leaves the token to the task. */
		core_store(&token_holder, scheduler.unit);
	}
	if (unlikely(is_doomed(slot))) {
		sweep(worker);
		return;
	}
	publish(worker, slot);
	/* The earliest is about to commit, and to offer its children untied. */
	if (!is_earliest(slot->task)) {
		count(&worker->thread->cpu, COUNT_OUT_OF_ORDER);
		queue_offer_children(worker, slot);
	}
}

void vacate(struct worker *worker, struct slot *slot, enum htmemu_abort cause)
{
	struct worker *owner = slot->worker;
	struct txn *txn = &slot->txn;
	bool committed = cause == HTMEMU_NR_ABORTS;

	txn_end_detached(worker->thread, txn, cause);
	log_splice(committed ? &worker->committed_blocks : &worker->aborted_blocks,
		   &txn->logs.blocks);
	worker->cycles[committed ? ACTIVITY_COMMITTED : ACTIVITY_ABORTED] += slot->cycles;
	list_remove(&scheduler.live, slot->task);
	scheduler.nr_live--;
	scheduler.nr_zoomed -= slot->zoomed;
	slot->task = NULL;

	/* The TMB's signatures are in its last owner's cache. */
	if (owner->nr_spare_tids < SPARE_TIDS && txn->tid <= MAX_SPARE_TID)
		owner->spare_tids[owner->nr_spare_tids++] = txn->tid;
	else
		tid_free(worker->thread, txn->tid);
}

static void leave_drained_domains(struct worker *worker, const struct domain *current_domain)
{
	while (scheduler.innermost != current_domain) {
		struct domain *drained = scheduler.innermost;

		scheduler.innermost = drained->parent;
		domain_free_later(worker, drained);
	}
}

static void commit(struct worker *worker, struct slot *slot)
{
	struct fractal_task *task = slot->task, *child = slot->children;

	leave_drained_domains(worker, task->domain);
	if (slot->subdomain) {
		slot->subdomain->committed = true;
		scheduler.innermost = slot->subdomain;
	}
	log_recycle(&worker->thread->spare_records, &slot->txn.logs.undo);
	vacate(worker, slot, HTMEMU_NR_ABORTS);
	task_free(worker, task);

	/* One at a time: an offer may spill, and so free, any task that is untied. */
	for (struct fractal_task *sibling; child; child = sibling) {
		sibling = child->sibling;
		child->tied = false;
		if (child->place == PLACE_HELD)
			queue_offer(worker, child);
	}
}

bool advance(struct worker *worker)
{
	for (struct fractal_task *task; (task = scheduler.live.first);) {
		struct slot *slot = slot_of(task);

		if (slot->running || !is_earliest(task))
			break;
		/* A doomed task may have stores to undo in a block that this one frees. */
		if (unlikely(slot->txn.logs.blocks.newest) && !sweep(worker))
			return false;
		if (task != scheduler.live.first)
			continue;
		/* This look is the commit point. */
		if (likely(!is_doomed(slot)))
			commit(worker, slot);
		else if (!sweep(worker))
			return false;
	}
	if (unlikely(scheduler.nr_zoomed || !scheduler.innermost->in_view) && !zoom(worker))
		return false;
	if (!scheduler.live.first)
		zoom_out(worker);
	if (unlikely(scheduler.paused_until)) {
		if (cycles() < scheduler.paused_until)
			return false;
		scheduler.paused_until = 0;
	}
	return !scheduler.alone && wrap_if_due(worker);
}

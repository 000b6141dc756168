// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Keeping virtual times within their width: zooming (section 4.3) and wrap-around (4.4). Each first
 * aborts the tasks that the new times could not tell apart, and then works all times out again. The
 * other tasks run on meanwhile, because they look at times only under the lock.
 */
#include "fractal.h"

#define TIME_BITS (8 * sizeof(vtime_t))

static unsigned int width_of(const struct domain *domain)
{
	return timestamp_bits(domain->order) + options.tiebreaker_bits;
}

/* The base is in view even if it is wider than the option allows. */
void view_base(struct domain *domain)
{
	scheduler.base = domain;
	domain->in_view = true;
	domain->prefix = 0;
	domain->shift = TIME_BITS - width_of(domain);
}

void view_subdomain(struct domain *domain)
{
	const struct domain *parent = domain->parent;

	domain->in_view = parent->in_view &&
			  parent->shift >= width_of(domain) + TIME_BITS - options.time_bits;
	if (!domain->in_view)
		return;
	domain->shift = parent->shift - width_of(domain);
	domain->prefix = time_in(parent, domain->creator_timestamp, domain->creator_tiebreaker);
}

static void view_chain(struct domain *domain)
{
	if (domain == scheduler.base) {
		view_base(domain);
	} else {
		view_chain(domain->parent);
		view_subdomain(domain);
	}
	queue_splitter(domain);
}

/* A task comes after its domain's creator, whose subdomain therefore has its new prefix by then. */
static void retime(struct worker *worker)
{
	struct fractal_task *idle = queue_drain();

	view_chain(scheduler.innermost);
	for_each_task(task, &scheduler.live) {
		struct slot *slot = slot_of(task);

		task->time = time_in(task->domain, task->call.timestamp, slot->tiebreaker);
		if (!slot->published || !slot->subdomain)
			continue;
		slot->subdomain->creator_tiebreaker = slot->tiebreaker;
		view_subdomain(slot->subdomain);
		scheduler.nr_zoomed -= slot->zoomed && slot->subdomain->in_view;
		slot->zoomed &= !slot->subdomain->in_view;
	}
	for (struct fractal_task *next; idle; idle = next) {
		next = idle->next;
		queue_offer(worker, idle);
	}
	for_each_task(task, &scheduler.live) {
		if (slot_of(task)->published)
			queue_offer_children(worker, slot_of(task));
	}
}

/* The outermost base that would bring @domain into view. */
static struct domain *base_for(struct domain *domain)
{
	unsigned int bits = width_of(domain);

	while (domain->parent && (bits += width_of(domain->parent)) <= options.time_bits)
		domain = domain->parent;
	return domain;
}

static bool is_within(const struct domain *domain, const struct domain *outer)
{
	while (domain->depth > outer->depth)
		domain = domain->parent;
	return domain == outer;
}

/* The earliest task is within @base, whose creator has committed. So all outside it are later. */
static bool zoom_in(struct worker *worker, struct domain *base)
{
	for_each_task(task, &scheduler.live) {
		if (!is_within(task->domain, base))
			doom(worker, slot_of(task), HTMEMU_ABORT_RETIME, HTMEMU_ROOT);
	}
	if (!sweep(worker))
		return false;

	charge(worker, &worker->cycles[ACTIVITY_COMMITTED]);
	for (struct domain *outer = base; outer != scheduler.base;) {
		outer = outer->parent;
		outer->in_view = false;
	}
	scheduler.base = base;
	retime(worker);
	count(&worker->thread->cpu, COUNT_ZOOM_INS);
	charge(worker, &worker->cycles[ACTIVITY_SPILLED]);
	return true;
}

bool zoom(struct worker *worker)
{
	if (!scheduler.innermost->in_view)
		return zoom_in(worker, base_for(scheduler.innermost));

	for_each_task(task, &scheduler.live) {
		const struct slot *slot = slot_of(task);

		if (slot->zoomed && base_for(slot->subdomain)->committed)
			return zoom_in(worker, base_for(slot->subdomain));
	}
	return true;
}

void zoom_out(struct worker *worker)
{
	while (!queue_earliest()) {
		struct domain *drained = scheduler.innermost;

		if (!drained->parent) {
			scheduler.done = true;
			return;
		}
		scheduler.innermost = drained->parent;
		if (drained == scheduler.base) {
			view_base(drained->parent);
			queue_splitter(drained->parent);
			count(&worker->thread->cpu, COUNT_ZOOM_OUTS);
		}
		domain_free_later(worker, drained);
	}
}

static void halve(uint32_t *tiebreaker, uint32_t half)
{
	*tiebreaker = *tiebreaker > half ? *tiebreaker - half : 0;
}

bool wrap_if_due(struct worker *worker)
{
	uint32_t half = idle_tiebreaker() / 2 + 1;

	if (likely(scheduler.next_tiebreaker < idle_tiebreaker()))
		return true;
	for_each_task(task, &scheduler.live) {
		if (slot_of(task)->tiebreaker <= half && !is_earliest(task))
			doom(worker, slot_of(task), HTMEMU_ABORT_RETIME, HTMEMU_ROOT);
	}
	if (!sweep(worker))
		return false;

	for (struct domain *domain = scheduler.innermost; domain != scheduler.base;
	     domain = domain->parent)
		halve(&domain->creator_tiebreaker, half);
	for_each_task(task, &scheduler.live)
		halve(&slot_of(task)->tiebreaker, half);
	halve(&scheduler.next_tiebreaker, half);
	retime(worker);
	count(&worker->thread->cpu, COUNT_WRAPS);
	return true;
}

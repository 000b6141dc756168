// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Making tasks and subdomains. */
#include <errno.h>

#include "fractal.h"

/* The tasks for the next run, whose root domain has no order yet. */
static struct {
	uint32_t lock;
	struct store calls;
	uint64_t last_timestamp;
	bool unsorted;
} waiting;

static bool is_too_wide(enum htm_order order, uint64_t timestamp)
{
	return order == HTM_ORDERED32 && timestamp > UINT32_MAX;
}

static void sort_into(struct store *sorted, struct store *calls)
{
	for (const struct call *call; (call = store_first(calls)); store_pop(calls)) {
		if (!store_push(sorted, call, true))
			die("htm_run_tasks: out of memory");
	}
}

int adopt_waiting_tasks(struct domain *root)
{
	int err = 0;

	spin_lock(&waiting.lock);
	if (is_too_wide(root->order, waiting.last_timestamp)) {
		err = -EOVERFLOW;
	} else {
		if (waiting.unsorted && root->order != HTM_UNORDERED)
			sort_into(&root->spilled, &waiting.calls);
		else
			root->spilled = waiting.calls;
		waiting.calls = (struct store){ 0 };
		waiting.last_timestamp = 0;
		waiting.unsorted = false;
	}
	spin_unlock(&waiting.lock);
	return err;
}

void fractal_restart(void)
{
	waiting.lock = 0;
	this_worker = NULL;
	current->policy = process_policy;
}

static int enqueue_for_next_run(struct thread *thread, enum htm_where where,
				const struct call *call, uint64_t last)
{
	bool stored;

	if (where != HTM_HERE)
		return -ENOENT;
	/* No abort could take the task back. */
	if (thread->txn)
		txn_become_irrevocable(thread, HTMEMU_IRREVOCABLE_REQUEST, (uintptr_t)call->fn);

	spin_lock(&waiting.lock);
	stored = store_push(&waiting.calls, call, false);
	waiting.unsorted |= call->timestamp < waiting.last_timestamp;
	if (stored && last > waiting.last_timestamp)
		waiting.last_timestamp = last;
	spin_unlock(&waiting.lock);
	return stored ? 0 : -ENOMEM;
}

/* NULL outside tasks, as in a signal handler that runs between two. */
static struct slot *own_slot(void)
{
	return this_worker && current->txn ? this_worker->slot : NULL;
}

static uint64_t least_timestamp(const struct slot *slot, enum htm_where where)
{
	if (where == HTM_HERE)
		return slot->task->call.timestamp;
	return where == HTM_SUPER ? slot->task->domain->creator_timestamp : 0;
}

static int enqueue_child(struct slot *slot, enum htm_where where, const struct call *call,
			 uint64_t last)
{
	struct domain *domain = where == HTM_HERE ? slot->task->domain :
				where == HTM_SUB  ? slot->subdomain :
						    slot->task->domain->parent;
	struct fractal_task *child;

	if (!domain)
		return -ENOENT;
	if (domain->order != HTM_UNORDERED && call->timestamp < least_timestamp(slot, where))
		return -ERANGE;
	if (is_too_wide(domain->order, last))
		return -EOVERFLOW;
	child = task_alloc(slot->worker);
	if (!child)
		return -ENOMEM;

	child->domain = domain;
	child->place = PLACE_HELD;
	child->tied = true;
	child->call = *call;
	child->sibling = slot->children;
	slot->children = child;
	slot->nr_children++;
	return 0;
}

int gate_enqueue_call(enum htm_where where, const struct call *call, uint64_t last)
{
	struct thread *thread;
	struct slot *slot;
	int err;

	if ((unsigned int)where > HTM_SUPER || !call->fn)
		return -EINVAL;
	thread = enter_from("htm_enqueue");
	slot = own_slot();
	err = slot ? enqueue_child(slot, where, call, last) :
		     enqueue_for_next_run(thread, where, call, last);
	runtime_leave(thread);
	return err;
}

int gate_htm_enqueue_hinted(enum htm_where where, htm_task_fn *fn, uint64_t timestamp, void *arg,
			    uint64_t hint)
{
	const struct call call = {
		.fn = fn,
		.timestamp = timestamp,
		.hint = hash_hint(hint),
		.words = { (uintptr_t)arg },
	};

	return gate_enqueue_call(where, &call, timestamp);
}

int gate_htm_enqueue(enum htm_where where, htm_task_fn *fn, uint64_t timestamp, void *arg)
{
	return gate_htm_enqueue_hinted(where, fn, timestamp, arg, HTM_NO_HINT);
}

uint64_t gate_htm_timestamp(enum htm_where where)
{
	return own_slot() ? least_timestamp(own_slot(), where) : 0;
}

int gate_htm_subdomain(enum htm_order order)
{
	struct slot *slot = own_slot();
	struct thread *thread;

	if ((unsigned int)order > HTM_ORDERED64)
		return -EINVAL;
	if (!slot)
		return -EPERM;
	if (slot->subdomain)
		return -EEXIST;

	thread = enter_from("htm_subdomain");
	slot->subdomain = __libc_malloc(sizeof(*slot->subdomain));
	if (slot->subdomain)
		*slot->subdomain = (struct domain){
			.parent = slot->task->domain,
			.order = order,
			.depth = slot->task->domain->depth + 1,
			.creator_timestamp = slot->task->call.timestamp,
		};
	runtime_leave(thread);
	return slot->subdomain ? 0 : -ENOMEM;
}

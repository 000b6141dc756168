// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The task queues, which stay short by spilling their latest tasks to their domains' stores. */
#include "fractal.h"

/* The most that one splitter brings back. */
#define SPLIT_BATCH 16

static void link_between(struct task_list *list, struct fractal_task *task,
			 struct fractal_task *prev, struct fractal_task *next)
{
	task->prev = prev;
	task->next = next;
	*(prev ? &prev->next : &list->first) = task;
	*(next ? &next->prev : &list->last) = task;
}

/* A sibling belongs near the back, and a subdomain's task near the front. */
void list_insert(struct task_list *list, struct fractal_task *task)
{
	struct fractal_task *back = list->last, *front = list->first;

	for (; back && back->time > task->time; back = back->prev, front = front->next) {
		if (front->time > task->time) {
			link_between(list, task, front->prev, front);
			return;
		}
	}
	link_between(list, task, back, back ? back->next : list->first);
}

void list_remove(struct task_list *list, const struct fractal_task *task)
{
	*(task->prev ? &task->prev->next : &list->first) = task->next;
	*(task->next ? &task->next->prev : &list->last) = task->prev;
}

static struct task_list *queue_of(const struct fractal_task *task)
{
	return task->call.hint ? &home_of(task)->queue : &scheduler.queue;
}

static unsigned int capacity(void)
{
	return options.task_queue * options.workers;
}

bool queue_is_full(void)
{
	return scheduler.nr_queued >= capacity();
}

void queue_add(struct fractal_task *task)
{
	task->time = time_in(task->domain, task->call.timestamp, idle_tiebreaker());
	task->arrival = scheduler.arrivals++;
	task->place = PLACE_QUEUED;
	list_insert(queue_of(task), task);
	scheduler.nr_queued += !is_splitter(task);
	scheduler.nr_hinted += !!task->call.hint;
}

void queue_remove(struct fractal_task *task)
{
	list_remove(queue_of(task), task);
	task->place = PLACE_HELD;
	scheduler.nr_queued -= !is_splitter(task);
	scheduler.nr_hinted -= !!task->call.hint;
}

void queue_splitter(struct domain *domain)
{
	const struct call *first = store_first(&domain->spilled);
	struct fractal_task *splitter = &domain->splitter;

	if (splitter->place == PLACE_QUEUED)
		queue_remove(splitter);
	if (first && domain->in_view) {
		splitter->domain = domain;
		splitter->call.timestamp = first->timestamp;
		queue_add(splitter);
	}
}

static bool is_behind_splitter(const struct fractal_task *task)
{
	const struct domain *domain = task->domain;

	return domain->splitter.place == PLACE_QUEUED &&
	       (domain->order == HTM_UNORDERED ||
		task->call.timestamp >= domain->splitter.call.timestamp);
}

static void spill(struct worker *worker, struct fractal_task *task)
{
	struct domain *domain = task->domain;

	if (!store_push(&domain->spilled, &task->call, domain->order != HTM_UNORDERED))
		die("htm_run_tasks: no memory for the tasks that wait; free some, or enqueue fewer at once");
	if (!is_behind_splitter(task))
		queue_splitter(domain);
	count(&worker->thread->cpu, COUNT_SPILLS);
	task_free(worker, task);
}

/* Spilling moves splitters, so the tasks are taken out first. They come out earliest first. */
static struct fractal_task *take_latest(struct task_list *queue, struct fractal_task *taken)
{
	unsigned int wanted = options.task_queue / 4 + 1;

	for (struct fractal_task *task = queue->last, *prev; task && wanted; task = prev) {
		prev = task->prev;
		if (task->tied || is_splitter(task))
			continue;
		queue_remove(task);
		task->next = taken;
		taken = task;
		wanted--;
	}
	return taken;
}

static void coalesce(struct worker *worker)
{
	struct fractal_task *taken = take_latest(&scheduler.queue, NULL);

	for (unsigned int i = 0; i < options.workers && scheduler.nr_hinted; i++)
		taken = take_latest(&scheduler.workers[i].queue, taken);
	for (struct fractal_task *next; taken; taken = next) {
		next = taken->next;
		spill(worker, taken);
	}
}

static bool make_room(struct worker *worker)
{
	if (queue_is_full()) {
		charge(worker, &worker->cycles[ACTIVITY_COMMITTED]);
		coalesce(worker);
		charge(worker, &worker->cycles[ACTIVITY_SPILLED]);
	}
	return !queue_is_full();
}

void queue_offer(struct worker *worker, struct fractal_task *task)
{
	if (task->domain->in_view && !is_behind_splitter(task) && make_room(worker))
		queue_add(task);
	else if (!task->tied)
		spill(worker, task);
}

void queue_offer_children(struct worker *worker, const struct slot *slot)
{
	for (struct fractal_task *child = slot->children; child; child = child->sibling) {
		if (child->place != PLACE_HELD)
			continue;
		queue_offer(worker, child);
		if (child->place == PLACE_HELD && queue_is_full())
			return;
	}
}

static struct fractal_task *drain(struct task_list *queue, struct fractal_task *drained)
{
	while (queue->last) {
		struct fractal_task *task = queue->last;

		queue_remove(task);
		if (!is_splitter(task)) {
			task->next = drained;
			drained = task;
		}
	}
	return drained;
}

struct fractal_task *queue_drain(void)
{
	struct fractal_task *drained = drain(&scheduler.queue, NULL);

	for (unsigned int i = 0; scheduler.nr_hinted; i++)
		drained = drain(&scheduler.workers[i].queue, drained);
	return drained;
}

struct fractal_task *queue_earliest(void)
{
	struct fractal_task *earliest = scheduler.queue.first;

	for (unsigned int i = 0; i < options.workers && scheduler.nr_hinted; i++)
		earliest = earlier_of(earliest, scheduler.workers[i].queue.first);
	return earliest;
}

/* It brings back one task even if there is no room, for that may be the earliest of all. */
void queue_split(struct worker *worker, struct domain *domain)
{
	const struct call *call = store_first(&domain->spilled);
	unsigned int left = SPLIT_BATCH;

	charge(worker, &worker->cycles[ACTIVITY_COMMITTED]);
	queue_remove(&domain->splitter);
	do {
		struct fractal_task *task = task_alloc_locked(worker);

		if (!task)
			die("htm_run_tasks: out of memory");
		task->domain = domain;
		task->tied = false;
		task->call = *call;
		store_pop(&domain->spilled);
		queue_add(task);
		call = store_first(&domain->spilled);
	} while (call && --left && !queue_is_full());
	queue_splitter(domain);
	charge(worker, &worker->cycles[ACTIVITY_SPILLED]);
}

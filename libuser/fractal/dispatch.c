// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Choosing a worker's next task.
 *
 * Every other task may end up waiting for the earliest. So whoever finds that one idle starts it,
 * whatever its hint says and however full the commit queue is. That is why nothing deadlocks.
 *
 * Tasks that keep conflicting are done sooner by fewer workers. So a worker whose tasks lose often
 * rests while the others start some, twice as many each time. Speculating with no loss makes up for it.
 */
#include "fractal.h"

/* With those that other threads keep, this leaves TMBs to spare. */
#define MAX_LIVE 320

/* One loss in this many tasks is bearable, and so are a few in a row. */
#define LOSS 32
#define BEARABLE_LOSSES 8
#define MAX_REST_SHIFT 10

static bool commit_queue_is_full(void)
{
	return scheduler.nr_live >= options.commit_queue * options.workers ||
	       scheduler.nr_live >= MAX_LIVE;
}

static bool is_urgent(const struct fractal_task *earliest_idle)
{
	return !scheduler.live.first || earliest_idle->time < scheduler.live.first->time;
}

void back_off_worker(struct worker *worker)
{
	if (worker->losses < (BEARABLE_LOSSES + MAX_REST_SHIFT) * LOSS)
		worker->losses += LOSS;
	if (worker->losses > BEARABLE_LOSSES * LOSS)
		worker->resting_until = scheduler.starts +
					(1U << (worker->losses / LOSS - BEARABLE_LOSSES));
}

static bool may_speculate(const struct worker *worker)
{
	return !commit_queue_is_full() && !is_resting(worker);
}

/* Two tasks with one hint are likely to conflict. */
static bool may_steal(const struct fractal_task *task)
{
	const struct worker *home = home_of(task);

	return !home->looking && (is_urgent(task) || home->hint != task->call.hint);
}

static struct fractal_task *choose(const struct worker *worker, enum activity *why_not)
{
	struct fractal_task *task = earlier_of(scheduler.queue.first, worker->queue.first);
	struct fractal_task *earliest = queue_earliest();

	if (task != earliest) {
		if (task && is_splitter(task) && queue_is_full())
			task = NULL;
		if ((!task || is_urgent(earliest)) && may_steal(earliest))
			task = earliest;
	}
	*why_not = task ? ACTIVITY_STALLED : ACTIVITY_IDLE;
	if (task && !may_speculate(worker) && !(task == earliest && is_urgent(task)))
		return NULL;
	return task;
}

static struct slot *start(struct worker *worker, struct fractal_task *task, uint32_t tid)
{
	struct slot *slot = &scheduler.slots[tid];

	slot->task = task;
	slot->worker = worker;
	slot->tiebreaker = scheduler.next_tiebreaker++;
	slot->running = true;
	scheduler.starts++;
	worker->losses -= worker->losses && scheduler.live.first;
	slot->published = slot->condemned = slot->discarded = slot->zoomed = false;
	slot->children = NULL;
	slot->nr_children = 0;
	slot->subdomain = NULL;
	slot->cycles = 0;
	slot->txn.attempt = (struct attempt){ .signals = task->call.signals };
	txn_begin_detached(worker->thread, &slot->txn, tid, (uintptr_t)task->call.fn);

	queue_remove(task);
	task->place = PLACE_LIVE;
	task->tid = tid;
	task->time = time_in(task->domain, task->call.timestamp, slot->tiebreaker);
	list_insert(&scheduler.live, task);
	scheduler.nr_live++;
	if (worker->hint != task->call.hint)
		worker->hint = task->call.hint;
	return slot;
}

struct slot *dispatch(struct worker *worker, enum activity *why_not)
{
	struct fractal_task *task;
	uint32_t tid;

	while ((task = choose(worker, why_not)) && is_splitter(task))
		queue_split(worker, task->domain);
	if (!task)
		return NULL;
	tid = worker->nr_spare_tids ? worker->spare_tids[--worker->nr_spare_tids] :
				      tid_get(worker->thread, MAX_TXN_TID);
	return tid ? start(worker, task, tid) : NULL;
}

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Tasks, from "Fractal: An Execution Model for Fine-Grain Nested Speculative Parallelism".
 *
 *	held ---> queued ---> running ---> finished ---> committed
 *	  |       ^  |  ^        |            |
 *	  v       |  v  +--------+------------+  an abort
 *	  +---> spilled
 *
 * A task's children are held until it finishes, and are then tied to it until it commits. An abort
 * discards them. Only untied tasks are spilled, so a tied one that finds no room stays held.
 *
 * Running and finished tasks are live. Each has a TMB and an undo log, and they form one list in
 * order of virtual time. The first commits once it has finished and no idle task is earlier. So the
 * domains whose creators have committed are a single chain, from the root to the innermost.
 *
 * Tasks run, and make requests that meet nobody, with no lock. The scheduler's lock is the paper's
 * task units and arbiter. It covers everything here but a running task's slot and children.
 */
#ifndef HTMEMU_FRACTAL_H
#define HTMEMU_FRACTAL_H

#include "call.h"
#include "runtime/runtime.h"

#pragma GCC visibility push(hidden)

/* A timestamp and a tiebreaker for each domain in view, outermost first, then zeroes. */
typedef unsigned __int128 vtime_t;

enum place {
	PLACE_HELD,
	PLACE_QUEUED,
	PLACE_LIVE,
};

struct fractal_task {
	struct fractal_task *prev, *next;
	vtime_t time; /* an idle task has the highest tiebreaker */
	struct domain *domain;
	struct fractal_task *sibling; /* the parent's next child */
	uint64_t arrival; /* orders idle tasks of the same time */
	enum place place;
	uint16_t tid; /* while it is live */
	bool tied;
	struct call call;
};

/* Earliest first. */
struct task_list {
	struct fractal_task *first, *last;
};

#define for_each_task(task, list) \
	for (struct fractal_task *task = (list)->first; task; task = task->next)

struct domain {
	struct domain *parent;
	enum htm_order order;
	unsigned int depth;
	uint64_t creator_timestamp;
	uint32_t creator_tiebreaker;
	bool committed; /* its creator has */
	bool in_view; /* virtual times have room for it */
	unsigned int shift; /* the bits to the right of its part of them */
	vtime_t prefix; /* its creator's time */
	struct store spilled;
	/* Is queued in place of the spilled tasks while the domain is in view. It has no function. */
	struct fractal_task splitter;
};

/* A live task's entry in the commit queue. */
struct slot {
	struct fractal_task *task; /* NULL in a free slot */
	struct worker *worker;
	uint32_t tiebreaker;
	bool running;
	bool published; /* it finished, so others may have used its data and run its children */
	bool condemned; /* its abort has been passed on to those */
	bool discarded; /* it is not to run again */
	bool zoomed; /* its subdomain is waiting to come into view */
	struct fractal_task *children; /* the newest first while it runs; then the oldest */
	unsigned long nr_children;
	struct domain *subdomain;
	uint64_t cycles;
	struct txn txn;
};

/* Figure 14b. In the order of their counters. */
enum activity {
	ACTIVITY_COMMITTED,
	ACTIVITY_ABORTED,
	ACTIVITY_SPILLED,
	ACTIVITY_STALLED,
	ACTIVITY_IDLE,
	NR_ACTIVITIES,
};

#define SPARE_TIDS 3
/* However many workers keep spares, the one that is to run the earliest task must find a TMB. */
#define MAX_SPARE_TID 127

struct worker {
	/* Under the lock. */
	struct task_list queue; /* the tasks whose hints name it */
	bool looking; /* for a task */
	uint16_t hint; /* of the task that it runs */
	unsigned int losses; /* its tasks' recent conflicts; see dispatch.c */
	uint64_t resting_until; /* a count of starts */
	unsigned int nr_spare_tids;
	uint32_t spare_tids[SPARE_TIDS];

	/* Its own. */
	struct thread *thread __attribute__((aligned(HTMEMU_LINE_SIZE)));
	struct slot *slot; /* of the task that it runs */
	struct fractal_task *spare_tasks;
	unsigned int nr_spare_tasks;
	/* To be freed between tasks: in the midst of one, libc would spoil its registers. */
	struct log committed_blocks, aborted_blocks;
	struct domain *dead_domains;
	uint64_t clock;
	uint64_t cycles[NR_ACTIVITIES];
} __attribute__((aligned(HTMEMU_LINE_SIZE)));

struct scheduler {
	uint32_t lock;
	uint32_t next_tiebreaker;
	struct task_list live;
	struct task_list queue; /* the splitters, and the tasks with no hint */
	uint64_t arrivals, starts;
	uint16_t nr_live, nr_looking, nr_zoomed;
	uint32_t nr_queued, nr_hinted; /* splitters are not counted */

	struct domain *base __attribute__((aligned(HTMEMU_LINE_SIZE))); /* the outermost in view */
	struct domain *innermost; /* of the committed domains */
	bool alone; /* an irrevocable task is running */
	bool done;
	uint64_t paused_until; /* no task starts before this cycle */
	struct fractal_task *spare_tasks;

	/* Changes when a worker that found nothing should look again. */
	uint32_t news __attribute__((aligned(HTMEMU_LINE_SIZE)));

	struct slot slots[MAX_TXN_TID + 1];
	struct worker workers[MAX_WORKERS];
	struct txn
		*unit; /* holds the token, so that other threads' transactions wait for the run */
};

extern struct scheduler scheduler;
/* NULL unless the thread is working for a run. */
extern __thread struct worker *this_worker;
extern const struct policy task_policy;

static inline struct slot *slot_of(const struct fractal_task *task)
{
	return &scheduler.slots[task->tid];
}

/* NULL if the TMB is not a task's. */
static inline struct fractal_task *task_on(uint32_t tid)
{
	return tid <= MAX_TXN_TID ? scheduler.slots[tid].task : NULL;
}

static inline bool is_doomed(const struct slot *slot)
{
	return state_of(slot->txn.tid) & HTMEMU_ABT;
}

static inline bool is_resting(const struct worker *worker)
{
	return scheduler.starts < worker->resting_until;
}

/* Adds the time since the worker's last charge to @account. */
static inline void charge(struct worker *worker, uint64_t *account)
{
	uint64_t now = cycles();

	*account += now > worker->clock ? now - worker->clock : 0;
	worker->clock = now;
}

static inline unsigned int timestamp_bits(enum htm_order order)
{
	return order == HTM_UNORDERED ? 0 : order == HTM_ORDERED32 ? 32 : 64;
}

static inline uint32_t idle_tiebreaker(void)
{
	return (1ULL << options.tiebreaker_bits) - 1;
}

static inline vtime_t time_in(const struct domain *domain, uint64_t timestamp, uint32_t tiebreaker)
{
	vtime_t own = domain->order == HTM_UNORDERED ? 0 : timestamp;

	return domain->prefix | (own << options.tiebreaker_bits | tiebreaker) << domain->shift;
}

/* descriptors.c. The first takes the lock if it must, and returns NULL if there is no memory. */
struct fractal_task *task_alloc(struct worker *worker);
struct fractal_task *task_alloc_locked(struct worker *worker);
void task_free(struct worker *worker, struct fractal_task *task);
void domain_free_later(struct worker *worker, struct domain *domain);
/* With no lock, and only between tasks. */
void free_garbage(struct worker *worker);
void free_spare_tasks(struct fractal_task **spare);

/* queue.c */
void list_insert(struct task_list *list, struct fractal_task *task);
void list_remove(struct task_list *list, const struct fractal_task *task);
/* Queues a task of a domain that is in view, even if the queues are full. */
void queue_add(struct fractal_task *task);
void queue_remove(struct fractal_task *task);
/* Queues the task if it can be. If not, spills it, or holds it if it is tied. */
void queue_offer(struct worker *worker, struct fractal_task *task);
/* Offers the children of a finished task that are still held. */
void queue_offer_children(struct worker *worker, const struct slot *slot);
void queue_splitter(struct domain *domain);
/* Empties all queues, and returns the tasks, linked by @next. */
struct fractal_task *queue_drain(void);
/* Maybe a splitter. */
struct fractal_task *queue_earliest(void);
/* Refills the queues from the domain's spilled tasks. */
void queue_split(struct worker *worker, struct domain *domain);
bool queue_is_full(void);

static inline bool is_splitter(const struct fractal_task *task)
{
	return !task->call.fn;
}

static inline struct worker *home_of(const struct fractal_task *task)
{
	return &scheduler.workers[task->call.hint * options.workers >> 16];
}

static inline struct fractal_task *earlier_of(struct fractal_task *a, struct fractal_task *b)
{
	if (!a || !b)
		return a ? a : b;
	return a->time < b->time || (a->time == b->time && a->arrival < b->arrival) ? a : b;
}

/* time.c */
void view_base(struct domain *domain);
/* Works out where the domain lies in virtual times, if its parent has left it room. */
void view_subdomain(struct domain *domain);
/* These two return false while the tasks in their way are still being aborted. */
bool zoom(struct worker *worker);
bool wrap_if_due(struct worker *worker);
/* Once all tasks in view have committed. */
void zoom_out(struct worker *worker);

/* commit.c */
bool is_earliest(const struct fractal_task *task);
void finish(struct worker *worker, struct slot *slot);
/* Commits what can be. False if no task may start yet. */
bool advance(struct worker *worker);
/* Frees the slot of a task that has been committed, or undone for @cause. */
void vacate(struct worker *worker, struct slot *slot, enum htmemu_abort cause);

/* abort.c */
void doom(struct worker *worker, const struct slot *slot, enum htmemu_abort cause, uint32_t ctid);
/* Passes on the aborts of doomed tasks, and undoes those that can be. True if none is left. */
bool sweep(struct worker *worker);

/* dispatch.c: makes a task live, or says in @why_not what the worker is about to be. */
struct slot *dispatch(struct worker *worker, enum activity *why_not);
/* A task that the worker ran has lost a conflict. */
void back_off_worker(struct worker *worker);

/* enqueue.c: gives the root domain the tasks that were enqueued outside a run. */
int adopt_waiting_tasks(struct domain *root);

#pragma GCC visibility pop

#endif

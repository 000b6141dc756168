// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The computation tree, kept in step with the runtime's transactions and tasks. */
#define _LGPL_SOURCE
#include <urcu/urcu-bp.h>

#include "cwstm.h"

struct lane *current_lanes[MAX_THREADS];

static struct lane *lane_alloc(void)
{
	struct lane *lane = __libc_memalign(LINE_SIZE, sizeof(*lane));

	if (!lane)
		die("out of memory for the computation tree");
	return lane;
}

/* Registering calls libc, so it cannot be left to the first query. A destructor undoes it. */
static void register_thread(struct thread *thread)
{
	if (likely(URCU_TLS(urcu_bp_reader)))
		return;
	thread->in_libc = true;
	urcu_bp_register_thread();
	thread->in_libc = false;
}

static struct lane *own_lane(struct thread *thread)
{
	register_thread(thread);
	if (unlikely(!lane_of(thread))) {
		struct lane *lane = lane_alloc();

		lane_init_base(lane, &thread->spare_records);
		core_store(&current_lanes[thread->cpu.index], lane);
	}
	return lane_of(thread);
}

void end_stint(struct thread *thread)
{
	struct lane *lane = lane_of(thread);

	lane->last_write = NULL;
	if (!lane->stint)
		return;
	cache_flush(&thread->cache);
	vertex_commit(lane, lane->stint);
	lane->stint = NULL;
}

static void let_go(struct thread *thread, bool going_native)
{
	end_stint(thread);
	give_up_turn(lane_of(thread));
	if (!going_native)
		return;
	/* Code that is not translated has no polls, and may spend all its time in escapes. */
	if (unlikely(thread_is_kicked(thread)) && txn_is_lost(thread->txn))
		txn_abort(thread, HTMEMU_ABORT_ANCESTOR);
	stack_sweep(lane_of(thread));
}

static bool admit(struct thread *thread UNUSED, struct txn *txn)
{
	return !core_load(&token_holder) || token_allows_child(txn->parent);
}

static void begin(struct thread *thread, struct txn *txn)
{
	struct lane *lane = own_lane(thread);
	struct vertex *vertex;

	end_stint(thread);
	collect_if_due(lane);
	vertex = vertex_create(lane);
	vertex->ticket = cycles();
	vertex->txn = txn;
	vertex->tid = txn->tid;
	vertex_begin(lane, vertex, false);
	if (!txn->parallel)
		return;
	/* Either a sibling that has just taken the token sees this transaction, or the reverse. */
	core_fence();
	if (!admit(thread, txn) && txn_stop(thread, txn, HTMEMU_ABORT_SERIAL, HTMEMU_ROOT))
		thread_kick(thread);
}

/* Keeps others from dooming it. False if one has. */
static bool close_vertex(struct vertex *vertex)
{
	for (unsigned int round = 0; !core_cas(&vertex->status, PENDING, ENDING);
	     wait_once(&round)) {
		if (status_of(vertex) != BEING_DOOMED && status_of(vertex) != PENDING)
			return false;
	}
	return true;
}

/* Only translated code is sure to ask for each line again before it looks. */
static bool returns_to_translated_code(const struct txn *txn)
{
	return txn->parent && txn->scope.outer->mode == MODE_TRANSLATED;
}

static void commit(struct thread *thread, struct txn *txn)
{
	struct lane *lane = lane_of(thread);

	end_stint(thread);
	if (!close_vertex(lane->innermost))
		txn_abort(thread, HTMEMU_ABORT_ANCESTOR);
	abort_if_doomed(thread);
	if (txn->parent)
		logs_hand_in(txn->parent, &txn->logs);
	if (!returns_to_translated_code(txn))
		stack_sweep(lane);
	vertex_commit(lane, lane->innermost);
}

static bool can_clean_up_lazily(const struct txn *txn, const struct frame *frame)
{
	return returns_to_translated_code(txn) && !frame->joined_lanes && !txn->logs.blocks.newest;
}

static void abort_vertex(struct lane *lane, bool lazily)
{
	struct holdings held;

	stack_restore(&lane->frame->held.stack_entries);
	if (!lazily) {
		stack_sweep(lane);
		stack_restore(&lane->frame->held.entries);
	}
	/* A sweep must not come between the marks and the entries that they are for. */
	spin_lock(&lane->dirty_lock);
	held = vertex_abort(lane);
	log_splice(&lane->dirty, &held.entries);
	log_splice(&lane->dirty, &held.stack_entries);
	spin_unlock(&lane->dirty_lock);

	/* Pairs with the fence of one that takes the token, and then sweeps all lanes. */
	core_fence();
	if (!lazily || core_load(&token_holder))
		stack_sweep(lane);
}

static enum htmemu_abort rollback(struct thread *thread, struct txn *txn, enum htmemu_abort cause)
{
	struct lane *lane = lane_of(thread);

	end_stint(thread);
	close_vertex(lane->innermost);
	if (cause != HTMEMU_ABORT_CANCEL || !txn->parent) {
		abort_vertex(lane, can_clean_up_lazily(txn, lane->frame));
		return cause;
	}
	/* The parent will act on the cancel, so it takes over what the child read. */
	stack_sweep(lane);
	stack_restore(&lane->frame->held.stack_entries);
	stack_restore(&lane->frame->held.entries);
	vertex_commit(lane, lane->innermost);
	return cause;
}

static void back_off(struct thread *thread, struct attempt *attempt, enum htmemu_abort cause UNUSED,
		     uint32_t ctid UNUSED)
{
	back_off_randomly(thread, attempt);
}

static void *spawn(struct thread *thread)
{
	struct lane *lane = lane_of(thread);

	end_stint(thread);
	/* An escape in the task would sweep only the thief's lane. */
	stack_sweep(lane);
	collect_if_due(lane);
	return fork_spawn(lane);
}

/* Returns the task's own lane, if it has one. */
static void *task_begin(struct thread *thread, void *fork)
{
	struct lane *outer = own_lane(thread), *lane;

	end_stint(thread);
	if (fork_take_back(outer, fork))
		return NULL;
	lane = lane_alloc();
	fork_steal(lane, fork, &thread->spare_records);
	lane->outer = outer;
	core_store(&current_lanes[thread->cpu.index], lane);
	count(&thread->cpu, COUNT_TRACES);
	return lane;
}

static void task_end(struct thread *thread, void *own)
{
	struct lane *lane = own;

	if (!lane)
		return;
	stack_sweep(lane);
	core_store(&current_lanes[thread->cpu.index], lane->outer);
	spin_lock(&lane->dirty_lock);
	log_splice(&lane->head.held.entries, &lane->swept);
	spin_unlock(&lane->dirty_lock);
	lane_end(lane);
}

static void join(struct thread *thread)
{
	end_stint(thread);
	fork_join(lane_of(thread));
}

static void strand_begin(struct thread *thread, struct scope *strand)
{
	end_stint(thread);
	strand->mark = ++lane_of(thread)->clock;
}

/* Its frames are about to be another's, and no abort may put them back. */
static void strand_end(struct thread *thread, struct scope *strand)
{
	struct lane *lane = lane_of(thread);

	/* If its tasks had all ended by the time it returned, it has not joined them. */
	join(thread);
	for (struct record *record = lane->frame->held.stack_entries.newest;
	     record && record->made >= strand->mark; record = record->next) {
		struct entry *entry = (struct entry *)record;

		/* The others may be for frames that had returned before the strand began. */
		if (entry->strand_depth >= strand->txn->depth &&
		    (in_range(strand->own_memory, record->address) ||
		     in_range(strand->own_tls, record->address)))
			stack_unlink(entry);
	}
}

static __thread struct lane *forking_lane;

/* The token is held by now, so only the tasks of the thread's own transactions still run. */
static void before_fork(void)
{
	forking_lane = lane_of(this_thread());
	urcu_bp_before_fork();
}

/* Their threads are gone, so each gets a lane that has done nothing, for the join to find. */
static void end_lost_tasks(struct lane *lane, const struct vertex *running)
{
	lane->base->lock = lane->dirty_lock = 0;
	lane->base->version += lane->base->version % 2;
	for (struct vertex *fork = lane->top; fork != lane->head.vertex; fork = fork->bag) {
		struct lane *empty;

		if (fork->right || fork == running)
			continue;
		empty = lane_alloc();
		fork_steal(empty, fork, lane->spare);
		lane_end(empty);
	}
}

/* The thread has become the first. Its transactions are irrevocable, and need no entries. */
static void after_fork_in_child(void)
{
	const struct vertex *running = NULL;

	if (current->txn && current->txn->parallel) {
		stacks_forget();
		turns_forget();
	}
	for (struct lane *lane = forking_lane; lane; running = lane->fork, lane = lane->outer)
		end_lost_tasks(lane, running);
	for (unsigned int i = 0; i < MAX_THREADS; i++)
		current_lanes[i] = NULL;
	current_lanes[0] = forking_lane;
	urcu_bp_after_fork_child();
}

static const struct fork_hooks fork_hooks = {
	.before = before_fork,
	.in_parent = urcu_bp_after_fork_parent,
	.in_child = after_fork_in_child,
};

static const struct teamwork teamwork = {
	.spawn = spawn,
	.task_begin = task_begin,
	.task_end = task_end,
	.join = join,
	.strand_begin = strand_begin,
	.strand_end = strand_end,
};

const struct policy cwstm_policy = {
	.tmb_flags = HTMEMU_ORDERED,
	.flat = true,
	.teamwork = &teamwork,
	.fork_hooks = &fork_hooks,
	.admit = admit,
	.begin = begin,
	.acquire = { [HTMEMU_READ] = cwstm_acquire_to_read,
		     [HTMEMU_WRITE] = cwstm_acquire_to_write },
	.version = cwstm_version,
	.commit = commit,
	.rollback = rollback,
	.back_off = back_off,
	.run_alone = cwstm_run_alone,
	.let_go = let_go,
};

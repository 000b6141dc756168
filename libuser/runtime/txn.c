// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Beginning and committing. */
#include <htmemu/htm.h>

#include "gates.h"
#include "runtime.h"

const struct policy *process_policy;

static struct txn *txn_alloc(struct thread *thread)
{
	struct txn *txn = thread->spare_txns;

	if (likely(txn)) {
		thread->spare_txns = txn->parent;
		return txn;
	}
	txn = __libc_memalign(LINE_SIZE, sizeof(*txn));
	if (!txn)
		die("htm_begin: out of memory");
	*txn = (struct txn){ .thread = thread };
	return txn;
}

/* A transaction that sees all its accesses cannot have a child that hides some from it. */
static enum mode choose_mode(const struct scope *outer, struct attempt attempt)
{
	const struct txn *parent = outer->txn;

	if (attempt.flags & BEGIN_BARRIERS &&
	    (!parent || parent->irrevocable || outer->mode == MODE_BARRIERS))
		return MODE_BARRIERS;
	return options.capture == CAPTURE_TRAP ? MODE_TRAPPED : MODE_TRANSLATED;
}

/* A spare descriptor has empty logs and no pending tasks. */
static void txn_init(struct txn *txn, struct scope *outer, struct attempt attempt)
{
	struct txn *parent = outer->txn;

	txn->scope.parent = outer;
	txn->scope.txn = txn;
	txn->scope.strand = outer->strand;
	txn->scope.stack_base = outer->stack_base;
	txn->scope.member = outer->member;
	txn->scope.mode = choose_mode(outer, attempt);
	txn->parent = parent;
	txn->owner = NULL;
	txn->depth = parent ? parent->depth + 1 : 1;
	txn->attempt = attempt;
	txn->parallel = parent && parent->parallel;
	txn->spawned = txn->serial = txn->irrevocable = false;
	txn->stop = 0;
	txn->ops = NULL;
	txn->traced.id = 0;
}

static uint64_t tmb_flags(const struct thread *thread)
{
	return thread->policy->tmb_flags | (options.capture == CAPTURE_TRAP ? HTMEMU_TRAPPING : 0);
}

static bool start_on_own_tmb(struct thread *thread, struct txn *txn, uint32_t tid)
{
	uint64_t flags = tmb_flags(thread) | (txn->serial ? HTMEMU_RSIG_NACKS_WRITES : 0);

	lazy_set_announcing(&thread->cache.filled, tid, !txn->parent && may_announce(thread));
	/* The begin is a full barrier: either the token's taker sees it, or it sees the taker. */
	machine_begin(&thread->cpu, tid, txn->parent ? txn->parent->tid : HTMEMU_ROOT, flags);
	if (unlikely(core_load(&token_holder)) && !txn->serial &&
	    !token_allows_child(txn->parent)) {
		machine_end(&thread->cpu, tid);
		lazy_fall_silent(&thread->cache.filled, tid);
		tid_put(thread, tid);
		return false;
	}
	txn->owner = txn;
	txn->tid = tid;
	return true;
}

static void share_tmb(struct thread *thread, struct txn *txn)
{
	txn->owner = txn->parent->owner;
	txn->tid = txn->parent->tid;
	/* An irrevocable owner has let the pages open. */
	if (txn->parent->irrevocable && options.capture == CAPTURE_TRAP)
		machine_do(&thread->cpu, (struct htmemu_insn){ .op = HTMEMU_OP_SET_IRREVOCABLE,
							       .tid = txn->tid,
							       .arg = HTMEMU_TRAPPING });
}

/* With no TMB of its own, a child is safe only while none of its parent's other children runs. */
static bool start_flattened(struct thread *thread, struct txn *txn)
{
	const struct scope *outer = thread->scope;

	if (!txn->serial && (outer->is_strand || core_load(&outer->pending))) {
		txn->attempt.flags |= BEGIN_SERIAL;
		return false;
	}
	share_tmb(thread, txn);
	count(&thread->cpu, COUNT_FLATTENED);
	return true;
}

static bool try_start(struct thread *thread, struct txn *txn)
{
	uint32_t tid;

	if (txn->parent && thread->policy->flat) {
		if (thread->policy->admit && !thread->policy->admit(thread, txn))
			return false;
		share_tmb(thread, txn);
		return true;
	}
	if (unlikely(txn->attempt.flags & (BEGIN_SERIAL | BEGIN_AFTER_FAULT))) {
		if (!txn->serial && !token_take(thread, txn))
			return false;
	} else if (unlikely(core_load(&token_holder)) && !token_allows_child(txn->parent)) {
		return false;
	}
	tid = tid_get(thread, MAX_TXN_TID);
	if (likely(tid))
		return start_on_own_tmb(thread, txn, tid);
	return txn->parent && start_flattened(thread, txn);
}

static void start(struct thread *thread, struct txn *txn)
{
	for (unsigned int round = 0; !try_start(thread, txn); wait_once(&round)) {
		if (thread->policy != process_policy)
			die("htm_begin: called by a signal handler during htm_run_tasks(); handle the signal on another thread");
		thread_let_go(thread, false);
		if (txn->parent && txn_is_lost(txn->parent)) {
			if (txn->serial)
				token_give_back(thread, txn);
			txn_free(thread, txn);
			txn_abort(thread, HTMEMU_ABORT_ANCESTOR);
		}
		if (thread->deferred_signals && !txn->serial &&
		    (!txn->parent || txn->parent->irrevocable)) {
			runtime_leave(thread);
			runtime_enter(thread);
		}
	}
}

static void trace_txn(struct thread *thread, struct txn *txn, uintptr_t site)
{
	txn->traced.site = site;
	txn->traced.frame = txn->scope.checkpoint.rbp;
	txn->traced.tid = txn->tid;
	trace_begin(&thread->tracer, &txn->traced, txn->parent ? &txn->parent->traced : NULL);
}

static void prepare_to_nest(struct thread *thread)
{
	expect_company(thread);
	lazy_fall_silent(&thread->cache.filled, thread->tid);
}

/* The cheapest way to watch its loads that is open to a top-level transaction. */
static void choose_reads(struct thread *thread, const struct txn *txn)
{
	/* One that gave up running solo to turn irrevocable would have to fault again. */
	if (may_run_solo(thread, txn) && !(txn->attempt.flags & BEGIN_AFTER_FAULT))
		thread->solo = true;
	else if (thread->cache.filled.announcing && !thread->watch.inspect)
		lazy_try(&thread->cache.filled, txn->tid);
}

static NOINLINE struct txn *create_slowly(struct thread *thread, struct attempt attempt)
{
	struct txn *txn;

	if (unlikely(!thread->prepared))
		thread_prepare(thread);
	if (NESTING && thread->txn)
		prepare_to_nest(thread);
	quick_unpark(thread);
	enter_phase(thread, PHASE_WORK);
	txn = txn_alloc(thread);
	txn_init(txn, thread->scope, attempt);
	txn->work_before = thread->timing.work;
	return txn;
}

struct txn *txn_create(struct thread *thread, struct attempt attempt)
{
	return quick_create(thread, attempt) ?: create_slowly(thread, attempt);
}

static NOINLINE void start_slowly(struct thread *thread, struct txn *txn)
{
	const struct checkpoint *checkpoint = &txn->scope.checkpoint;

	if (!txn->parent || txn->parent->irrevocable)
		thread->all_in_place = txn->attempt.flags & BEGIN_IN_PLACE ||
				       !in_range(thread->own_stack, checkpoint->rsp);
	start(thread, txn);
	if (thread->policy->begin)
		thread->policy->begin(thread, txn);
	scope_push(thread, &txn->scope, checkpoint->rsp);
	note_depth(thread, txn->depth);
	if (unlikely(txn->parent ? txn->parent->traced.id : trace_wanted()))
		trace_txn(thread, txn, checkpoint->rip - 1);
	if (!txn->parent)
		choose_reads(thread, txn);

	jumps_refresh(thread);
	if (unlikely(guarding()))
		capture_hooks.begin(thread, txn);
	if (unlikely(txn->attempt.flags & BEGIN_AFTER_FAULT))
		txn_become_irrevocable(thread, HTMEMU_IRREVOCABLE_FAULT, checkpoint->rip - 1);
}

void txn_start(struct thread *thread, struct txn *txn)
{
	if (txn != thread->parked || !quick_start(thread, txn))
		start_slowly(thread, txn);
}

FLATTEN int txn_begin(struct attempt attempt, const struct checkpoint *checkpoint)
{
	struct thread *thread = this_thread();
	struct txn *txn;

	/* A retry is still in the library. Signals that the last attempt held go first. */
	if (unlikely(attempt.failures || attempt.flags & BEGIN_AGAIN)) {
		resume_phase(thread);
		runtime_leave(thread);
		if (attempt.flags & BEGIN_CANCELLED)
			return HTM_CANCELLED;
	}
	enter_from("htm_begin");
	txn = txn_create(thread, attempt);
	txn->scope.checkpoint = *checkpoint;
	txn_start(thread, txn);
	runtime_leave(thread);
	return HTM_STARTED;
}

void txn_retire(struct thread *thread, struct txn *txn)
{
	if (likely(txn->owner == txn)) {
		lazy_stop(&thread->cache.filled, false);
		machine_end(&thread->cpu, txn->tid);
		tid_put(thread, txn->tid);
	}
	if (likely(!txn->parent)) {
		lazy_withdraw(&thread->cache.filled);
		thread->solo = false;
	}
	if (unlikely(txn->serial))
		token_give_back(thread, txn);
	scope_pop(thread);
	txn_free(thread, txn);
}

static NOINLINE void settle_blocks(struct thread *thread, struct log *log)
{
	struct log blocks = { 0 };

	log_splice(&blocks, log);
	blocks_settle(thread, &blocks, true);
}

static NOINLINE void commit_slowly(struct thread *thread, struct txn *txn)
{
	if (unlikely(txn->spawned))
		tasks_join(thread);
	if (unlikely(txn->stop))
		txn_abort(thread, HTMEMU_ABORT_ANCESTOR);

	enter_phase(thread, PHASE_COMMIT);
	logs_hand_in(txn, &txn->scope.logs);
	thread->policy->commit(thread, txn);
	count(&thread->cpu, COUNT_COMMITS);
	if (unlikely(txn->traced.id))
		trace_commit(&thread->tracer);
	if (txn->parent)
		count(&thread->cpu, COUNT_NESTED_COMMITS);
	txn_retire(thread, txn);
	if (is_timed(thread) && !thread->txn)
		timing_settle(thread, 0, true);
	if (txn->logs.blocks.newest)
		settle_blocks(thread, &txn->logs.blocks);
	resume_phase(thread);
}

FLATTEN void txn_commit(struct thread *thread)
{
	struct txn *txn = thread->txn;

	if (!quick_commit(thread, txn))
		commit_slowly(thread, txn);
	else if (txn->scope.logs.blocks.newest)
		settle_blocks(thread, &txn->scope.logs.blocks);
	if (unlikely(!thread->txn && ++thread->top_level_commits % COMMITS_PER_LOOK == 0))
		crowd_give_way(thread);
}

FLATTEN void gate_htm_commit(void)
{
	struct thread *thread = enter_from("htm_commit");
	const struct txn *txn = thread->txn;

	if (unlikely(thread->scope->is_strand)) {
		txn_confirm(thread);
		die("htm_commit: %s; each htm_commit() needs an htm_begin()%s",
		    txn ? "the transaction was begun outside this task" : "no transaction is open",
		    txn ? " in the same task" : "");
	}
	txn_commit(thread);
	runtime_leave(thread);
}

void txn_begin_detached(struct thread *thread, struct txn *txn, uint32_t tid, uintptr_t site)
{
	txn_init(txn, thread->scope, txn->attempt);
	txn->thread = thread;
	txn->owner = txn;
	txn->tid = tid;
	lazy_set_announcing(&thread->cache.filled, tid, false);
	machine_begin(&thread->cpu, tid, HTMEMU_ROOT, tmb_flags(thread));
	if (unlikely(trace_wanted()))
		trace_txn(thread, txn, site);
}

static void trace_end(struct tracer *tracer, const struct txn *txn, enum htmemu_abort cause)
{
	const struct traced_txn *own = tracer->txn;

	trace_switch(tracer, &txn->traced);
	if (cause == HTMEMU_NR_ABORTS)
		trace_commit(tracer);
	else
		trace_abort(tracer, cause, state_ctid(state_of(txn->tid)));
	trace_switch(tracer, own);
}

void txn_end_detached(struct thread *thread, struct txn *txn, enum htmemu_abort cause)
{
	count(&thread->cpu, cause == HTMEMU_NR_ABORTS ? COUNT_COMMITS : COUNT_ABORTS + cause);
	if (unlikely(txn->traced.id))
		trace_end(&thread->tracer, txn, cause);
	machine_end(&thread->cpu, txn->tid);
}

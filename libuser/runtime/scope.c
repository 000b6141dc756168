// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Entering and leaving scopes. */
#include "runtime.h"

void logs_hand_in(struct txn *txn, struct logs *logs)
{
	bool spawned = txn->spawned;

	if (!logs->undo.newest && !logs->blocks.newest)
		return;
	if (spawned)
		spin_lock(&txn->lock);
	log_splice(&txn->logs.undo, &logs->undo);
	log_splice(&txn->logs.blocks, &logs->blocks);
	if (spawned)
		spin_unlock(&txn->lock);
}

/* What the cache allowed another scope must not be taken as allowed to this one (FaNTM, 4.1). */
static void switch_to(struct thread *thread, struct scope *scope)
{
	scope_enter(thread, scope);
	cache_flush(&thread->cache);
	if (unlikely(thread->tracer.on || (scope->txn && scope->txn->traced.id)))
		trace_switch(&thread->tracer, scope->txn ? &scope->txn->traced : NULL);
}

void scope_push(struct thread *thread, struct scope *scope, uintptr_t floor)
{
	struct scope *outer = thread->scope;

	if (NESTING && outer->txn) {
		logs_hand_in(outer->txn, &outer->logs);
		outer->floor = thread->floor;
		outer->outer_sp = thread->outer_sp;
		outer->stack_low = thread->stack_low;
	}
	scope->outer = outer;
	switch_to(thread, scope);
	scope_set_floor(thread, floor, scope->is_strand ? floor : 0);
}

void scope_pop(struct thread *thread)
{
	struct scope *outer = thread->scope->outer;

	/* A child may commit in a frame that is older than its parent. */
	thread->outer_sp = thread->scope->is_strand || outer->is_strand ? outer->outer_sp : 0;
	thread->floor = outer->floor;
	thread->stack_low = outer->stack_low;
	switch_to(thread, outer);
}

unsigned int scope_depth_of(const struct scope *scope, uintptr_t address)
{
	for (scope = scope->strand; scope; scope = scope->parent->strand) {
		if (in_range(scope->own_memory, address) || in_range(scope->own_tls, address))
			return scope->txn->depth;
	}
	return 0;
}

bool scope_made_frame(const struct scope *scope, uintptr_t line)
{
	for (scope = scope->strand; scope; scope = scope->parent->strand) {
		if (in_range(scope->own_memory, line) && line + LINE_SIZE <= scope->stack_base)
			return true;
	}
	return false;
}

NOINLINE void runtime_leave_slowly(struct thread *thread)
{
	enum mode mode = thread->mode;

	thread->block_syscalls = mode == MODE_TRAPPED;
	if (!watching)
		machine_set_tid(&thread->cpu, thread->tid);
	/* A watched handler would need the library's stack, so from there it waits for a poll. */
	if (thread->deferred_signals && mode < MODE_RUNTIME && !thread->stepping &&
	    !(watching && on_library_stack(thread))) {
		signals_let_in(thread);
		thread->mode = mode;
	}
	if (!watching)
		return;
	watch_resume(thread);
	if (mode == MODE_WATCHED)
		jumps_refresh_watched(thread);
	/* A barrier that read lazily would not cover the line's zone. */
	if (mode == MODE_BARRIERS)
		thread->cache.diverted = ~0ULL;
}

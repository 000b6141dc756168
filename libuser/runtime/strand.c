// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Calling the program's functions on behalf of a transaction that they did not begin. */
#include "runtime.h"

/* A worker has nothing older on its stack, where its thread-local storage is too. */
static struct range own_memory(const struct thread *thread, uintptr_t base)
{
	if (!in_range(thread->own_stack, base))
		return (struct range){ 0, 0 };
	if (thread->is_worker && !thread->scope->outer)
		return thread->own_stack;
	return (struct range){ thread->own_stack.start, base - thread->own_stack.start };
}

void strand_enter(struct thread *thread, struct scope *strand, struct scope *parent, uintptr_t base)
{
	struct txn *txn = parent->txn;

	strand->parent = parent;
	strand->txn = txn;
	strand->strand = txn ? strand : NULL;
	strand->is_strand = true;
	strand->mode = parent->mode;
	strand->member = parent->member;
	strand->pending = 0;
	strand->logs = (struct logs){ 0 };
	strand->own_memory = own_memory(thread, base);
	strand->own_tls = txn && txn->thread != thread ? thread->own_tls : (struct range){ 0, 0 };
	strand->stack_base = base;
	strand->floor = strand->outer_sp = strand->stack_low = 0;
	scope_push(thread, strand, base);
	if (teamwork_for(thread, txn, strand_begin))
		thread->policy->teamwork->strand_begin(thread, strand);
	jumps_refresh(thread);
	resume_phase(thread);
}

void strand_call(struct thread *thread, void (*fn)(void), uintptr_t first, uintptr_t second,
		 uintptr_t sp)
{
	const struct scope *strand = thread->scope;

	if (thread->txn && (core_load(thread->poll) & HTMEMU_ABT || core_load(&thread->txn->stop)))
		abort_if_lost(thread);
	thread->outer_sp = sp;
	runtime_leave(thread);
	call_program(first, second, fn, sp);
	runtime_enter(thread);

	if (thread->scope != strand) {
		txn_confirm(thread);
		die("a task returned inside a transaction that it began; call htm_commit() first");
	}
	if (core_load(&strand->pending))
		tasks_join(thread);
}

void strand_leave(struct thread *thread, struct scope *strand)
{
	if (teamwork_for(thread, strand->txn, strand_end))
		thread->policy->teamwork->strand_end(thread, strand);
	if (strand->txn)
		logs_hand_in(strand->txn, &strand->logs);
	scope_pop(thread);
	resume_phase(thread);
	/* How another thread's transaction will end is not known yet. */
	if (is_timed(thread) && strand->txn && !thread->txn)
		timing_settle(thread, 0, !txn_is_lost(strand->txn));
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Carrying out a transaction's actions, once it has ended: a commit's oldest first, and an abort's
 * newest first.
 *
 * After a commit, the program's functions run as any code outside transactions does. After an abort
 * the thread has yet to get back to the program, so they run as escapes.
 */
#include "actions.h"

static const struct action *first_of(const struct log *log)
{
	return (const struct action *)log->newest;
}

static const struct action *next_of(const struct action *action)
{
	return (const struct action *)action->record.next;
}

static bool is_due(const struct action *action, bool committed)
{
	return action->record.allocated != committed;
}

static bool calls_program(const struct log *log)
{
	for (const struct action *action = first_of(log); action; action = next_of(action)) {
		if (action->fn)
			return true;
	}
	return false;
}

static void reverse(struct log *log)
{
	struct record *record = log->newest;

	*log = (struct log){ 0 };
	for (struct record *next; record; record = next) {
		next = record->next;
		log_push(log, record);
	}
}

static void call_outside(struct thread *thread, const struct action *action)
{
	resume_phase(thread);
	runtime_leave(thread);
	call_program(action->record.address, 0, (void (*)(void))action->fn, strand_stack_pointer());
	runtime_enter(thread);
}

/* What an escape does, but for a transaction that may be lost, and so must not abort meanwhile. */
static void call_unseen(struct thread *thread, const struct action *action, uintptr_t sp)
{
	__u32 *unseen = &machine.core.state->cpu[thread->cpu.index].unseen;

	core_store(unseen, 1);
	call_program(action->record.address, 0, (void (*)(void))action->fn, sp);
	core_store(unseen, 0);
}

/* @sp is 0 on the program's stack. */
static void carry_out(struct thread *thread, const struct action *action, bool committed,
		      uintptr_t sp)
{
	if (!action->fn)
		block_release((void *)action->record.address);
	else if (committed && thread->policy == process_policy)
		call_outside(thread, action);
	else
		call_unseen(thread, action, sp ? sp : strand_stack_pointer());
}

static __attribute__((noinline)) void carry_out_all(struct thread *thread, struct log *log,
						    bool committed, uintptr_t sp)
{
	if (committed)
		reverse(log);
	for (const struct action *action = first_of(log); action; action = next_of(action)) {
		if (is_due(action, committed) && !action->frees)
			carry_out(thread, action, committed, sp);
	}
	for (const struct action *action = first_of(log); action; action = next_of(action)) {
		if (is_due(action, committed) && action->frees)
			carry_out(thread, action, committed, sp);
	}
}

static void settle(struct thread *thread, struct log *log, bool committed, uintptr_t sp)
{
	if (unlikely(calls_program(log))) {
		carry_out_all(thread, log, committed, sp);
	} else {
		for (const struct action *action = first_of(log); action;
		     action = next_of(action)) {
			if (is_due(action, committed))
				block_release((void *)action->record.address);
		}
	}
	log_recycle(&thread->spare_records, log);
}

void blocks_settle(struct thread *thread, struct log *blocks, bool committed)
{
	settle(thread, blocks, committed, 0);
}

void blocks_undo(struct thread *thread, struct txn *txn)
{
	bool calls = calls_program(&txn->logs.blocks);
	uintptr_t stack = thread->stack;

	/* An action may fault on a closed page, and the handler starts at the top of this stack. */
	thread->stack = strand_stack_pointer() - PAGE_BYTES;
	settle(thread, &txn->logs.blocks, false,
	       align_down(txn->scope.checkpoint.rsp - RED_ZONE, LINE_SIZE));
	thread->stack = stack;
	/* Its system calls may have opened pages that the parent needs closed. */
	if (calls && thread->txn &&
	    (state_of(thread->tid) & HTMEMU_TRAPPING || core_load(&machine.core.state->ajar)))
		access_seal(thread);
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Eager versions, for the policies that want them. Stores go to memory at once, and the old bytes
 * to an undo log. A child commits by merging its signatures into its parent's and linking its log
 * in front of its parent's.
 */
#include "machine/guard.h"
#include "runtime.h"

void eager_version_more(struct record *record, uintptr_t where, uint64_t bytes)
{
	bytes_copy(record->old, (const uint8_t *)where, bytes);
	/* Only now, because the copy faults if the address is bad. */
	compiler_barrier();
	record->bytes |= bytes;
}

void eager_version(struct thread *thread, uintptr_t line, uintptr_t where, uint64_t bytes,
		   void **note)
{
	struct record *record = *note;

	if (!record) {
		record = log_add(&thread->scope->logs.undo, &thread->spare_records);
		record->address = line;
		record->bytes = 0;
		record->depth = thread->scope->strand ? scope_depth_of(thread->scope, line) : 0;
		*note = record;
	}
	eager_version_more(record, where, bytes);
}

struct record *eager_version_first(struct thread *thread, uintptr_t line, uint64_t bytes)
{
	struct record *record = log_add(&thread->scope->logs.undo, &thread->spare_records);

	record->address = line;
	record->bytes = record->depth = 0;
	compiler_barrier();
	/* That is quicker than picking the bytes out. */
	bytes_copy(record->old, (const uint8_t *)line, ~0ULL);
	compiler_barrier();
	record->bytes = bytes;
	return record;
}

void eager_restore(const struct record *record)
{
	uint8_t *where = (uint8_t *)guard_alias(record->address);

	for_each_span(offset, span, record->bytes) {
		/* The store may have faulted on a read-only page, and so must this one not. */
		if (!span_is_equal(where + offset, record->old + offset, span))
			span_copy(where + offset, record->old + offset, span);
	}
}

void eager_undo(struct thread *thread, struct txn *txn)
{
	for (const struct record *record = txn->logs.undo.newest; record; record = record->next) {
		if (record->depth < txn->depth)
			eager_restore(record);
	}
	log_recycle(&thread->spare_records, &txn->logs.undo);
}

/* A strand's frames mean nothing to the parent, and would conflict with the worker's next task. */
static void merge(struct thread *thread, const struct txn *txn, enum htmemu_op op)
{
	const struct scope *outer = txn->scope.outer;
	struct htmemu_tmb *parent = tmb_of(txn->parent->tid);
	struct htmemu_insn insn = { .op = op, .tid = txn->tid, .other = txn->parent->tid };
	bool shared = parent->shared;

	lazy_stop(&thread->cache.filled, true);
	if (outer->is_strand) {
		insn.arg = outer->own_memory.start;
		insn.arg2 = outer->own_memory.size;
	}
	if (shared)
		spin_lock(&parent->lock);
	machine_do(&thread->cpu, insn);
	if (shared)
		spin_unlock(&parent->lock);
}

void eager_commit(struct thread *thread, struct txn *txn)
{
	abort_if_doomed(thread);
	if (!txn->parent) {
		log_recycle(&thread->spare_records, &txn->logs.undo);
		return;
	}
	if (txn->owner == txn) {
		merge(thread, txn, HTMEMU_OP_MERGE);
		/* A writer that this misses scans again, and finds the line in the parent. */
		abort_if_doomed(thread);
	}
	/* Before the lines are released, so that a sibling's later stores are logged later. */
	logs_hand_in(txn->parent, &txn->logs);
}

enum htmemu_abort eager_rollback(struct thread *thread, struct txn *txn, enum htmemu_abort cause)
{
	/* The parent will act on the cancel, and so on what the child saw. */
	if (cause == HTMEMU_ABORT_CANCEL && txn->parent && txn->owner == txn) {
		uint64_t state;

		merge(thread, txn, HTMEMU_OP_MERGE_AS_READS);
		state = state_of(txn->tid);
		if (state & HTMEMU_ABT)
			cause = state_cause(state);
	}
	eager_undo(thread, txn);
	return cause;
}

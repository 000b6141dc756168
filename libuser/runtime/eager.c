// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Eager versions, for the policies that want them. Stores go to memory at once, and the old bytes
 * to an undo log. A child commits by merging its signatures into its parent's and linking its log
 * in front of its parent's.
 */
#include "machine/guard.h"
#include "runtime.h"

/* The run of set bits that starts at @bits' lowest, if it is 8 long; otherwise that bit alone. */
static unsigned int next_span(uint64_t bits, unsigned int offset)
{
	return (uint8_t)(bits >> offset) == 0xff ? 8 : (bits >> offset & 0xf) == 0xf ? 4 : 1;
}

static inline void copy_span(uint8_t *to, const uint8_t *from, unsigned int span)
{
	if (span == 8)
		__builtin_memcpy(to, from, 8);
	else if (span == 4)
		__builtin_memcpy(to, from, 4);
	else
		*to = *from;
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
	for (uint64_t rest = bytes; rest;) {
		unsigned int offset = __builtin_ctzll(rest), span = next_span(rest, offset);

		copy_span(record->old + offset, (const uint8_t *)where + offset, span);
		rest &= ~(((1ULL << span) - 1) << offset);
	}
	/* Only now, because the copy faults if the address is bad. */
	compiler_barrier();
	record->bytes |= bytes;
}

static void restore(const struct record *record)
{
	uint8_t *where = (uint8_t *)guard_alias(record->address);

	for (uint64_t rest = record->bytes; rest;) {
		unsigned int offset = __builtin_ctzll(rest), span = next_span(rest, offset);
		uint8_t *target = where + offset;
		uint64_t now = 0, old = 0;

		/* The store may have faulted on a read-only page, and so must this one not. */
		copy_span((uint8_t *)&now, target, span);
		copy_span((uint8_t *)&old, record->old + offset, span);
		if (now != old)
			copy_span(target, record->old + offset, span);
		rest &= ~(((1ULL << span) - 1) << offset);
	}
}

void eager_undo(struct thread *thread, struct txn *txn)
{
	for (const struct record *record = txn->logs.undo.newest; record; record = record->next) {
		if (record->depth < txn->depth)
			restore(record);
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

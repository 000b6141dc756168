// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * FaNTM, from Algorithms 1 and 2 of "Making Nested Parallel Transactions Practical using
 * Lightweight Hardware Support".
 *
 * Stores go to memory at once, and the old bytes to an undo log. A writer aborts the line's
 * readers, and is itself nacked by another writer. A child commits by merging its signatures into
 * its parent's and linking its log in front of its parent's.
 *
 * Undoing and merging make no requests: the lines are already held. So neither can be nacked, which
 * is the cure for both deadlocks of section 4.3.
 */
#include "runtime/runtime.h"

/* Nacks in a row after which the ancestors that may be part of a livelock are doomed (4.2). */
#define DOOM_PERIOD 4
#define MAX_BACK_OFF_SHIFT 7

/*
 * How many rounds a nacked requester waits before it aborts. One that holds no line exclusively
 * keeps nobody waiting, and can afford more. Of two writers, one must give up first.
 */
static unsigned int patience(const struct txn *txn, uint32_t holder)
{
	if (!txn->parent && sig_is_empty(&tmb_of(txn->tid)->sig[HTMEMU_WRITE]))
		return WAIT_SPINS + WAIT_YIELDS / 8;
	return txn->tid < holder ? WAIT_SPINS : WAIT_SPINS / 4;
}

/* Asking again is pointless until the holder ends, or is aborted. */
static void wait_for_change(struct thread *thread, uint32_t holder, unsigned int *round)
{
	uint64_t state = state_of(holder);

	do {
		wait_once(round);
		abort_if_doomed(thread);
	} while (*round % 16 && state & HTMEMU_ACT && state_of(holder) == state);
}

static __attribute__((noinline)) void contend(struct thread *thread, uintptr_t line,
					      enum htmemu_access access, uint32_t response)
{
	unsigned int round = 0;
	bool nacked = false;

	lazy_stop(&thread->cache.filled, true);
	while (response != HTMEMU_ACK) {
		uint32_t holder = HTMEMU_RESPONDER(response);

		if (HTMEMU_VERDICT(response) == HTMEMU_NACK) {
			if (!nacked)
				count(&thread->cpu, COUNT_NACKS);
			nacked = true;
			/* Plain code holds a line for one instruction only. */
			if (round >= patience(thread->txn, holder) &&
			    !(state_of(holder) & HTMEMU_PLAIN))
				machine_doom(&thread->cpu, thread->tid, state_of(thread->tid),
					     holder, HTMEMU_ABORT_NACKED);
		}
		wait_for_change(thread, holder, &round);
		response = machine_fetch(&thread->cpu, thread->tid, line, access);
	}
}

static __always_inline void request(struct thread *thread, uintptr_t line,
				    enum htmemu_access access)
{
	uint32_t tid = thread->tid, response;

	machine_insert(&thread->cpu, tid, line, access);
	if (access == HTMEMU_WRITE && lazy_allowed)
		lazy_stop_others(&thread->cache.filled, tid);
	response = machine_fetch(&thread->cpu, tid, line, access);
	if (unlikely(response != HTMEMU_ACK))
		contend(thread, line, access, response);
	/* After the request's fence, so a writer that found no stores here can rely on none. */
	abort_if_doomed(thread);
}

static void acquire_to_read(struct thread *thread, uintptr_t line)
{
	struct line_list *list = &thread->cache.filled;

	if (lazy_allowed) {
		lazy_stop(list, true);
		lazy_try(list, thread->tid);
		if (lazy_read(list, line))
			return;
		lazy_stop(list, true);
	}
	request(thread, line, HTMEMU_READ);
}

static void acquire_to_write(struct thread *thread, uintptr_t line)
{
	/* A doomed writer's request would only abort others. */
	abort_if_doomed(thread);
	request(thread, line, HTMEMU_WRITE);
}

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

static void version(struct thread *thread, uintptr_t line, uintptr_t where, uint64_t bytes,
		    void **note)
{
	struct record *record = *note;

	if (!record) {
		record = log_add(&thread->scope->logs.undo, &thread->spare_records);
		record->address = where;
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
	for (uint64_t rest = record->bytes; rest;) {
		unsigned int offset = __builtin_ctzll(rest), span = next_span(rest, offset);
		uint8_t *target = (uint8_t *)record->address + offset;
		uint64_t now = 0, old = 0;

		/* The store may have faulted on a read-only page, and so must this one not. */
		copy_span((uint8_t *)&now, target, span);
		copy_span((uint8_t *)&old, record->old + offset, span);
		if (now != old)
			copy_span(target, record->old + offset, span);
		rest &= ~(((1ULL << span) - 1) << offset);
	}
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

static void commit(struct thread *thread, struct txn *txn)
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

static enum htmemu_abort rollback(struct thread *thread, struct txn *txn, enum htmemu_abort cause)
{
	/* The parent will act on the cancel, and so on what the child saw. */
	if (cause == HTMEMU_ABORT_CANCEL && txn->parent && txn->owner == txn) {
		uint64_t state;

		merge(thread, txn, HTMEMU_OP_MERGE_AS_READS);
		state = state_of(txn->tid);
		if (state & HTMEMU_ABT)
			cause = state_cause(state);
	}
	for (const struct record *record = txn->logs.undo.newest; record; record = record->next) {
		if (record->depth < txn->depth)
			restore(record);
	}
	log_recycle(&thread->spare_records, &txn->logs.undo);
	return cause;
}

/* The highest ancestor that is not also the holder's has lines that the holder may be after. */
static void break_livelock(struct thread *thread, uint32_t holder)
{
	struct txn *highest = NULL;

	for (struct txn *txn = thread->txn; txn; txn = txn->parent) {
		if (tid_in(tmb_of(holder)->fv, txn->tid) || state_is_privileged(state_of(txn->tid)))
			break;
		highest = txn;
	}
	if (highest && state_of(holder) & HTMEMU_ACT) {
		txn_stop(thread, highest, HTMEMU_ABORT_LIVELOCK, holder);
		abort_if_lost(thread);
	}
}

static void wait_for_end(struct thread *thread, uint32_t holder)
{
	/* An ancestor may hold what the holder needs, so a child cannot wait long. */
	unsigned int limit = WAIT_SPINS + (thread->txn ? WAIT_YIELDS / 8 : WAIT_YIELDS);
	uint64_t state = state_of(holder);

	for (unsigned int round = 0; round < limit && !has_ended(holder, state);)
		wait_once(&round);
}

static void back_off(struct thread *thread, struct attempt *attempt, enum htmemu_abort cause,
		     uint32_t ctid)
{
	unsigned int shift = attempt->failures < MAX_BACK_OFF_SHIFT ? attempt->failures :
								      MAX_BACK_OFF_SHIFT;

	attempt->nacks = cause == HTMEMU_ABORT_NACKED ? attempt->nacks + 1 : 0;
	if (attempt->nacks && attempt->nacks % DOOM_PERIOD == 0)
		break_livelock(thread, ctid);
	if (cause == HTMEMU_ABORT_NACKED || cause == HTMEMU_ABORT_LIVELOCK)
		wait_for_end(thread, ctid);

	thread->random = thread->random * 6364136223846793005ULL + 1442695040888963407ULL;
	for (unsigned int round = 0; round < thread->random >> (64 - shift);)
		wait_once(&round);
}

const struct policy fantm_policy = {
	.acquire = { [HTMEMU_READ] = acquire_to_read, [HTMEMU_WRITE] = acquire_to_write },
	.version = version,
	.commit = commit,
	.rollback = rollback,
	.back_off = back_off,
};

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Beginning, committing in order, and aborting. */
#include "paro.h"

void paro_begin(struct thread *thread, struct txn *txn)
{
	struct node *node = &nodes[txn->tid];
	struct buffer *buffer;

	if (txn->parent)
		return;
	if (unlikely(!buffer_of(thread)))
		buffer_create(thread);
	buffer = buffer_of(thread);
	/* Only a sandboxed transaction can be let see a stale copy. */
	buffer->precise = txn->attempt.failures || txn->scope.mode != MODE_TRANSLATED ||
			  options.hit_rates;
	node->thread = thread;
	node->cache = &buffer->cache;
	node->forwarded = false;
	core_store(&node->in_place, thread->all_in_place);
	node->overtaken.nr_words = 0;
	if (rules()->needs_lengths)
		length_begin(node, txn->scope.checkpoint.rip);
	core_store(&node->status, STATUS_OPEN);
}

static void abort_predecessors(struct thread *thread, uint32_t tid)
{
	uint32_t other;

	spin_lock(&directory_lock);
	for (uint32_t word = 0; word < HTMEMU_FV_WORDS; word++) {
		for_each_tid(other, word, nodes[tid].before[word])
			machine_doom(&thread->cpu, other, state_of(other), tid,
				     HTMEMU_ABORT_CONFLICT);
	}
	spin_unlock(&directory_lock);
}

/* Each predecessor checks what it forwarded before it lets go. */
void wait_for_turn(struct thread *thread)
{
	for (unsigned int round = 0; has_predecessors(thread->tid);) {
		wait_once(&round);
		abort_if_lost(thread);
		if (round % READER_PATIENCE == 0)
			abort_predecessors(thread, thread->tid);
	}
	abort_if_doomed(thread);
}

void overtake(uint32_t tid, uint32_t rival)
{
	struct tids *overtaken = &nodes[tid].overtaken;

	if (!overtaken->nr_words)
		*overtaken = (struct tids){ .nr_words = HTMEMU_FV_WORDS };
	overtaken->words[rival / 64] |= tid_bit(rival);
}

/*
 * The commit may make private any line that they have stored to. Waiting here, and not in the
 * request, keeps the contested line from their next attempts.
 */
static void wait_for_undoing(struct thread *thread, const struct tids *overtaken)
{
	struct contest contest = { .thread = thread };
	uint32_t rival;

	for_each_in(rival, overtaken) {
		uint64_t state = state_of(rival);

		if (!(state & HTMEMU_ABT) || !core_load(&nodes[rival].in_place) ||
		    !tmb_may_have_stores(tmb_of(rival)))
			continue;
		while (!has_ended(rival, state))
			contest_wait(&contest);
	}
}

/* True if it was contended. */
static bool close_in_turn(struct thread *thread, struct node *node)
{
	if (likely(core_cas(&node->status, STATUS_OPEN, STATUS_CLOSED)))
		return false;
	for (bool closed = false; !closed;) {
		wait_for_turn(thread);
		spin_lock(&directory_lock);
		closed = !has_predecessors(thread->tid);
		if (closed) {
			core_store(&node->status, STATUS_CLOSED);
			directory_refresh(thread, thread->tid);
		}
		spin_unlock(&directory_lock);
	}
	/* Pairs with the swap in a doom. The other branch has a swap of its own. */
	core_fence();
	return true;
}

static void leave(struct thread *thread, uint32_t tid, bool committed)
{
	spin_lock(&directory_lock);
	core_store(&nodes[tid].status, STATUS_CLOSED);
	nodes[tid].wanted_line = 0;
	directory_remove(thread, tid, committed);
	order_remove(tid);
	spin_unlock(&directory_lock);
}

static void commit_top_level(struct thread *thread, struct txn *txn)
{
	struct node *node = &nodes[txn->tid];
	bool contended;

	if (rules()->needs_lengths && !txn->irrevocable)
		length_commit(node);
	contended = close_in_turn(thread, node);
	if (rules()->before_commit)
		rules()->before_commit(thread, &buffer_of(thread)->cache);
	if (unlikely(node->overtaken.nr_words))
		wait_for_undoing(thread, &node->overtaken);
	buffer_validate(thread);
	abort_if_doomed(thread);

	buffer_write_back(thread);
	if (contended)
		leave(thread, txn->tid, true);
	buffer_clear(thread);
	log_recycle(&thread->spare_records, &txn->logs.undo);
}

static void write_back(struct thread *thread)
{
	buffer_write_back(thread);
	buffer_clear(thread);
	cache_flush(&thread->cache);
}

void paro_commit(struct thread *thread, struct txn *txn)
{
	if (!txn->parent) {
		commit_top_level(thread, txn);
		return;
	}
	eager_commit(thread, txn);
	if (txn->parent->irrevocable)
		write_back(thread);
	else
		vcache_merge(&buffer_of(thread)->cache, txn->depth);
}

/* Its blocks are about to be freed, and the same addresses may be forwarded again. */
static void discard_child(struct thread *thread, const struct txn *txn)
{
	vcache_discard(&buffer_of(thread)->cache, txn->depth);
	if (core_load(&nodes[txn->tid].status) != STATUS_CONTENDED)
		return;
	spin_lock(&directory_lock);
	directory_refresh(thread, txn->tid);
	spin_unlock(&directory_lock);
}

enum htmemu_abort paro_rollback(struct thread *thread, struct txn *txn, enum htmemu_abort cause)
{
	struct node *node = &nodes[txn->tid];

	if (txn->parent && !txn->parent->irrevocable)
		discard_child(thread, txn);
	/* The fault may not be the program's. The next attempt sees only sound data, and will tell. */
	if (!txn->parent && (node->forwarded || buffer_has_copies(thread)))
		txn->attempt.flags &= ~BEGIN_AFTER_FAULT;
	/* Its successors may commit as soon as it leaves. */
	cause = eager_rollback(thread, txn, cause);
	if (!txn->parent && !core_cas(&node->status, STATUS_OPEN, STATUS_CLOSED))
		leave(thread, txn->tid, false);
	if (!txn->parent || txn->parent->irrevocable)
		buffer_clear(thread);
	return cause;
}

void paro_back_off(struct thread *thread, struct attempt *attempt, enum htmemu_abort cause,
		   uint32_t ctid UNUSED)
{
	if (cause != HTMEMU_ABORT_CASCADE)
		back_off_randomly(thread, attempt);
}

void paro_confirm(struct thread *thread)
{
	wait_for_turn(thread);
	buffer_drop_copies(thread);
}

bool paro_run_alone(struct thread *thread, struct txn *txn)
{
	paro_confirm(thread);
	return txn->serial || token_take(thread, txn);
}

const struct buffering paro_buffering = {
	.read = buffer_read,
	.write = buffer_write,
	.release = buffer_release,
	.expect_native_stores = buffer_drop_copies,
	.write_back = write_back,
};

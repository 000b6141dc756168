// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Beginning and ending the blocks of a program that was compiled with -fgnu-tm.
 *
 * GCC compiles a block with barriers, or plainly, or both ways, and asks at the begin which to run.
 * A block with barriers is a barrier transaction. Any other, and the child of a translated
 * transaction, is an ordinary one. An irrevocable block runs its plain code.
 *
 * The code with barriers is made for a runtime that works in two particular ways:
 *
 *  - Stores go to memory at once. GCC reads a block that only this thread can reach with plain
 *    loads, even if a callee has just written to it with barriers.
 *  - Only the outermost block is ever run again. A local that a block and its child both change is
 *    logged once, by the parent.
 *
 * So a child gains from a transaction of its own only if it can be cancelled. Others are counted.
 */
#include "itm.h"

struct block {
	uint32_t properties;
	uint32_t flattened; /* the children that are open within it */
};

_Static_assert(sizeof(struct block) <= sizeof(((struct txn *)0)->ops_data), "kept in the txn");

static void resume(struct thread *thread, const struct txn *txn, enum htmemu_abort cause,
		   uint32_t ctid);

static const struct txn_ops block_ops = { .resume = resume };

static struct block *block_of(const struct txn *txn)
{
	return (struct block *)txn->ops_data;
}

static bool is_block(const struct scope *scope)
{
	return !scope->is_strand && scope->txn->ops == &block_ops;
}

/* Returns unless the thread is in a block with barriers that can be undone. */
static void fail_parent(struct thread *thread, const struct txn *child, enum htmemu_abort cause,
			uint32_t ctid)
{
	struct txn *parent = thread->txn;

	if (!is_block(thread->scope) || thread->scope->mode != MODE_BARRIERS ||
	    !txn_stop(thread, parent, cause, ctid))
		return;
	__sync_fetch_and_or(&parent->attempt.flags,
			    child->attempt.flags & (BEGIN_SERIAL | BEGIN_AFTER_FAULT));
	txn_abort(thread, HTMEMU_ABORT_ANCESTOR);
}

static void resume(struct thread *thread, const struct txn *txn, enum htmemu_abort cause,
		   uint32_t ctid)
{
	struct attempt attempt = { .flags = BEGIN_CANCELLED, .failures = 1 };
	uint32_t properties = block_of(txn)->properties;

	if (cause != HTMEMU_ABORT_CANCEL) {
		fail_parent(thread, txn, cause, ctid);
		attempt = txn_next_attempt(thread, txn->attempt, cause, ctid);
	} else if (properties & ITM_NEVER_CANCELS) {
		die("htm_cancel: the compiler has left this block no way out; use __transaction_cancel");
	}
	checkpoint_call(&txn->scope.checkpoint, properties, attempt, itm_begin_again);
}

/* Tasks may be running beside the parent, and the child has to be isolated from those. */
static bool can_flatten(const struct thread *thread, uint32_t properties)
{
	if (!is_block(thread->scope) || !(properties & ITM_NEVER_CANCELS) || thread->txn->spawned)
		return false;
	return properties & (ITM_HAS_BARRIER_CODE | ITM_GOES_IRREVOCABLE) ||
	       thread->scope->mode != MODE_BARRIERS || thread->txn->irrevocable;
}

/* Once a parent has buffered stores, only capture can show them to the block's plain loads. */
static bool can_use_barriers(const struct thread *thread, uint32_t properties)
{
	if (!(properties & (ITM_HAS_BARRIER_CODE | ITM_GOES_IRREVOCABLE)))
		return false;
	return !thread->txn || thread->txn->irrevocable || thread->all_in_place ||
	       !thread->policy->buffering;
}

static bool begin_bare(struct thread *thread, uint32_t properties)
{
	const uint32_t wanted = ITM_HAS_PLAIN_CODE | ITM_NEVER_CANCELS | ITM_STAYS_REVOCABLE;
	struct txn *txn;

	if ((properties & wanted) != wanted)
		return false;
	txn = bare_begin(thread);
	if (txn) {
		txn->ops = &block_ops;
		*block_of(txn) = (struct block){ .properties = properties };
	}
	return txn;
}

static void begin(struct thread *thread, uint32_t properties, struct attempt attempt,
		  const struct checkpoint *checkpoint)
{
	struct txn *txn;

	if (can_use_barriers(thread, properties))
		attempt.flags |= BEGIN_BARRIERS | BEGIN_IN_PLACE;
	if (unlikely(properties & ITM_GOES_IRREVOCABLE))
		attempt.flags |= BEGIN_SERIAL;
	txn = txn_create(thread, attempt);
	txn->scope.checkpoint = *checkpoint;
	txn->ops = &block_ops;
	*block_of(txn) = (struct block){ .properties = properties };
	txn_start(thread, txn);
}

static uint32_t choose_code(const struct thread *thread, uint32_t properties)
{
	return thread->mode == MODE_BARRIERS || !(properties & ITM_HAS_PLAIN_CODE) ?
		       ITM_RUN_BARRIER_CODE :
		       ITM_RUN_PLAIN_CODE;
}

FLATTEN uint32_t itm_begin(uint32_t properties, struct attempt attempt,
			   const struct checkpoint *checkpoint)
{
	struct thread *thread = this_thread();

	/* A retry is still in the library. Signals that the last attempt held go first. */
	if (unlikely(attempt.failures)) {
		resume_phase(thread);
		runtime_leave(thread);
		if (attempt.flags & BEGIN_CANCELLED)
			return ITM_SKIP_BLOCK | ITM_RESTORE_LOCALS;
	}
	enter_from("_ITM_beginTransaction");
	if (can_flatten(thread, properties))
		block_of(thread->txn)->flattened++;
	else if (!begin_bare(thread, properties))
		begin(thread, properties, attempt, checkpoint);
	if (unlikely(properties & ITM_GOES_IRREVOCABLE) && !is_known_irrevocable(thread->txn))
		txn_become_irrevocable(thread, HTMEMU_IRREVOCABLE_REQUEST, checkpoint->rip - 1);
	runtime_leave(thread);
	return choose_code(thread, properties) |
	       (attempt.failures ? ITM_RESTORE_LOCALS : ITM_SAVE_LOCALS);
}

static __always_inline struct thread *enter_block(const char *function)
{
	struct thread *thread = enter_from(function);

	if (likely(is_block(thread->scope)))
		return thread;
	txn_confirm(thread);
	die("%s: %s", function,
	    thread->scope->is_strand ?
		    "no block is open; call _ITM_beginTransaction() first" :
		    "a transaction from htm_begin() is still open; commit it inside the block");
}

FLATTEN void gate__ITM_commitTransaction(void)
{
	struct thread *thread = enter_block("_ITM_commitTransaction");
	struct block *block = block_of(thread->txn);

	if (block->flattened)
		block->flattened--;
	else if (thread->txn->attempt.flags & BEGIN_BARE)
		bare_commit(thread);
	else
		txn_commit(thread);
	runtime_leave(thread);
}

/* Of those that the thread has begun since it last started a task. */
static struct txn *outermost_block(const struct thread *thread)
{
	struct txn *txn = NULL;

	for (const struct scope *scope = thread->scope; !scope->is_strand; scope = scope->outer)
		txn = is_block(scope) ? scope->txn : txn;
	return txn;
}

void gate__ITM_abortTransaction(uint32_t reason)
{
	struct thread *thread = enter_block("_ITM_abortTransaction");
	struct txn *txn = reason & ITM_OUTER ? outermost_block(thread) : thread->txn;

	if (!(reason & (ITM_CANCEL | ITM_RETRY)))
		die("_ITM_abortTransaction: unknown reason %#x; pass userAbort or userRetry",
		    reason);
	if (txn->attempt.flags & BEGIN_BARE)
		die("_ITM_abortTransaction: the block has no __transaction_cancel, so in a process with one thread it cannot be undone; use --solo off");
	if (core_load(&txn->irrevocable))
		die("__transaction_cancel: the transaction is irrevocable, because of unsafe code, a C++ exception, a fault or _ITM_dropReferences(); cancel before that, or in a nested block");
	/* What they read led to the cancel, so it has to count as read by @txn. */
	while (thread->txn != txn)
		txn_commit(thread);
	/* Nothing can undo the program's learning of it. */
	if (reason & ITM_CANCEL && !txn->parent)
		txn_confirm(thread);
	txn_abort(thread, reason & ITM_CANCEL ? HTMEMU_ABORT_CANCEL : HTMEMU_ABORT_RESTART);
}

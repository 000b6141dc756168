// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Transactions in a process that has never had a second thread, and so can have no conflict.
 *
 * A *solo* transaction is translated with no checks on its loads, and logs its stores with no
 * request. Nothing could say later what it has read. So before it does anything that might start a
 * thread, it is undone and run again in the usual way. Translation undoes everything, so the program
 * cannot tell, and no abort is counted. That happens once in a process.
 *
 * A *bare* transaction is one that the compiler knows will not be cancelled, in a program that was
 * built for libitm. It runs natively, as it would there. It holds the token, so a thread that it
 * starts has to wait for it.
 */
#include "runtime.h"

bool solo_allowed, bare_allowed;

/* The last bare transaction, which keeps its TID and is ready to be the next. */
static struct txn *parked;

static void run_again(struct thread *thread UNUSED, const struct txn *txn,
		      enum htmemu_abort cause UNUSED, uint32_t ctid UNUSED)
{
	checkpoint_retry(&txn->scope.checkpoint, txn->attempt);
}

void solo_give_up(struct thread *thread)
{
	static const struct txn_ops ops = { .resume = run_again, .is_unseen = true };

	solo_allowed = false;
	thread->txn->attempt.flags |= BEGIN_AGAIN;
	thread->txn->ops = &ops;
	txn_abort(thread, HTMEMU_ABORT_RESTART);
}

static NOINLINE struct txn *make_bare(struct thread *thread)
{
	struct txn *txn;

	/* Only txn_start() can take over the descriptor that the thread has parked. */
	quick_unpark(thread);
	txn = txn_create(thread, (struct attempt){ .flags = BEGIN_BARRIERS | BEGIN_BARE });
	txn->scope.outer = thread->scope;
	txn->owner = txn;
	txn->tid = tid_get(thread, MAX_TXN_TID);
	txn->serial = txn->irrevocable = true;
	txn->why_irrevocable = HTMEMU_IRREVOCABLE_REQUEST;
	lazy_set_announcing(&thread->cache.filled, txn->tid, false);
	core_begin(&machine.core, txn->tid, HTMEMU_ROOT, 0);
	note_depth(thread, txn->depth);
	return txn;
}

struct txn *bare_begin(struct thread *thread)
{
	struct txn *txn;

	if (!bare_allowed || !is_only_thread(thread) || thread->scope->outer)
		return NULL;
	txn = parked ?: make_bare(thread);
	parked = NULL;
	core_begin_again(&machine.core, txn->tid, HTMEMU_IRREVOCABLE | HTMEMU_RSIG_NACKS_WRITES,
			 false);
	token_holder = thread->txn = txn;
	thread->scope = &txn->scope;
	thread->tid = txn->tid;
	return txn;
}

void bare_commit(struct thread *thread)
{
	struct txn *txn = thread->txn;

	if (unlikely(tmb_of(txn->tid)->nested || txn->spawned || txn->scope.logs.blocks.newest ||
		     txn->logs.blocks.newest || txn->logs.undo.newest || !__libc_single_threaded)) {
		txn_commit(thread);
		return;
	}
	count(&thread->cpu, COUNT_COMMITS);
	core_end_unused(&machine.core, txn->tid);
	token_holder = thread->txn = NULL;
	thread->scope = txn->scope.outer;
	thread->tid = HTMEMU_OUTSIDER;
	parked = txn;
}

void solo_restart(void)
{
	parked = NULL;
}

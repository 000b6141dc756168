// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * fork(). The forking thread holds the token, so that the child sees no half-done transaction, and
 * the child starts a machine of its own.
 *
 * libc touches the child's heap before it calls any handler. Guarded memory is not inherited, so
 * that touch faults, and the child is put right from there instead.
 */
#include <pthread.h>
#include <unistd.h>

#include "capture/capture.h"
#include "fork.h"
#include "machine/guard.h"
#include "runtime/gates.h"
#include "runtime/pool.h"

static __thread struct {
	long parent; /* 0 unless this thread is forking */
	bool entered;
	struct txn freeze;
} forking;

void gate_before_fork(void)
{
	struct thread *thread = this_thread();

	forking.entered = thread->mode != MODE_RUNTIME;
	runtime_enter(thread);
	if (thread->txn) {
		txn_become_irrevocable(thread, HTMEMU_IRREVOCABLE_SYSCALL, (uintptr_t)fork);
	} else if (thread->policy != process_policy) {
		die("fork: called by a signal handler during htm_run_tasks(); handle the signal on another thread");
	} else {
		forking.freeze = (struct txn){ 0 };
		token_take(thread, &forking.freeze);
	}
	cache_flush(&thread->cache);
	if (watching)
		mappings_shared_with_child();
	if (guarding())
		guard_save();
	forking.parent = sys(getpid, 0);
	if (process_policy->fork_hooks)
		process_policy->fork_hooks->before();
}

void gate_parent_after_fork(void)
{
	if (process_policy->fork_hooks)
		process_policy->fork_hooks->in_parent();
	forking.parent = 0;
	if (guarding())
		guard_drop_saved();
	if (!current->txn)
		token_give_back(current, &forking.freeze);
	if (forking.entered)
		runtime_leave(current);
}

/* All are irrevocable, and have nobody left to conflict with. */
static void begin_again(struct thread *thread, struct txn *txn)
{
	struct htmemu_insn insn = { .op = HTMEMU_OP_SET_IRREVOCABLE };

	if (txn->parent)
		begin_again(thread, txn->parent);
	txn->lock = 0;
	txn->traced.id = 0;
	txn->tid = txn->owner == txn ? tid_get(thread, MAX_TXN_TID) : txn->owner->tid;
	if (txn->owner == txn) {
		machine_begin(&thread->cpu, txn->tid, txn->parent ? txn->parent->tid : HTMEMU_ROOT,
			      0);
		insn.tid = txn->tid;
		machine_do(&thread->cpu, insn);
	}
	tmb_of(txn->tid)->shared |= txn->spawned;
	thread->tid = txn->tid;
}

bool fork_repair(void)
{
	struct thread *thread = current;

	if (!forking.parent || forking.parent == sys(getpid, 0))
		return false;
	forking.parent = 0;

	machine_start(trap_entry);
	if (guarding())
		guard_restore();
	threads_forget_others();
	lazy_restart(&thread->cache.filled);
	solo_restart();
	if (watching)
		watch_restart(thread);
	log_forget_stock();
	pool_restart();
	fractal_restart();
	token_restart();
	signals_restart();
	if (thread->txn)
		begin_again(thread, thread->txn);
	thread_reset_poll(thread);
	cache_flush(&thread->cache);
	machine_set_tid(&thread->cpu, thread->tid);
	return true;
}

void gate_child_after_fork(void)
{
	fork_repair();
	if (process_policy->fork_hooks)
		process_policy->fork_hooks->in_child();
	capture_restart();
	if (forking.entered)
		runtime_leave(current);
}

void fork_start(void)
{
	if (pthread_atfork(before_fork, parent_after_fork, child_after_fork))
		refuse("cannot register the handlers for fork(); free some memory");
}

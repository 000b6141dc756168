// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The capture layer's part in the life of the process, of a thread and of a transaction. */
#include "capture.h"
#include "machine/guard.h"

struct rtm_hooks rtm_hooks;

static bool trapping(void)
{
	return options.capture == CAPTURE_TRAP;
}

void capture_start(void)
{
	vectors_start();
	cache_start();
	if (watching)
		mappings_changed((struct range){ 0, 0 }, true);
	if (trapping())
		locking_divert();
	if (trapping() && machine.fd < 0)
		syscalls_watch(this_thread());
}

void capture_restart(void)
{
	cache_restart();
	if (trapping() && machine.fd < 0)
		syscalls_watch(current);
}

static void prepare(struct thread *thread)
{
	if (trapping())
		trap_prepare(thread);
}

static bool can_use_stack(const struct thread *thread, const struct txn *txn)
{
	uintptr_t sp = txn->scope.checkpoint.rsp;

	if (guard_alias(sp) != sp)
		return false;
	return txn->scope.mode != MODE_TRAPPED ||
	       (in_range(thread->own_stack, sp) && sp < txn->scope.stack_base);
}

static void begin_guarded(struct thread *thread, struct txn *txn)
{
	txn->frames.count = 0;
	if (!can_use_stack(thread, txn)) {
		txn_become_irrevocable(thread, HTMEMU_IRREVOCABLE_INSTRUCTION,
				       txn->scope.checkpoint.rip - 1);
		return;
	}
	if (txn->scope.mode == MODE_TRAPPED)
		frames_save(txn);
	if (trapping())
		access_seal(thread);
}

static bool take_signal(int signal, siginfo_t *info, ucontext_t *context)
{
	if (signal == SIGSYS && info->si_code == SYS_USER_DISPATCH && trapping()) {
		syscall_caught(context);
		return true;
	}
	if (rtm_hooks.signal(signal, info, context))
		return true;
	return watching ? away_signal(signal, info, context) :
			  guarding() && trap_signal(signal, info, context);
}

void capture_install(void)
{
	capture_hooks = (struct capture_hooks){
		.prepare = prepare,
		.retire = trap_retire,
		.begin = begin_guarded,
		.rollback = frames_restore,
		.signal = take_signal,
		.rejoin = capture_rejoin,
	};
}

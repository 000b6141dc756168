// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The capture layer's part in the life of the process, of a thread and of a transaction. */
#include "capture.h"
#include "machine/guard.h"

extern const char __ehdr_start[] __attribute__((visibility("hidden")));
extern const char _end[] __attribute__((visibility("hidden")));

static bool trapping(void)
{
	return options.capture == CAPTURE_TRAP;
}

void capture_start(void)
{
	library_image = (struct range){ (uintptr_t)__ehdr_start, _end - __ehdr_start };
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

void capture_prepare(struct thread *thread)
{
	if (trapping())
		trap_prepare(thread);
}

void capture_retire(struct thread *thread)
{
	trap_retire(thread);
}

static NOINLINE void forget_jumps(uint64_t *keys, uintptr_t *codes)
{
	for (size_t i = 0; i < JUMP_CACHE_SIZE; i++)
		keys[i] = codes[i] = 0;
}

void capture_refresh(struct thread *thread)
{
	uint64_t generation = 4 * core_load(&code_generation) + 2 * thread->solo +
			      thread->tracer.on;

	if (likely(thread->code_generation == generation) || !thread->txn ||
	    thread->scope->mode == MODE_BARRIERS)
		return;
	thread->code_generation = generation;
	forget_jumps(thread->jump_keys, thread->jump_codes);
}

void capture_refresh_watched(struct thread *thread)
{
	uint64_t generation = 4 * core_load(&code_generation) +
			      (thread->txn ? 2 + thread->tracer.on : 0);
	struct watch *watch = &thread->watch;

	if (likely(watch->code_generation == generation))
		return;
	watch->code_generation = generation;
	forget_jumps(watch->jump_keys, watch->jump_codes);
}

static bool can_use_stack(const struct thread *thread, const struct txn *txn)
{
	uintptr_t sp = txn->scope.checkpoint.rsp;

	if (guard_alias(sp) != sp)
		return false;
	return txn->scope.mode != MODE_TRAPPED ||
	       (in_range(thread->own_stack, sp) && sp < txn->scope.stack_base);
}

void capture_begin(struct thread *thread, struct txn *txn)
{
	capture_refresh(thread);
	if (likely(!guarding()))
		return;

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

void capture_rollback(struct txn *txn)
{
	frames_restore(txn);
}

bool capture_signal(int signal, siginfo_t *info, ucontext_t *context)
{
	if (signal == SIGSYS && info->si_code == SYS_USER_DISPATCH && trapping()) {
		syscall_caught(context);
		return true;
	}
	if (rtm_signal(signal, info, context))
		return true;
	return watching ? away_signal(signal, info, context) :
			  guarding() && trap_signal(signal, info, context);
}

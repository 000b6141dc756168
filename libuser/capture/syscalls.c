// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Trap capture's view of system calls, by syscall user dispatch. A call from a transaction makes it
 * irrevocable.
 *
 * On the embedded back end every other call is caught too, because the kernel answers EFAULT for a
 * closed page. The handler makes the call itself, and after an EFAULT opens the pages and repeats it.
 */
#include <errno.h>
#include <linux/prctl.h>
#include <sched.h>

#include "capture.h"
#include "machine/guard.h"

#define SYSCALL_LENGTH 2

void syscalls_watch(struct thread *thread)
{
	const char *selector = machine.fd >= 0 ? &thread->block_syscalls : NULL;

	if (sys(prctl, PR_SET_SYSCALL_USER_DISPATCH, PR_SYS_DISPATCH_ON, library_image.start,
		library_image.size, selector))
		refuse("trap capture needs syscall user dispatch, from Linux 5.11; use --capture translate");
}

static void run_from_stub(greg_t *regs, void (*stub)(void))
{
	syscall_site = regs[REG_RIP];
	regs[REG_RIP] = (greg_t)stub;
}

/* The child of a vfork() drops its handlers, so the pages stay open until it is gone. */
static void run_vfork(greg_t *regs)
{
	__sync_fetch_and_add(&pages_held_open, 1);
	page_force_open(&this_thread()->cpu, 0);
	run_from_stub(regs, vfork_then_jump);
}

static void run_clone(greg_t *regs)
{
	if (regs[REG_RDI] & CLONE_VFORK) {
		run_vfork(regs);
	} else if (regs[REG_RSI]) {
		regs[REG_RSI] -= sizeof(uintptr_t);
		*(uintptr_t *)regs[REG_RSI] = regs[REG_RIP];
		run_from_stub(regs, syscall_then_return);
	} else {
		run_from_stub(regs, syscall_then_jump);
	}
}

static long run_plain(const greg_t *regs)
{
	for (bool forced = false;; forced = true) {
		uint64_t epoch = pages_epoch();
		long result = raw_syscall(regs[REG_RAX], regs[REG_RDI], regs[REG_RSI],
					  regs[REG_RDX], regs[REG_R10], regs[REG_R8], regs[REG_R9]);

		if (result != -EFAULT || (epoch % 2 == 0 && pages_epoch() == epoch)) {
			if (forced)
				pages_end_reservation();
			return result;
		}
		page_force_open(&this_thread()->cpu, 0);
	}
}

/* Returning from the handler would undo the change, so it is made in @context. */
static long change_mask(ucontext_t *context, int how, const uint64_t *set, uint64_t *old)
{
	uint64_t *mask = (uint64_t *)&context->uc_sigmask;
	uint64_t wanted = set ? *set & ~signals_needed() : 0;

	if (set && how != SIG_BLOCK && how != SIG_UNBLOCK && how != SIG_SETMASK)
		return -EINVAL;
	if (old)
		*old = *mask;
	if (set)
		*mask = how == SIG_BLOCK   ? *mask | wanted :
			how == SIG_UNBLOCK ? *mask & ~wanted :
					     wanted;
	return 0;
}

/* The kernel could not write a signal's frame to a closed page. */
static long change_stack(ucontext_t *context, const stack_t *wanted, stack_t *old)
{
	stack_t stack = wanted ? *wanted : (stack_t){ 0 }, was = { 0 };
	long err;

	stack.ss_sp = (void *)guard_alias((uintptr_t)stack.ss_sp);
	err = sys(sigaltstack, wanted ? &stack : NULL, &was);
	if (!err && wanted)
		context->uc_stack = stack;
	if (!err && old)
		*old = was;
	return err;
}

static void run_for_program(ucontext_t *context)
{
	greg_t *regs = context->uc_mcontext.gregs;

	switch (regs[REG_RAX]) {
	case SYS_rt_sigreturn:
		regs[REG_RIP] = (greg_t)signal_restorer;
		break;
	case SYS_rt_sigprocmask:
		regs[REG_RAX] = change_mask(context, regs[REG_RDI], (const uint64_t *)regs[REG_RSI],
					    (uint64_t *)regs[REG_RDX]);
		break;
	case SYS_sigaltstack:
		regs[REG_RAX] = change_stack(context, (const stack_t *)regs[REG_RDI],
					     (stack_t *)regs[REG_RSI]);
		break;
	case SYS_clone3:
		/* libc then uses clone(). */
		regs[REG_RAX] = -ENOSYS;
		break;
	case SYS_clone:
		run_clone(regs);
		break;
	case SYS_vfork:
		run_vfork(regs);
		break;
	case SYS_fork:
		run_from_stub(regs, syscall_then_jump);
		break;
	default:
		regs[REG_RAX] = run_plain(regs);
	}
}

void syscall_caught(ucontext_t *context)
{
	struct thread *thread = current;
	uint64_t held = thread ? thread->deferred_signals : 0;

	if (thread && thread->mode == MODE_TRAPPED) {
		runtime_enter(thread);
		context->uc_mcontext.gregs[REG_RIP] -= SYSCALL_LENGTH;
		txn_become_irrevocable(thread, HTMEMU_IRREVOCABLE_SYSCALL,
				       context->uc_mcontext.gregs[REG_RIP]);
		runtime_leave(thread);
	} else {
		run_for_program(context);
	}
	/* The mask that the handler returns to predates any signal held or let in meanwhile. */
	if (thread)
		context->uc_sigmask.__val[0] = (context->uc_sigmask.__val[0] & ~held) |
					       thread->deferred_signals;
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * A watched thread's time outside the code cache. It is on the program's stack, with the program's
 * registers in a frame that unwinders know, so handlers can run, and can leave by longjmp().
 */
#include <errno.h>
#include <linux/audit.h>
#include <sched.h>
#include <sys/mman.h>

#include "capture.h"

#define SYSCALL_LENGTH 2

/* The child has had no fork handlers, so its machine is of no use. True in the parent. */
static bool fork_raw(struct thread *thread, struct away *frame)
{
	uint64_t *gpr = frame->regs.gpr, stack = gpr[RAX] == SYS_clone ? gpr[RSI] : 0;

	runtime_enter(thread);
	mappings_shared_with_child();
	watch_lapse(thread);
	signals_let_in(thread);
	gpr[RAX] = raw_syscall(gpr[RAX], gpr[RDI], 0, gpr[RDX], gpr[R10], gpr[R8], 0);
	if (gpr[RAX])
		return true;
	watching = false;
	signals_restart();
	if (!stack)
		return false;
	thread->user_sp = stack;
	thread->next = frame->pc;
	exit_return(&frame->regs);
}

/*
 * The call has to be made with no frame of ours, and with no signal held, for the child would
 * inherit the mask. A new thread finds its way on its own stack.
 */
static void clone_from_stub(struct thread *thread, struct away *frame, uint64_t flags)
{
	uint64_t *stack = &frame->regs.gpr[RSI];

	syscall_site = frame->pc;
	frame->pc = (uintptr_t)vfork_then_away;
	if (flags & CLONE_VFORK)
		return;
	/* With no thread-local storage of its own, it cannot have a context. */
	if (!(flags & CLONE_SETTLS) || !*stack) {
		runtime_enter(thread);
		watch_lapse_for_good(thread);
		signals_let_in(thread);
		return;
	}
	*stack -= RED_ZONE + sizeof(uintptr_t);
	*(uintptr_t *)*stack = syscall_site;
	frame->pc = (uintptr_t)clone_then_away;
}

/* The handler was running when the watch began. */
static void return_from_handler(struct thread *thread, struct away *frame)
{
	capture_rejoin(thread, (ucontext_t *)((uintptr_t)(frame + 1) + RED_ZONE));
	frame->pc = (uintptr_t)signal_restorer;
}

static void note_mappings(struct thread *thread, const uint64_t *gpr)
{
	bool shares = gpr[RAX] == SYS_shmat || gpr[RAX] == SYS_shmdt ||
		      (gpr[RAX] == SYS_mmap && gpr[R10] & MAP_SHARED);
	bool replaces = gpr[RAX] == SYS_mmap ? gpr[R10] & MAP_FIXED : !shares;

	runtime_enter(thread);
	mappings_changed((struct range){ gpr[RDI], replaces ? gpr[RSI] : 0 }, shares);
}

static long make_call(struct thread *thread, const struct away *frame)
{
	const uint64_t *gpr = frame->regs.gpr;
	long result;

	switch (gpr[RAX]) {
	case SYS_clone3:
		/* libc then uses clone(). */
		return -ENOSYS;
	case SYS_rt_sigaction:
		if (in_range(library_image, frame->pc - SYSCALL_LENGTH))
			return syscall_of(gpr);
		return signals_swap(gpr[RDI], (const void *)gpr[RSI], (void *)gpr[RDX]);
	case SYS_mmap:
	case SYS_munmap:
	case SYS_mremap:
	case SYS_mprotect:
	case SYS_shmat:
	case SYS_shmdt:
		result = syscall_of(gpr);
		note_mappings(thread, gpr);
		return result;
	default:
		return transfer_call(thread, gpr);
	}
}

/* False if the thread does not go on in the code cache. */
static bool run_call(struct thread *thread, struct away *frame)
{
	uint64_t *gpr = frame->regs.gpr, number = gpr[RAX];

	watch_resume(thread);
	signals_let_in(thread);
	if (number == SYS_vfork || (number == SYS_clone && gpr[RDI] & CLONE_VM)) {
		clone_from_stub(thread, frame, number == SYS_vfork ? CLONE_VFORK : gpr[RDI]);
		return false;
	}
	if (number == SYS_rt_sigreturn) {
		return_from_handler(thread, frame);
		return false;
	}
	gpr[RCX] = frame->pc;
	gpr[R11] = frame->regs.flags;
	if (number == SYS_fork || number == SYS_clone)
		return fork_raw(thread, frame);
	gpr[RAX] = make_call(thread, frame);
	return true;
}

void away_run(struct away *frame)
{
	struct thread *thread = this_thread();
	enum errand errand = thread->watch.errand;

	thread->watch.errand = ERRAND_NONE;
	runtime_enter(thread);
	if (errand == ERRAND_LAPSE) {
		watch_go_native(thread);
		return;
	}
	if (errand == ERRAND_SYSCALL && !run_call(thread, frame))
		return;
	runtime_leave(thread);
	thread->target = frame->pc;
	frame->pc = (uintptr_t)watch_entry;
}

void capture_rejoin(struct thread *thread, ucontext_t *context)
{
	runtime_enter(thread);
	thread->target = context->uc_mcontext.gregs[REG_RIP];
	context->uc_mcontext.gregs[REG_RIP] = (greg_t)away_stub;
}

/* Shows a handler the fault as it would have been, and not as it was in the code cache. */
static void show_fault(struct thread *thread, ucontext_t *context, siginfo_t *info)
{
	greg_t *rip = &context->uc_mcontext.gregs[REG_RIP];
	const struct landmark *landmark = landmark_of(*rip);

	if (thread->watch.string_regs) {
		context_set(context, thread->watch.string_regs, thread->user_sp, thread->tracer.ip);
		thread->watch.string_regs = NULL;
	} else if (landmark) {
		for (unsigned int slot = 0; slot < ARRAY_SIZE(landmark->spilled); slot++) {
			if (landmark->spilled[slot] < NR_GPRS)
				*context_gpr(context,
					     landmark->spilled[slot]) = thread->spill[slot];
		}
		if ((greg_t)info->si_addr == *rip)
			info->si_addr = (void *)landmark->pc;
		*rip = landmark->pc;
	} else {
		return;
	}
	runtime_enter(thread);
	thread->mode = MODE_NATIVE;
}

static void give_up_copying(struct thread *thread)
{
	checkpoint_return(thread->watch.copying);
}

/* A 32-bit call cannot be made for the program, so after one the lapse goes on. */
static void end_lapse(struct thread *thread, const siginfo_t *info, ucontext_t *context)
{
	if (info->si_arch != AUDIT_ARCH_X86_64) {
		thread->block_syscalls = false;
		context->uc_mcontext.gregs[REG_RIP] -= SYSCALL_LENGTH;
		return;
	}
	capture_rejoin(thread, context);
	thread->watch.errand = ERRAND_SYSCALL;
}

bool away_signal(int signal, siginfo_t *info, ucontext_t *context)
{
	struct thread *thread = current;
	const struct landmark *landmark;

	if (takeover_signal(signal, info, context))
		return true;
	if (!thread || info->si_code <= 0 || !signal_is_fault(signal))
		return false;
	if (signal == SIGSYS && info->si_code == SYS_USER_DISPATCH && thread->block_syscalls) {
		end_lapse(thread, info, context);
		return true;
	}
	if (thread->watch.copying) {
		signal_return_to(thread, context, give_up_copying);
		return true;
	}
	if (thread->mode == MODE_WATCHED) {
		show_fault(thread, context, info);
	} else if (thread->mode == MODE_TRANSLATED) {
		landmark = landmark_of(context->uc_mcontext.gregs[REG_RIP]);
		thread->tracer.abort_ip = landmark ? landmark->pc : 0;
	}
	return false;
}

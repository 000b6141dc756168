// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* RTM instructions in code that is running natively, on a CPU where they trap. */
#include "capture/decode.h"
#include "rtm.h"

static void warn_once(void)
{
	static uint32_t warned;

	if (!watching && core_cas(&warned, 0, 1))
		caution("xbegin always aborts, because the library had started before this code was loaded; use --rtm on");
}

/* As on a CPU whose transactions always abort. */
static void fail(const struct insn *insn, greg_t *regs)
{
	regs[REG_RIP] = next_pc(insn);
	switch (insn->special.op) {
	case SPECIAL_XBEGIN:
		warn_once();
		count(&this_thread()->cpu, COUNT_ABORTS + HTMEMU_ABORT_UNCOVERED);
		regs[REG_RIP] += insn->special.operand;
		regs[REG_RAX] = 0;
		break;
	case SPECIAL_XTEST:
		regs[REG_EFL] = (regs[REG_EFL] & ~ARITHMETIC_FLAGS) | ZERO_FLAG;
		break;
	case SPECIAL_XEND:
		rtm_explain_xend(insn->pc);
		regs[REG_RIP] = (greg_t)protection_fault;
		break;
	default:
		break;
	}
}

/* A handler that interrupted Zydis would take it for the program, and go on watching it. */
static void decode_undisturbed(struct insn *insn, uintptr_t pc)
{
	uint64_t others = ~signals_needed(), mask = 0;

	sys(rt_sigprocmask, SIG_BLOCK, &others, &mask, sizeof(mask));
	insn_decode(insn, pc, (struct range){ pc, ZYDIS_MAX_INSTRUCTION_LENGTH });
	sys(rt_sigprocmask, SIG_SETMASK, &mask, NULL, sizeof(mask));
}

/* Looking takes the code cache's lock, which a handler might want. */
static bool can_rejoin(struct thread *thread, uintptr_t pc)
{
	bool blocked = thread->block_syscalls;

	if (thread->mode != MODE_NATIVE)
		return false;
	runtime_enter(thread);
	if (code_is_known(pc))
		return true;
	thread->block_syscalls = blocked;
	signals_let_in(thread);
	return false;
}

bool rtm_signal(int signal, const siginfo_t *info, ucontext_t *context)
{
	uintptr_t pc = context->uc_mcontext.gregs[REG_RIP];
	struct insn insn;

	if (signal != SIGILL || info->si_code <= 0 || options.rtm == RTM_OFF)
		return false;
	decode_undisturbed(&insn, pc);
	if (insn.special.op < SPECIAL_XBEGIN)
		return false;
	if (watching && can_rejoin(this_thread(), pc))
		capture_rejoin(current, context);
	else
		fail(&insn, context->uc_mcontext.gregs);
	return true;
}

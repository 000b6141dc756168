// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The four instructions, and those that they give another meaning. */
#include <cpuid.h>
#include <unistd.h>

#include "rtm.h"
#include "runtime/gates.h"

#define STATUS_CODE_SHIFT 24
#define CPUID_FEATURES 7
#define bit_RTM_ALWAYS_ABORT (1 << 11)
#define OPCODE_INT3 0xcc
#define OPCODE_INT1 0xf1

static const uint8_t status_for[HTMEMU_NR_ABORTS] = {
	[HTMEMU_ABORT_CONFLICT] = RTM_CONFLICT | RTM_RETRY,
	[HTMEMU_ABORT_NACKED] = RTM_CONFLICT | RTM_RETRY,
	[HTMEMU_ABORT_PLAIN] = RTM_CONFLICT | RTM_RETRY,
	[HTMEMU_ABORT_LIVELOCK] = RTM_CONFLICT | RTM_RETRY,
	[HTMEMU_ABORT_SERIAL] = RTM_CONFLICT | RTM_RETRY,
	[HTMEMU_ABORT_CASCADE] = RTM_CONFLICT | RTM_RETRY,
	[HTMEMU_ABORT_CYCLE] = RTM_CONFLICT | RTM_RETRY,
	[HTMEMU_ABORT_CAPACITY] = RTM_CAPACITY,
};

/* If the transaction is doomed already, that is the cause, and @status is dropped. */
static NOINLINE noreturn void abort_at(struct thread *thread, uintptr_t pc, enum htmemu_abort cause,
				       uint32_t status)
{
	thread->tracer.abort_ip = pc;
	thread->rtm.status = status;
	txn_abort(thread, cause);
}

static void keep_vectors(struct rtm *rtm)
{
	if (rtm->vectors_at_risk)
		vectors_save(&rtm->vectors);
	rtm->vectors_at_risk = false;
}

/* True if beginning, committing or aborting might change a vector register. */
static bool may_call_libc(const struct thread *thread)
{
	return !thread->policy->self_contained || trace_wanted() || thread->tracer.on;
}

static uint32_t status_of(const struct rtm *rtm, enum htmemu_abort cause)
{
	if (cause == HTMEMU_ABORT_INJECTED)
		return rtm->status;
	return (status_for[cause] ?: rtm->status) | (rtm->depth > 1 ? RTM_NESTED : 0);
}

static void end(struct thread *thread)
{
	thread->rtm.depth = thread->rtm.vectors_at_risk = 0;
	core_store(&thread->watch.inspect, NULL);
	runtime_leave(thread);
}

static void fall_back(struct thread *thread, const struct txn *txn, enum htmemu_abort cause,
		      uint32_t ctid)
{
	struct rtm *rtm = &thread->rtm;
	struct regs regs = rtm->regs;

	regs.gpr[RAX] = status_of(rtm, cause);
	/* Programs retry at once, and only a few times. */
	if (status_for[cause] & RTM_RETRY)
		txn_next_attempt(thread, txn->attempt, cause, ctid);
	resume_phase(thread);
	if (!rtm->vectors_at_risk)
		vectors_restore(&rtm->vectors);
	end(thread);
	thread->user_sp = regs.gpr[RSP];
	thread->next = capture_code_for(thread, rtm->fallback);
	exit_return(&regs);
}

static void refuse_instruction(struct thread *thread, uintptr_t pc)
{
	uint8_t opcode = code_is_known(pc) ? *(const uint8_t *)pc : 0;

	abort_at(thread, pc, HTMEMU_ABORT_INSTRUCTION,
		 opcode == OPCODE_INT3 || opcode == OPCODE_INT1 ? RTM_DEBUG : 0);
}

static void inspect(struct thread *thread, uintptr_t line)
{
	if (unlikely(memory_is_shared((struct range){ line, LINE_SIZE })) &&
	    options.isolation == ISOLATION_STRONG)
		abort_at(thread, 0, HTMEMU_ABORT_UNCOVERED, 0);
	if (unlikely(options.capacity_sets) && !capacity_add(&thread->rtm, line))
		abort_at(thread, 0, HTMEMU_ABORT_CAPACITY, 0);
}

/* The same for each run with the same seed, as far as each thread makes the same attempts. */
static bool is_to_be_injected(const struct thread *thread)
{
	uint64_t bits = line_hash(line_hash(options.seed) + thread->cpu.index) +
			thread->rtm.attempts;

	for (int round = 0; round < 3; round++)
		bits = line_hash(bits ^ bits >> 32);
	return (bits >> 32) % INJECT_SCALE < options.inject;
}

static void begin(struct thread *thread, const struct regs *regs, const struct exit *exit)
{
	static const struct txn_ops ops = { .resume = fall_back, .refuse = refuse_instruction };
	struct rtm *rtm = &thread->rtm;
	struct txn *txn;

	regs_copy(&rtm->regs, regs);
	rtm->regs.gpr[RSP] = thread->user_sp;
	rtm->fallback = exit->pc + exit->special.length + exit->special.operand;
	rtm->status = 0;
	rtm->attempts++;
	rtm->injecting = unlikely(options.inject) && is_to_be_injected(thread);
	rtm->vectors_at_risk = true;
	if (unlikely(may_call_libc(thread) || !thread->prepared || !thread->parked))
		keep_vectors(rtm);

	runtime_enter(thread);
	core_store(&thread->watch.inspect, inspect);
	txn = txn_create(thread, (struct attempt){ 0 });
	/* What lies in the red zone is live, and has to be put back. */
	txn->scope.checkpoint.rsp = thread->user_sp - RED_ZONE;
	txn->scope.checkpoint.rbp = regs->gpr[RBP];
	txn->scope.checkpoint.rip = exit->pc + 1;
	txn->ops = &ops;
	txn_start(thread, txn);
	thread->tracer.names_aborts = true;
	rtm->depth = 1;
	if (unlikely(core_load(&nr_lapsed)))
		abort_at(thread, exit->pc, HTMEMU_ABORT_UNCOVERED, 0);
	if (unlikely(!rtm->vectors_at_risk))
		vectors_restore(&rtm->vectors);
	runtime_leave(thread);
}

/* Within a transaction of another kind, or a run of tasks, it can only fail. */
static uintptr_t xbegin(struct thread *thread, struct regs *regs, const struct exit *exit)
{
	uintptr_t next = exit->pc + exit->special.length;

	if (thread->rtm.depth) {
		thread->rtm.depth++;
	} else if (likely(!thread->txn && thread->policy == process_policy)) {
		begin(thread, regs, exit);
	} else {
		count(&thread->cpu, COUNT_ABORTS + HTMEMU_ABORT_INSTRUCTION);
		regs->gpr[RAX] = 0;
		return next + exit->special.operand;
	}
	return next;
}

static void commit(struct thread *thread, uintptr_t pc)
{
	struct rtm *rtm = &thread->rtm;
	bool careful = may_call_libc(thread) || thread->scope->logs.blocks.newest;

	if (unlikely(rtm->injecting))
		abort_at(thread, pc, HTMEMU_ABORT_INJECTED, options.inject_status);
	if (unlikely(careful)) {
		keep_vectors(rtm);
		vectors_save(&rtm->scratch);
	}
	runtime_enter(thread);
	txn_commit(thread);
	if (unlikely(careful))
		vectors_restore(&rtm->scratch);
	end(thread);
}

NOINLINE void rtm_explain_xend(uintptr_t pc)
{
	caution("xend at %#lx faults, as on a real CPU, because no transaction is open; check the status of xbegin, or xtest, first",
		pc);
}

/* False if it has to fault. */
static bool xend(struct thread *thread, uintptr_t pc)
{
	struct rtm *rtm = &thread->rtm;

	if (likely(rtm->depth == 1)) {
		commit(thread, pc);
	} else if (rtm->depth) {
		rtm->depth--;
	} else {
		txn_confirm(thread);
		vectors_save(&rtm->scratch);
		rtm_explain_xend(pc);
		vectors_restore(&rtm->scratch);
		return false;
	}
	return true;
}

/* The program will act on the code, so what led to it must be right. */
static void xabort(struct thread *thread, uintptr_t pc, uint8_t code)
{
	txn_confirm(thread);
	abort_at(thread, pc, HTMEMU_ABORT_CANCEL,
		 RTM_EXPLICIT | (uint32_t)code << STATUS_CODE_SHIFT);
}

static void cpuid(struct regs *regs)
{
	uint32_t leaf = regs->gpr[RAX], subleaf = regs->gpr[RCX], eax, ebx, ecx, edx;

	__cpuid_count(leaf, subleaf, eax, ebx, ecx, edx);
	if (leaf == CPUID_FEATURES && !subleaf && options.rtm != RTM_OFF) {
		ebx |= bit_RTM;
		edx &= ~bit_RTM_ALWAYS_ABORT;
	}
	regs->gpr[RAX] = eax;
	regs->gpr[RBX] = ebx;
	regs->gpr[RCX] = ecx;
	regs->gpr[RDX] = edx;
}

static bool is_debug_print(const struct regs *regs)
{
	return options.rtm_print && regs->gpr[RAX] == SYS_write &&
	       (int)regs->gpr[RDI] == STDERR_FILENO;
}

static void debug_print(struct thread *thread, struct regs *regs)
{
	uint8_t *text = thread->rtm.scratch.bytes;
	size_t size = regs->gpr[RDX] < PAGE_BYTES ? regs->gpr[RDX] : PAGE_BYTES;

	access_copy_in(thread, text, regs->gpr[RSI], size);
	txn_confirm(thread);
	regs->gpr[RAX] = sys(write, STDERR_FILENO, text, size);
	__builtin_memset(text, 0, size);
}

static NOINLINE uintptr_t run_inside(struct thread *thread, struct regs *regs,
				     const struct exit *exit)
{
	switch (exit->special.op) {
	case SPECIAL_XTEST:
		regs->flags &= ~ARITHMETIC_FLAGS;
		break;
	case SPECIAL_XABORT:
		xabort(thread, exit->pc, exit->special.operand);
		break;
	default:
		if (exit->special.op != SPECIAL_SYSCALL || !is_debug_print(regs))
			refuse_instruction(thread, exit->pc);
		debug_print(thread, regs);
	}
	return exit->pc + exit->special.length;
}

static FLATTEN uintptr_t run(struct thread *thread, struct regs *regs, const struct exit *exit)
{
	uintptr_t next = exit->pc + exit->special.length;

	if (exit->special.op == SPECIAL_XBEGIN)
		return xbegin(thread, regs, exit);
	if (exit->special.op == SPECIAL_XEND)
		return xend(thread, exit->pc) ? next : 0;
	if (thread->rtm.depth)
		return run_inside(thread, regs, exit);
	if (exit->special.op == SPECIAL_XTEST)
		regs->flags = (regs->flags & ~ARITHMETIC_FLAGS) | ZERO_FLAG;
	else if (exit->special.op == SPECIAL_CPUID)
		cpuid(regs);
	return next;
}

static void before_vectors(struct thread *thread)
{
	keep_vectors(&thread->rtm);
}

static void before_gate(struct thread *thread, uintptr_t gate)
{
	if (!gate_suits_any_transaction(gate))
		abort_at(thread, *(const uintptr_t *)thread->user_sp - 1, HTMEMU_ABORT_INSTRUCTION,
			 0);
	keep_vectors(&thread->rtm);
}

void rtm_install(void)
{
	rtm_hooks = (struct rtm_hooks){ run, before_vectors, before_gate, rtm_signal };
}

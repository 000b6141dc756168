// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Faults on closed pages, and what else a transaction that runs natively needs. */
#include <time.h>

#include "capture.h"
#include "machine/guard.h"

#define TICK_NS 2000000
#define FAULT_WAS_WRITE 0x2

void trap_handle(pushed_regs *regs)
{
	struct htmemu_trap *record = &machine.core.state->trap[regs->gpr[RAX] % HTMEMU_NR_TRAPS];
	const struct htmemu_trap trap = *record;
	struct thread *thread = this_thread();
	const uint8_t *code;

	core_store(&record->busy, 0);
	if (thread->stepping || in_code_cache(trap.rip))
		die("a stack or thread-local storage in guarded memory was closed; take it from mmap()");
	thread->stepping = true;
	compiler_barrier();

	regs->gpr[RAX] = trap.rax;
	thread->step.regs = *regs;
	thread->step.sp = (uintptr_t)(regs + 1) + RED_ZONE;
	thread->step.rip = trap.rip;
	thread->step.address = trap.address;
	thread->step.granted = trap.response == HTMEMU_ACK &&
					       !(thread->policy->tmb_flags & HTMEMU_ORDERED) ?
				       align_down(trap.address, LINE_SIZE) + trap.access :
				       UINTPTR_MAX;
	if (!thread->txn)
		trace_turn(&thread->tracer, trace_wanted());
	if (thread->tracer.on)
		trace_fault(&thread->tracer, &trap);
	if (thread->mode > MODE_RUNTIME)
		abort_if_doomed(thread);
	if (thread->mode == MODE_RUNTIME)
		cache_flush(&thread->cache);

	code = translation_of(trap.rip, STEP);
	thread->next = code ? (uintptr_t)code :
			      capture_go_native(thread, trap.rip, HTMEMU_IRREVOCABLE_INSTRUCTION);
}

void step_end(struct thread *thread)
{
	/* Only under trap capture is what a step let through right for the code that follows. */
	if (thread->mode != MODE_TRAPPED)
		plain_release(thread);
	else
		thread_let_go(thread, false);
	compiler_barrier();
	thread->stepping = false;
}

/* What the module's fault handler does, for the embedded back end. False for a real fault. */
static bool closed_page_fault(uintptr_t address, greg_t *regs)
{
	static __thread uint64_t last_open_epoch;
	struct thread *thread = this_thread();
	uint64_t epoch = pages_epoch();

	/* The pages may have opened since the fault, but not twice. */
	if (epoch % 2 == 0 && last_open_epoch == epoch + 1) {
		last_open_epoch = 0;
		return false;
	}
	count(&thread->cpu, COUNT_FAULTS);
	if (epoch % 2 == 0)
		last_open_epoch = epoch + 1;
	if (address == (uintptr_t)regs[REG_RIP])
		page_force_open(&thread->cpu, address);
	if (pages_try_open())
		return true;

	for (uint32_t i = 0; i < HTMEMU_NR_TRAPS; i++) {
		uint32_t index = (thread->cpu.index + i) % HTMEMU_NR_TRAPS;
		struct htmemu_trap *trap = &machine.core.state->trap[index];

		if (!core_cas(&trap->busy, 0, 1))
			continue;
		trap->rip = regs[REG_RIP];
		trap->rax = regs[REG_RAX];
		trap->address = address;
		trap->access = regs[REG_ERR] & FAULT_WAS_WRITE ? HTMEMU_WRITE : HTMEMU_READ;
		trap->response = HTMEMU_WAIT;
		regs[REG_RAX] = index;
		regs[REG_RIP] = (greg_t)trap_entry;
		break;
	}
	return true;
}

/* The displaced instruction has faulted in its own right, as it would have in its own place. */
static void undo_step(struct thread *thread, ucontext_t *context)
{
	context_set(context, &thread->step.regs, thread->step.sp, thread->step.rip);
	step_end(thread);
}

static void abort_as_lost(struct thread *thread)
{
	txn_abort(thread, HTMEMU_ABORT_ANCESTOR);
}

/* A doomed transaction may be in a loop that touches no guarded memory. */
static void tick(struct thread *thread, ucontext_t *context)
{
	if (thread->mode != MODE_TRAPPED || thread->stepping ||
	    in_range(library_image, context->uc_mcontext.gregs[REG_RIP]))
		return;
	if (txn_is_lost(thread->txn) || (thread->deferred_signals && signals_overdue(thread)))
		signal_return_to(thread, context, abort_as_lost);
}

bool trap_signal(int signal, const siginfo_t *info, ucontext_t *context)
{
	uintptr_t address = (uintptr_t)info->si_addr;
	greg_t *regs = context->uc_mcontext.gregs;
	struct thread *thread = current;

	if (signal == SIGSYS && info->si_code == SI_TIMER && thread &&
	    info->si_value.sival_ptr == thread) {
		tick(thread, context);
		return true;
	}
	if (signal == SIGSEGV && info->si_code == SEGV_ACCERR && machine.fd < 0 &&
	    guard_alias(address) != address && closed_page_fault(address, regs))
		return true;
	if (thread && thread->stepping && info->si_code > 0 && signal_is_fault(signal))
		undo_step(thread, context);
	return false;
}

void trap_prepare(struct thread *thread)
{
	static const struct itimerspec period = { { 0, TICK_NS }, { 0, TICK_NS } };
	struct sigevent event = {
		.sigev_notify = SIGEV_THREAD_ID,
		.sigev_signo = SIGSYS,
		.sigev_value.sival_ptr = thread,
		._sigev_un._tid = thread->system_id,
	};

	if (sys(timer_create, CLOCK_THREAD_CPUTIME_ID, &event, &thread->tick_timer) ||
	    sys(timer_settime, thread->tick_timer, 0, &period, NULL))
		die("trap capture cannot make a timer for this thread; raise `ulimit -i`");
	syscalls_watch(thread);
}

void trap_retire(struct thread *thread)
{
	if (thread->tick_timer >= 0)
		sys(timer_delete, thread->tick_timer);
	thread->tick_timer = -1;
}

static size_t frames_size(const struct txn *txn)
{
	return txn->scope.stack_base - txn->scope.checkpoint.rsp;
}

/* The stack is not guarded, so it is copied whole. */
void frames_save(struct txn *txn)
{
	const uint64_t *frames = (const uint64_t *)txn->scope.checkpoint.rsp;
	size_t size = frames_size(txn);

	if (size > txn->frames.capacity) {
		__libc_free(txn->frames.copy);
		txn->frames.capacity = 2 * size;
		txn->frames.copy = __libc_malloc(txn->frames.capacity);
		if (!txn->frames.copy)
			die("htm_begin: out of memory");
	}
	for (size_t i = 0; i < size / sizeof(*frames); i++)
		txn->frames.copy[i] = frames[i];
	txn->frames.count = size / sizeof(*frames);
}

void frames_restore(struct txn *txn)
{
	uint64_t *frames = (uint64_t *)txn->scope.checkpoint.rsp;

	for (size_t i = 0; i < txn->frames.count; i++) {
		if (frames[i] != txn->frames.copy[i])
			frames[i] = txn->frames.copy[i];
	}
}

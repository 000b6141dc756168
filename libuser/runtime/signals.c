// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The program's handlers never run in a revocable transaction, or in the library.
 *
 * An asynchronous signal is blocked and queued again until the thread runs natively. If that takes
 * too long the transaction aborts, and its next attempt is allowed twice as long. A fault aborts
 * the transaction too; unless it was doomed, it runs again irrevocably, and so faults natively.
 */
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "runtime.h"

#define FIRST_ALLOWANCE_NS 1000000ULL
#define MAX_DOUBLINGS 30
#define POLLS_PER_LOOK 64
#define SA_RESTORER 0x04000000
#define BIT(signal) (1ULL << ((signal)-1))
#define FAULTS (BIT(SIGSEGV) | BIT(SIGBUS) | BIT(SIGFPE) | BIT(SIGILL))

/* As the kernel takes it. */
struct action {
	union {
		void (*simple)(int signal);
		void (*full)(int signal, siginfo_t *info, void *context);
	};
	unsigned long flags;
	void (*restorer)(void);
	uint64_t mask;
};

__thread uintptr_t syscall_site;

static uint32_t lock;
static struct action actions[NSIG];
static long process; /* 0 while the library is dormant */
static bool (*repair_segv)(void);

uint64_t signals_needed(void)
{
	if (!process)
		return 0;
	return FAULTS | (options.capture == CAPTURE_TRAP || watching ? BIT(SIGSYS) : 0);
}

bool signal_is_fault(int signal)
{
	return BIT(signal) & (FAULTS | BIT(SIGTRAP) | BIT(SIGSYS));
}

static bool has_handler(const struct action *action)
{
	return action->simple != SIG_DFL && action->simple != SIG_IGN;
}

static void set_mask(int how, uint64_t mask, uint64_t *old)
{
	sys(rt_sigprocmask, how, &mask, old, sizeof(mask));
}

static void intercept(int signal, siginfo_t *info, void *context);

/* Handlers get another stack: a transaction may have frames to log above its stack pointer. */
static long install(int signal, struct action action)
{
	bool needed = signals_needed() & BIT(signal);

	if (needed && (!has_handler(&action) || signal == SIGSYS))
		action = (struct action){ .flags = SA_RESTART };
	if (needed || has_handler(&action)) {
		action.full = intercept;
		action.flags &= ~(unsigned long)SA_RESETHAND;
		action.flags |= SA_SIGINFO | (needed ? SA_NODEFER : 0);
		action.flags |= needed && signal == SIGSYS ? 0 : SA_ONSTACK;
		action.mask &= ~signals_needed();
	}
	action.flags |= SA_RESTORER;
	action.restorer = signal_restorer;
	return sys(rt_sigaction, signal, &action, NULL, sizeof(action.mask));
}

static long swap_action(int signal, const struct action *new, struct action *old)
{
	/* A child of vfork() shares the table, but not the handlers. */
	bool own = !new || sys(getpid, 0) == process;
	uint64_t mask = 0;
	long err = 0;

	set_mask(SIG_BLOCK, ~0ULL, &mask);
	spin_lock(&lock);
	/* libc may have set it behind the wrappers. */
	if (sys(rt_sigaction, signal, NULL, old, sizeof(mask)) || old->full == intercept)
		*old = actions[signal];
	if (new)
		err = own || has_handler(new) ? install(signal, *new) :
						sys(rt_sigaction, signal, new, NULL, sizeof(mask));
	if (new &&own && !err)
		actions[signal] = *new;
	spin_unlock(&lock);
	set_mask(SIG_SETMASK, mask, NULL);
	return err;
}

long signals_swap(int signal, const void *new, void *old)
{
	struct action wanted = new ? *(const struct action *)new : (struct action){ 0 };
	struct action was = { 0 };
	long err;

	if (!process)
		return sys(rt_sigaction, signal, new, old, sizeof(was.mask));
	if (signal <= 0 || signal >= NSIG)
		return -EINVAL;
	err = swap_action(signal, new ? &wanted : NULL, &was);
	if (!err && old)
		*(struct action *)old = was;
	return err;
}

static void queue_again(int signal, const siginfo_t *info)
{
	sys(rt_tgsigqueueinfo, sys(getpid, 0), sys(gettid, 0), signal, info);
}

struct delivery {
	void (*handler)(int signal, siginfo_t *info, void *context);
	int signal;
	siginfo_t *info;
	ucontext_t *context;
};

static void deliver(const struct delivery *delivery)
{
	delivery->handler(delivery->signal, delivery->info, delivery->context);
}

static stack_t own_stack(struct thread *thread)
{
	struct range stack = thread_signal_stack(thread);

	return (stack_t){ .ss_sp = (void *)stack.start, .ss_size = stack.size };
}

/*
 * A handler on the program's signal stack leaves it for the library's, so later signals have to go
 * elsewhere until it returns. The kernel allows the change only from another stack.
 */
static void spare_program_stack(struct thread *thread, const ucontext_t *context)
{
	const stack_t own = own_stack(thread), *theirs = &context->uc_stack;
	long number = SYS_sigaltstack;
	uint64_t mask = 0, sp = thread->stack;

	if (theirs->ss_sp == own.ss_sp ||
	    !in_range((struct range){ (uintptr_t)theirs->ss_sp, theirs->ss_size },
		      (uintptr_t)context))
		return;
	set_mask(SIG_BLOCK, ~0ULL, &mask);
	__asm__ volatile("xchg %1, %%rsp; syscall; xchg %1, %%rsp"
			 : "+a"(number), "+b"(sp)
			 : "D"(&own), "S"(NULL)
			 : "rcx", "r11", "memory");
	set_mask(SIG_SETMASK, mask, NULL);
}

/* Afterwards the program goes on in the code cache, wherever the handler says. */
static void deliver_watched(struct thread *thread, const struct delivery *delivery)
{
	bool lapsed = thread->watch.lapsed, blocked = thread->block_syscalls;
	uintptr_t site = syscall_site;

	spare_program_stack(thread, delivery->context);
	runtime_enter(thread);
	runtime_leave(thread);
	call_program((uintptr_t)delivery, 0, (void (*)(void))deliver, strand_stack_pointer());
	runtime_enter(thread);
	if (lapsed)
		watch_lapse(thread);
	syscall_site = site;
	thread->block_syscalls = blocked;
	signals_let_in(thread);
	if (!in_range(library_image, delivery->context->uc_mcontext.gregs[REG_RIP]))
		capture_hooks.rejoin(thread, delivery->context);
}

/* @watched is the thread if the handler is to run from the code cache, and otherwise NULL. */
static void call_handler(struct thread *watched, int signal, siginfo_t *info, ucontext_t *context,
			 bool fault)
{
	static const struct action by_default = { .simple = SIG_DFL };
	struct action action = { 0 };

	swap_action(signal, NULL, &action);
	if (action.simple == SIG_IGN && !fault)
		return;
	if (!has_handler(&action)) {
		sys(rt_sigaction, signal, &by_default, NULL, sizeof(action.mask));
		/* A fault happens again by itself, and then leaves a core dump of the right place. */
		if (!fault || signal == SIGSYS)
			queue_again(signal, info);
		return;
	}
	if (action.flags & SA_RESETHAND)
		swap_action(signal, &by_default, &action);
	if (watched)
		deliver_watched(watched, &(struct delivery){ action.full, signal, info, context });
	else
		action.full(signal, info, context);
}

static void call_natively(struct thread *thread, int signal, siginfo_t *info, ucontext_t *context,
			  bool fault)
{
	enum mode mode = thread ? thread->mode : MODE_NATIVE;

	if (mode == MODE_NATIVE) {
		call_handler(watching && thread && thread->watch.joined ? thread : NULL, signal,
			     info, context, fault);
		return;
	}
	thread->mode = MODE_NATIVE;
	call_handler(NULL, signal, info, context, fault);
	thread->mode = mode;
}

static void hold(struct thread *thread, int signal, const siginfo_t *info, ucontext_t *context)
{
	set_mask(SIG_BLOCK, ~signals_needed() | BIT(signal), NULL);
	if (!thread->deferred_signals)
		thread->deferred_since = now_ns();
	thread->deferred_signals |= BIT(signal);
	thread_reset_poll(thread);
	sigaddset(&context->uc_sigmask, signal);
	queue_again(signal, info);
}

void signals_let_in(struct thread *thread)
{
	uint64_t held;

	compiler_barrier();
	thread->mode = MODE_NATIVE;
	compiler_barrier();
	if (!thread->deferred_signals)
		return;
	held = __atomic_exchange_n(&thread->deferred_signals, 0, __ATOMIC_RELAXED);
	thread_reset_poll(thread);
	set_mask(SIG_UNBLOCK, held, NULL);
}

bool signals_overdue(struct thread *thread)
{
	struct txn *txn = thread->txn;
	unsigned int doublings;

	if (txn->irrevocable ||
	    (thread->mode != MODE_TRAPPED && ++thread->deferred_polls % POLLS_PER_LOOK))
		return false;
	while (txn->parent && !txn->parent->irrevocable)
		txn = txn->parent;
	doublings = txn->attempt.signals < MAX_DOUBLINGS ? txn->attempt.signals : MAX_DOUBLINGS;
	return now_ns() - thread->deferred_since > FIRST_ALLOWANCE_NS << doublings &&
	       txn_stop(thread, txn, HTMEMU_ABORT_SIGNAL, HTMEMU_ROOT);
}

void signal_return_to(struct thread *thread, ucontext_t *context, void (*fn)(struct thread *thread))
{
	greg_t *regs = context->uc_mcontext.gregs;

	runtime_enter(thread);
	regs[REG_RIP] = (greg_t)fn;
	regs[REG_RDI] = (greg_t)thread;
	regs[REG_RSP] = thread->stack - sizeof(void *);
	regs[REG_EFL] &= ~DIRECTION_FLAG;
}

static void abort_for_fault(struct thread *thread)
{
	txn_abort(thread, HTMEMU_ABORT_SIGNAL);
}

static bool undo_fault(struct thread *thread, ucontext_t *context)
{
	struct txn *txn = thread->txn;

	if (!txn_is_lost(txn))
		__sync_fetch_and_or(&txn->attempt.flags, BEGIN_AFTER_FAULT);
	if (!txn_stop(thread, txn, HTMEMU_ABORT_SIGNAL, HTMEMU_ROOT))
		return false;
	signal_return_to(thread, context, abort_for_fault);
	return true;
}

/* abort() would not wait, and native code cannot run with the signals that are needed blocked. */
static bool can_wait(int signal, const ucontext_t *context)
{
	return !(BIT(signal) & (BIT(SIGABRT) | signals_needed())) ||
	       (watching && in_range(library_image, context->uc_mcontext.gregs[REG_RIP]));
}

static void intercept(int signal, siginfo_t *info, void *context)
{
	bool fault = info->si_code > 0 && signal_is_fault(signal);
	struct thread *thread;

	if ((signal == SIGSEGV && repair_segv()) || capture_hooks.signal(signal, info, context))
		return;

	thread = current;
	if (thread && fault && thread->mode > MODE_RUNTIME && undo_fault(thread, context))
		return;
	if (thread && (thread->mode != MODE_NATIVE || thread->stepping) && !fault &&
	    can_wait(signal, context))
		hold(thread, signal, info, context);
	else
		call_natively(thread, signal, info, context, fault);
}

void signals_start(bool (*repair)(void))
{
	repair_segv = repair;
	signals_restart();
	for (int signal = 1; signal < NSIG; signal++) {
		struct action *action = &actions[signal];

		sys(rt_sigaction, signal, NULL, action, sizeof(action->mask));
		if (signals_needed() & BIT(signal) || has_handler(action))
			install(signal, *action);
	}
	set_mask(SIG_UNBLOCK, signals_needed(), NULL);
}

void signals_restart(void)
{
	lock = 0;
	process = sys(getpid, 0);
}

void signals_prepare(struct thread *thread)
{
	const stack_t own = own_stack(thread);
	stack_t old = { 0 };

	sys(sigaltstack, NULL, &old);
	if (old.ss_flags & SS_DISABLE)
		sys(sigaltstack, &own, NULL);
	set_mask(SIG_UNBLOCK, signals_needed(), NULL);
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's names are reserved. */
EXPORT int sigaction(int signal, const struct sigaction *new, struct sigaction *old)
{
	struct action wanted = { 0 }, was = { 0 };
	long err = -EINVAL;

	if (new)
		wanted = (struct action){ .full = new->sa_sigaction,
					  .flags = (unsigned int)new->sa_flags | SA_RESTORER,
					  .restorer = signal_restorer,
					  .mask = new->sa_mask.__val[0] };
	/* libc keeps the signals between these for itself. */
	if (signal > 0 && signal < NSIG && (signal <= SIGSYS || signal >= SIGRTMIN))
		err = signals_swap(signal, new ? &wanted : NULL, &was);
	if (err) {
		errno = -err;
		return -1;
	}
	if (old)
		*old = (struct sigaction){ .sa_sigaction = was.full,
					   .sa_flags = was.flags & ~SA_RESTORER,
					   .sa_mask.__val[0] = was.mask };
	return 0;
}

static sighandler_t set_handler(int signal, sighandler_t handler, int flags)
{
	struct sigaction new = { .sa_handler = handler, .sa_flags = flags }, old;

	return sigaction(signal, &new, &old) ? SIG_ERR : old.sa_handler;
}

EXPORT sighandler_t signal(int signal, sighandler_t handler)
{
	return set_handler(signal, handler, SA_RESTART);
}

/* What signal() becomes in strict ISO C. */
EXPORT sighandler_t __sysv_signal(int signal, sighandler_t handler)
{
	return set_handler(signal, handler, SA_RESETHAND | SA_NODEFER);
}

EXPORT int pthread_sigmask(int how, const sigset_t *set, sigset_t *old)
{
	uint64_t reserved = BIT(SIGRTMIN) - BIT(SIGSYS + 1);
	uint64_t mask = set ? set->__val[0] & ~(signals_needed() | reserved) : 0, was;
	int saved_errno = errno, err;

	/* Through libc, where trap capture sees a system call. */
	err = syscall(SYS_rt_sigprocmask, how, set ? &mask : NULL, &was, sizeof(mask)) ? errno : 0;
	errno = saved_errno;
	if (!err && old)
		old->__val[0] = was;
	return err;
}

EXPORT int sigprocmask(int how, const sigset_t *set, sigset_t *old)
{
	int err = pthread_sigmask(how, set, old);

	if (err)
		errno = err;
	return err ? -1 : 0;
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

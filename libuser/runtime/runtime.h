/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Transactions and tasks, whatever the policy.
 *
 * A thread's work is a stack of scopes. A scope is a transaction that the thread began, or a strand:
 * a task that it runs on behalf of a transaction, which may be another thread's. A scope ends only
 * after the tasks that it spawned, so scopes also form one tree across threads.
 *
 * An abort unwinds the thread's scopes from the innermost. A strand hands in its log and goes back
 * to the pool, and a transaction is undone. Unwinding stops at a transaction whose parent is
 * healthy, which then runs again, or returns HTM_CANCELLED.
 */
#ifndef HTMEMU_RUNTIME_H
#define HTMEMU_RUNTIME_H

#include <signal.h>
#include <sys/single_threaded.h>

#include "base/image.h"
#include "machine/guard.h"
#include "policy.h"
#include "thread.h"

#pragma GCC visibility push(hidden)

/* The TMBs above this are kept for accesses outside transactions. */
#define MAX_TXN_TID 480
/* After this many failures a transaction runs alone, so that it is sure to end. */
#define LAST_RESORT 16

struct checkpoint {
	uint64_t rbx, rbp, r12, r13, r14, r15, rsp, rip;
	uint32_t mxcsr;
	uint16_t fcw;
};

struct logs {
	struct log undo;
	struct log blocks;
};

struct scope {
	struct scope *outer; /* beneath it on this thread */
	struct scope *parent; /* above it in the tree */
	struct txn *txn; /* NULL outside transactions */
	const struct scope *strand; /* the nearest that works for a transaction, maybe itself */
	bool is_strand;
	enum mode mode; /* while @txn is revocable */
	long pending; /* spawned tasks that have not ended */
	struct logs logs; /* newer than those of @txn, and not yet handed in */
	struct range own_memory; /* a strand's frames, which its transaction outlives */
	struct range own_tls; /* likewise, on a thread that did not begin the transaction */
	uintptr_t stack_base; /* the top of the frames that an abort may put back */
	uintptr_t floor, outer_sp, stack_low; /* the thread's, while an inner scope runs */
	struct member *member; /* of the OpenMP team that it is in, if that is in a transaction */
	uintptr_t mark; /* a strand's is the policy's */
	struct checkpoint checkpoint;
};

enum begin_flags {
	BEGIN_BARRIERS = 1,
	BEGIN_SERIAL = 2,
	BEGIN_AFTER_FAULT = 4, /* irrevocably, so that the fault happens natively */
	BEGIN_CANCELLED = 8, /* only returns to the program */
	BEGIN_IN_PLACE = 16, /* it may read plainly what it has stored, so nothing is buffered */
	BEGIN_AGAIN = 32, /* after it has given up running solo */
	BEGIN_BARE = 64, /* see solo.c */
};

/* What a transaction carries from one attempt to the next. It travels in one register. */
struct attempt {
	uint8_t flags;
	uint8_t signals; /* aborts that let a handler run */
	uint16_t failures;
	uint16_t nacks; /* failures in a row that were nacks */
};

/* For a transaction that was begun by something other than htm_begin(). */
struct txn_ops {
	/*
	 * Goes back to the program, and never returns. It is called on the library's stack, once @txn
	 * has been undone and retired, unless the parent is lost too. @txn stays readable, all but its
	 * @parent, until the thread creates another.
	 */
	void (*resume)(struct thread *thread, const struct txn *txn, enum htmemu_abort cause,
		       uint32_t ctid);
	/* Optional. Aborts it, in place of making it irrevocable for the instruction at @ip. */
	void (*refuse)(struct thread *thread, uintptr_t ip);
	bool is_unseen; /* the abort is not counted */
};

struct txn {
	struct scope scope;
	struct txn *parent;
	struct txn *owner; /* of its TMB: itself, or the ancestor that it is flattened into */
	uint32_t tid;
	unsigned int depth;
	struct attempt attempt;
	bool parallel; /* it or an ancestor has spawned */
	bool spawned; /* it has, so @logs needs the lock */
	bool serial; /* holds the token */
	bool irrevocable;
	enum htmemu_irrevocable why_irrevocable;
	struct txn *token_from; /* the ancestor that held the token before */
	uint32_t stop; /* 1 + the cause of an abort that its TMB does not show */
	const struct thread *thread; /* that began it */
	uintptr_t mark; /* the policy's */
	const struct txn_ops *ops; /* or NULL */
	uint64_t ops_data[4];
	uint64_t work_before; /* the thread's, at the begin */
	struct traced_txn traced;
	struct {
		uint64_t *copy;
		size_t count, capacity;
	} frames; /* trap capture: the stack at the begin */

	uint32_t lock __attribute__((aligned(HTMEMU_LINE_SIZE)));
	struct logs logs;
};

extern const __u64 poll_always;

/* While signals are held, every poll leaves the program's code, to see how long they have waited. */
static inline void thread_reset_poll(struct thread *thread)
{
	uint32_t hold = thread->step.hold;

	thread->poll = unlikely(hold) ? &demands[hold].word : &tmb_of(thread->tid)->state;
	compiler_barrier();
	if (unlikely(thread->deferred_signals))
		thread->poll = &poll_always;
}

/* Makes the thread call abort_if_lost() soon. The kick may get lost, so the caller repeats it. */
static inline void thread_kick(struct thread *thread)
{
	core_store(&thread->poll, &poll_always);
}

static inline bool thread_is_kicked(const struct thread *thread)
{
	return core_load(&thread->poll) == &poll_always;
}

/* All but @self that work on TMB @tid. */
void threads_kick(uint32_t tid, const struct thread *self);

static inline void thread_let_go(struct thread *thread, bool going_native)
{
	if (unlikely(thread->policy->let_go) && thread->txn)
		thread->policy->let_go(thread, going_native);
}

static inline bool children_can_run_in_parallel(const struct thread *thread)
{
	return !thread->policy->flat || thread->policy->teamwork;
}

/* NULL unless the policy has that part of it, and there is a transaction to work for. */
#define teamwork_for(thread, txn, part) \
	(unlikely((thread)->policy->teamwork) && (txn) ? (thread)->policy->teamwork->part : NULL)

/* Pushes, pops and operands relative to FS cannot be sent elsewhere, so nothing near them is. */
static inline bool keeps_in_place(const struct thread *thread, uintptr_t line)
{
	return in_range(thread->own_stack, line) || thread->all_in_place ||
	       line + LINE_SIZE - 1 - thread->own_tls.start < thread->own_tls.size + LINE_SIZE - 1;
}

static inline void expect_native_stores(struct thread *thread)
{
	if (thread->txn && unlikely(thread->policy->buffering))
		thread->policy->buffering->expect_native_stores(thread);
	thread_let_go(thread, true);
}

/* True if @line may be read with no request. If not, the thread is not reading lazily. */
static inline bool request_lazily(struct thread *thread, uintptr_t line)
{
	struct line_list *list = &thread->cache.filled;

	if (!lazy_allowed || unlikely(thread->watch.inspect))
		return false;
	if (lazy_read(list, line))
		return true;
	lazy_stop(list, true);
	lazy_try(list, thread->tid);
	if (lazy_read(list, line))
		return true;
	lazy_stop(list, true);
	return false;
}

/* The first half of any other request, by TMB @tid. True if the second would meet nobody. */
static __always_inline bool request_starts_unopposed(struct thread *thread, uint32_t tid,
						     uintptr_t line, enum htmemu_access access)
{
	struct line_list *list = &thread->cache.filled;

	if (access == HTMEMU_WRITE && list->announcing)
		return lazy_announce(list, tid, line);
	/* A signature has one writer at a time, and others may move a list into it. */
	if (access == HTMEMU_READ)
		lazy_stop(list, true);
	machine_insert(&thread->cpu, tid, line, access);
	if (access == HTMEMU_WRITE && lazy_allowed)
		lazy_stop_others(list, tid);
	if (access == HTMEMU_READ && list->announcing && lazy_is_unwritten(tid, line))
		return true;
	return machine_unopposed(tid, line, access);
}

/* Announced stores do not meet in the signatures, which would hide a Bloom filter's false hits. */
static inline bool may_announce(const struct thread *thread)
{
	return lazy_allowed && thread->policy->is_passive && !options.timing &&
	       options.filter.kind == HTMEMU_FILTER_EXACT;
}

/* crowd.c. The second is called after one top-level commit in so many. */
#define COMMITS_PER_LOOK 16
void crowd_start(void);
void crowd_give_way(struct thread *thread);

/* quick.c. The first three fail if the usual way has to be taken. */
struct txn *quick_create(struct thread *thread, struct attempt attempt);
bool quick_start(struct thread *thread, struct txn *txn);
bool quick_commit(struct thread *thread, struct txn *txn);
void quick_unpark(struct thread *thread);

/* solo.c */
extern bool solo_allowed, bare_allowed;
/* Undoes the thread's solo transaction, which then runs again as any other. */
noreturn void solo_give_up(struct thread *thread);
/* NULL if the thread's next transaction cannot be bare. */
struct txn *bare_begin(struct thread *thread);
void bare_commit(struct thread *thread);
/* In the child of a fork(). */
void solo_restart(void);

static inline bool is_only_thread(const struct thread *thread)
{
	return __libc_single_threaded && solo_allowed && thread->policy->is_passive &&
	       !trace_wanted();
}

/* The program is not told that a bare one is, so that it acts as it would with more threads. */
static inline bool is_known_irrevocable(const struct txn *txn)
{
	return core_load(&txn->irrevocable) && !(txn->attempt.flags & BEGIN_BARE);
}

static inline bool may_run_solo(const struct thread *thread, const struct txn *txn)
{
	return is_only_thread(thread) && txn->scope.mode == MODE_TRANSLATED && !txn->ops;
}

/* Comes before anything that might start a thread, or needs the signatures. */
static inline void expect_company(struct thread *thread)
{
	if (unlikely(thread->solo))
		solo_give_up(thread);
}

/* bounce.c. The first returns where the copy of @line is. */
uintptr_t bounce_start(struct thread *thread, uintptr_t line, const uintptr_t where[2],
		       const uint64_t bytes[2], enum htmemu_access access);
void bounce_end(struct thread *thread);

static inline void bounce_settle(struct thread *thread)
{
	if (unlikely(thread->bouncing))
		bounce_end(thread);
}

/* timing.c */
void timing_start(void);
void timing_switch(struct thread *thread, enum phase phase);
/* Decides what the work since the thread had done @work_before was. */
void timing_settle(struct thread *thread, uint64_t work_before, bool useful);

/* A run of tasks keeps its own accounts. */
static inline bool is_timed(const struct thread *thread)
{
	return unlikely(options.timing) && thread->policy == process_policy;
}

static inline void enter_phase(struct thread *thread, enum phase phase)
{
	if (is_timed(thread))
		timing_switch(thread, phase);
}

static inline void resume_phase(struct thread *thread)
{
	enter_phase(thread, thread->txn ? PHASE_WORK : PHASE_PLAIN);
}

/* plain.c: code outside transactions, under strong isolation. The first is for a step. */
void plain_acquire(struct thread *thread, uintptr_t address, size_t size,
		   enum htmemu_access access);
void plain_watched_access(struct thread *thread, uintptr_t address, size_t size,
			  enum htmemu_access access);
void plain_release(struct thread *thread);

static inline void scope_enter(struct thread *thread, struct scope *scope)
{
	thread->scope = scope;
	thread->txn = scope->txn;
	thread->tid = scope->txn ? scope->txn->tid : HTMEMU_OUTSIDER;
	thread_reset_poll(thread);
}

static inline void scope_set_floor(struct thread *thread, uintptr_t floor, uintptr_t outer_sp)
{
	thread->floor = floor;
	thread->outer_sp = outer_sp;
	thread->stack_low = in_range(thread->own_stack, floor) ? thread->own_stack.start : floor;
}

/* scope.c */
void scope_push(struct thread *thread, struct scope *scope, uintptr_t floor);
void scope_pop(struct thread *thread);
/* Moves @logs in front of those of @txn. */
void logs_hand_in(struct txn *txn, struct logs *logs);
/* The depth of the transaction whose strand has @address in its own memory, or 0. */
unsigned int scope_depth_of(const struct scope *scope, uintptr_t address);
/*
 * True if @line is in a strand's frames, which only its transaction's family can know of. In a TMB
 * that outlives the strand, it would conflict with the watched code that the thread runs next.
 */
bool scope_made_frame(const struct scope *scope, uintptr_t line);
void runtime_leave_slowly(struct thread *thread);

/* Brackets the work of each function that the program calls. */
static inline void runtime_enter(struct thread *thread)
{
	thread->mode = MODE_RUNTIME;
	thread->block_syscalls = false;
	compiler_barrier();
	bounce_settle(thread);
	if (unlikely(thread->step.hold))
		plain_release(thread);
}

static inline enum mode plain_mode(void)
{
	return watching ? MODE_WATCHED : MODE_NATIVE;
}

static inline void runtime_leave(struct thread *thread)
{
	const struct txn *txn = thread->txn;

	compiler_barrier();
	thread->mode = txn && !txn->irrevocable ? thread->scope->mode : plain_mode();
	compiler_barrier();
	if (unlikely(thread->deferred_signals || guarding() || watching))
		runtime_leave_slowly(thread);
}

/* runtime_enter() for a @function that makes no sense inside htm_escape(). */
static inline struct thread *enter_from(const char *function)
{
	struct thread *thread = this_thread();

	if (unlikely(thread->mode == MODE_RUNTIME))
		die("%s: called inside htm_escape(); call it after the escape returns", function);
	runtime_enter(thread);
	return thread;
}

/* abort.c */
noreturn void txn_abort(struct thread *thread, enum htmemu_abort cause);
/* Makes @txn, which may be an ancestor, abort at its next chance. False if it is irrevocable. */
bool txn_stop(struct thread *thread, struct txn *txn, enum htmemu_abort cause, uint32_t ctid);
/* True if @txn or an ancestor is bound to abort. */
bool txn_is_lost(const struct txn *txn);

static inline void abort_if_doomed(struct thread *thread)
{
	if (unlikely(state_of(thread->tid) & HTMEMU_ABT))
		txn_abort(thread, HTMEMU_ABORT_ANCESTOR);
}

/* Slower, but also notices an abort that no TMB shows, and an overdue signal. */
void abort_if_lost(struct thread *thread);
/* Comes before blaming the program for something that wrong data could have made it do. */
void txn_confirm(struct thread *thread);
/* For at most @rounds. */
void wait_for_end_of(uint32_t tid, unsigned int rounds);
void back_off_randomly(struct thread *thread, const struct attempt *attempt);
/* Backs off after @attempt has failed, and returns the next. It may abort an ancestor instead. */
struct attempt txn_next_attempt(struct thread *thread, struct attempt attempt,
				enum htmemu_abort cause, uint32_t ctid);

static inline void txn_free(struct thread *thread, struct txn *txn)
{
	txn->parent = thread->spare_txns;
	thread->spare_txns = txn;
}

/* txn.c */
int txn_begin(struct attempt attempt, const struct checkpoint *checkpoint);
/* The halves of a begin, in the library. The caller sets the checkpoint and @ops between them. */
struct txn *txn_create(struct thread *thread, struct attempt attempt);
void txn_start(struct thread *thread, struct txn *txn);
/* Commits the innermost scope, which is a transaction, or aborts it. */
void txn_commit(struct thread *thread);
/* Pops the innermost scope, a transaction that has been committed or undone. */
void txn_retire(struct thread *thread, struct txn *txn);
/*
 * A detached transaction is on no thread's stack. A strand does its work, and any thread may later
 * end it, once its stores are final or undone. @cause is HTMEMU_NR_ABORTS for a commit.
 */
void txn_begin_detached(struct thread *thread, struct txn *txn, uint32_t tid, uintptr_t site);
void txn_end_detached(struct thread *thread, struct txn *txn, enum htmemu_abort cause);

/* serial.c: the token that lets one transaction run with no others but its family. */
extern struct txn *token_holder;
/* False if @txn is lost. It need not have started. */
bool token_take(struct thread *thread, struct txn *txn);
void token_give_back(struct thread *thread, struct txn *txn);
bool token_allows_child(const struct txn *parent);
/* In the child of a fork(). */
void token_restart(void);
/* Returns once the current transaction is irrevocable, or aborts it. @ip is to blame. */
void txn_become_irrevocable(struct thread *thread, enum htmemu_irrevocable why, uintptr_t ip);
/* Orders stopping a transaction against making it irrevocable. */
extern uint32_t fate_lock;

/* access.c. The first two return where the bytes are, or 0 if they are not all in one place. */
uintptr_t access_read(struct thread *thread, uintptr_t address, size_t size);
uintptr_t access_write(struct thread *thread, uintptr_t address, size_t size);
/* For an instruction that does both. */
uintptr_t access_update(struct thread *thread, uintptr_t address, size_t size);
/* Where a line that has been granted is in memory. Closes its page, if isolation is strong. */
uintptr_t access_home(struct thread *thread, uintptr_t line);
/* For the bytes at @address whose bits are set in @mask, the first among them. */
uintptr_t access_write_masked(struct thread *thread, uintptr_t address, uint64_t mask);
/* Copy between tracked memory and a private buffer, for the instruction at thread->tracer.ip. */
void access_copy_in(struct thread *thread, void *buffer, uintptr_t address, size_t size);
void access_copy_out(struct thread *thread, uintptr_t address, const void *buffer, size_t size);
/* Logs the frames that have returned since the begin, before new ones overwrite them. */
void access_raise_floor(struct thread *thread, uintptr_t sp);
/* True if code outside transactions cannot use @address behind a transaction's back. */
bool access_is_isolated(uintptr_t address);
/* Closes all pages for the current transaction, or aborts it. */
void access_seal(struct thread *thread);

/* strand.c. The strand's frames are below @base, and an abort returns to its checkpoint. */
void strand_enter(struct thread *thread, struct scope *strand, struct scope *parent,
		  uintptr_t base);
void strand_call(struct thread *thread, void (*fn)(void), uintptr_t first, uintptr_t second,
		 uintptr_t sp);
void strand_leave(struct thread *thread, struct scope *strand);

/* Leaves room for the frames of strand_call() and call_program(). */
static __always_inline uintptr_t strand_stack_pointer(void)
{
	uintptr_t sp;

	__asm__ volatile("mov %%rsp, %0" : "=r"(sp));
	return align_down(sp - 256, LINE_SIZE);
}

/* tasks.c. The first helps to run the current scope's tasks, and aborts if it is lost. */
void tasks_join(struct thread *thread);
void tasks_abandon(struct thread *thread);
void tasks_for(struct thread *thread, long first, long last, void (*body)(long i, void *arg),
	       void *arg);

/* One round of waiting for the transaction's other tasks. Aborts it if it is lost. */
void wait_for_tasks(struct thread *thread, unsigned int *round);

/* Set before any scope has a member. True if an atomic instruction involves only its team. */
extern bool (*team_owns_word)(const struct thread *thread, uintptr_t address);

/* malloc.c */
void malloc_start(void);

/* actions.c. Frees the blocks that were freed if @committed, and those allocated if not. */
void blocks_settle(struct thread *thread, struct log *blocks, bool committed);
/* Likewise on the library's stack, for @txn, which has been undone and retired. */
void blocks_undo(struct thread *thread, struct txn *txn);

/* signals.c. Each SIGSEGV goes first to @repair, which returns true if it has removed the cause. */
void signals_start(bool (*repair)(void));
void signals_prepare(struct thread *thread);
/* Puts the thread in MODE_NATIVE, and runs the handlers of the signals that it has held. */
void signals_let_in(struct thread *thread);
/* Stands in for the system call rt_sigaction. */
long signals_swap(int signal, const void *new, void *old);
/* If the held signals have waited too long, stops the transactions in their way. */
bool signals_overdue(struct thread *thread);
bool signal_is_fault(int signal);
/* Makes a handler return to fn(thread), on the library's stack. */
void signal_return_to(struct thread *thread, ucontext_t *context,
		      void (*fn)(struct thread *thread));
/* The signals that the library cannot do without, and so never lets the program block. */
uint64_t signals_needed(void);
void signals_restart(void);
void signal_restorer(void);

/* gates.S */
int checkpoint_save(struct checkpoint *checkpoint) __attribute__((returns_twice));
/* Makes the checkpoint_save() that took @checkpoint return again, with 1. */
noreturn void checkpoint_return(const struct checkpoint *checkpoint);
/* Makes the call to htm_begin() that took @checkpoint again. */
noreturn void checkpoint_retry(const struct checkpoint *checkpoint, struct attempt attempt);
/* Makes that call again, but to the gate @entry, and with these arguments. */
noreturn void checkpoint_call(const struct checkpoint *checkpoint, uint64_t first,
			      struct attempt second, void (*entry)(void));
noreturn void run_on_stack(struct thread *thread, enum htmemu_abort cause,
			   void (*fn)(struct thread *thread, enum htmemu_abort cause),
			   uintptr_t stack);
/* Calls the program's @fn in the thread's mode, with its frames below @sp. */
void call_program(uintptr_t first, uintptr_t second, void (*fn)(void), uintptr_t sp);

/* jumps.c. The count rises when code is unloaded. A thread refreshes before it enters the cache. */
extern uint64_t code_generation;
void jumps_refresh(struct thread *thread);
void jumps_refresh_watched(struct thread *thread);

/* The capture layer's part in the life of a thread and of a transaction. It fills these in. */
extern struct capture_hooks {
	void (*prepare)(struct thread *thread);
	void (*retire)(struct thread *thread);
	/* Only if memory is guarded. */
	void (*begin)(struct thread *thread, struct txn *txn);
	void (*rollback)(struct txn *txn);
	/* True if the signal was its own. It may put the program's state in @context. */
	bool (*signal)(int signal, siginfo_t *info, ucontext_t *context);
	/* Makes a handler return to the code cache, at the program's address in @context. */
	void (*rejoin)(struct thread *thread, ucontext_t *context);
} capture_hooks;
/* Where a system call that was made from a stub goes on. */
extern __thread uintptr_t syscall_site;

/*
 * library.c: starts the library, if it is dormant. This is the one call up the layers, because it
 * may come before the constructor that could fill in a hook.
 */
void library_wake(void);

#pragma GCC visibility pop

#endif

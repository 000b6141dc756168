// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * A thread's context is made when the thread first needs one, which may be in a fault, and even
 * after its destructors have run. So a context is never freed, only taken over once its thread is
 * gone.
 */
#include <asm/prctl.h>
#include <errno.h>
#include <link.h>
#include <pthread.h>
#include <sys/mman.h>

#include "gates.h"
#include "runtime.h"

#define RUNTIME_STACK_SIZE (256 << 10)
/* With no limit, the main thread's stack is said to reach down to where the heap will grow. */
#define MAX_MAIN_STACK (1UL << 30)
#define SIGNAL_STACK_SIZE (1 << 20)

#define CHECK_OFFSET(type, field, offset) _Static_assert(offsetof(type, field) == (offset), #field)
CHECK_OFFSET(struct thread, self, THREAD_SELF);
CHECK_OFFSET(struct thread, mode, THREAD_MODE);
CHECK_OFFSET(struct thread, next, THREAD_NEXT);
CHECK_OFFSET(struct thread, target, THREAD_TARGET);
CHECK_OFFSET(struct thread, user_sp, THREAD_USER_SP);
CHECK_OFFSET(struct thread, stack, THREAD_STACK);
CHECK_OFFSET(struct thread, outer_sp, THREAD_OUTER_SP);
CHECK_OFFSET(struct thread, floor, THREAD_FLOOR);
CHECK_OFFSET(struct thread, jump_keys, THREAD_JUMP_KEYS);
CHECK_OFFSET(struct thread, jump_codes, THREAD_JUMP_CODES);
CHECK_OFFSET(struct thread, watch.jump_keys, THREAD_WATCH_KEYS);
CHECK_OFFSET(struct thread, watch.jump_codes, THREAD_WATCH_CODES);
CHECK_OFFSET(struct checkpoint, rsp, CHECKPOINT_RSP);
CHECK_OFFSET(struct checkpoint, fcw, CHECKPOINT_FCW);
_Static_assert(sizeof(struct checkpoint) == CHECKPOINT_SIZE, "checkpoint");
_Static_assert(sizeof(struct regs) == REGS_SIZE, "regs");
_Static_assert(MODE_WATCHED == ASM_MODE_WATCHED && MODE_TRANSLATED == ASM_MODE_TRANSLATED, "mode");
_Static_assert(BEGIN_BARRIERS == ASM_BEGIN_BARRIERS, "flags");

/* Lowest address first. Each stack has an inaccessible page below it. */
struct context {
	char fence[HTMEMU_PAGE_SIZE];
	char stack[RUNTIME_STACK_SIZE];
	char second_fence[HTMEMU_PAGE_SIZE];
	char signal_stack[SIGNAL_STACK_SIZE];
	struct thread thread;
	struct scope base;
};

extern void *__libc_stack_end;

__thread struct thread *current;
struct thread *threads[MAX_THREADS];
unsigned int nr_threads;
struct capture_hooks capture_hooks;

static uint32_t threads_lock;
static pthread_key_t exit_key;
static uintptr_t static_tls_size;
static uint64_t max_depth;

static struct context *context_of(struct thread *thread)
{
	return (struct context *)((char *)thread - offsetof(struct context, thread));
}

struct range thread_signal_stack(struct thread *thread)
{
	uintptr_t start = (uintptr_t)context_of(thread)->stack;

	return (struct range){ start, (uintptr_t)thread - start };
}

bool on_library_stack(const struct thread *thread)
{
	return thread->stack - (uintptr_t)__builtin_frame_address(0) < RUNTIME_STACK_SIZE;
}

static void claim_row(struct thread *thread)
{
	thread->cpu.counters = ledger_claim();
	thread->baseline = *thread->cpu.counters;
}

static struct thread *new_thread(void)
{
	struct context *context = map_private(sizeof(*context));
	struct thread *thread = &context->thread;

	sys(mprotect, context->fence, sizeof(context->fence), PROT_NONE);
	sys(mprotect, context->second_fence, sizeof(context->second_fence), PROT_NONE);
	thread->self = thread;
	thread->stack = (uintptr_t)context->stack + sizeof(context->stack);
	thread->cpu.index = nr_threads;
	thread->random = line_hash(nr_threads + 1);
	thread->cache.read_tag[0] = thread->cache.write[0].tag = empty_tag(0);
	claim_row(thread);
	threads[nr_threads] = thread;
	core_store(&nr_threads, nr_threads + 1);
	return thread;
}

static struct thread *find_orphan(bool among_all)
{
	long pid = sys(getpid, 0);

	for (unsigned int i = 0; i < nr_threads; i++) {
		if ((among_all || core_load(&threads[i]->exited)) &&
		    sys(tgkill, pid, threads[i]->system_id, 0) == -ESRCH)
			return threads[i];
	}
	return NULL;
}

static void take_over(struct thread *thread)
{
	struct scope *base = &context_of(thread)->base;

	*base = (struct scope){ .is_strand = true };
	thread->policy = process_policy;
	thread->scope = base;
	thread->txn = NULL;
	thread->tid = HTMEMU_OUTSIDER;
	thread->mode = MODE_NATIVE;
	thread->stepping = thread->prepared = thread->exited = false;
	thread->watch.joined = false;
	thread->deferred_signals = 0;
	thread_reset_poll(thread);
	thread->timing = (struct timing){ 0 };
	thread->system_id = sys(gettid, 0);
	thread->cpu.tid = HTMEMU_NR_TIDS;
	thread->tick_timer = -1;

	/* libc reuses the stacks of dead threads, and with them their FS bases. */
	for (unsigned int i = 0; i < nr_threads; i++)
		(void)core_cas(&machine.core.state->cpu[i].thread, thread_pointer(), 0);
	machine_set_tid(&thread->cpu, HTMEMU_OUTSIDER);
	trace_attach(&thread->tracer, &thread->cpu, &thread->cache.filled);
	/* Left by a thread that ended with no destructors. It would skip thread_prepare(). */
	quick_unpark(thread);
	if (sys(arch_prctl, ARCH_SET_GS, thread))
		die("cannot set the GS base; allow arch_prctl() in the seccomp policy");
}

NOINLINE struct thread *thread_attach(void)
{
	uint64_t all = ~0ULL, old;
	struct thread *thread;

	if (!machine.core.state)
		library_wake();

	sys(rt_sigprocmask, SIG_BLOCK, &all, &old, sizeof(all));
	spin_lock(&threads_lock);
	if (!current) {
		thread = find_orphan(nr_threads == MAX_THREADS);
		if (!thread && nr_threads == MAX_THREADS)
			die("more than %d threads at once; use fewer", MAX_THREADS);
		thread = thread ? thread : new_thread();
		take_over(thread);
		current = thread;
		pthread_setspecific(exit_key, thread);
	}
	spin_unlock(&threads_lock);
	sys(rt_sigprocmask, SIG_SETMASK, &old, NULL, sizeof(old));
	return current;
}

static void find_stack(struct thread *thread)
{
	pthread_attr_t attr;
	size_t size = 0;
	void *low = NULL;

	if (!pthread_getattr_np(pthread_self(), &attr)) {
		pthread_attr_getstack(&attr, &low, &size);
		pthread_attr_destroy(&attr);
	}
	thread->own_stack = (struct range){ (uintptr_t)low, size };
	thread->own_tls = (struct range){ thread_pointer() - static_tls_size,
					  static_tls_size + THREAD_HEADER_SIZE };
	thread->own_stack_top = thread->own_tls.start;
	if (!in_range(thread->own_stack, thread_pointer())) {
		thread->own_stack_top = (uintptr_t)__libc_stack_end;
		if (size > MAX_MAIN_STACK)
			thread->own_stack = (struct range){ (uintptr_t)low + size - MAX_MAIN_STACK,
							    MAX_MAIN_STACK };
	}
	context_of(thread)->base.stack_base = thread->own_stack_top;
}

void thread_prepare(struct thread *thread)
{
	int saved_errno = errno;

	thread->in_libc = true;
	find_stack(thread);
	thread->in_libc = false;
	signals_prepare(thread);
	capture_hooks.prepare(thread);
	pthread_setspecific(exit_key, thread);
	thread->prepared = true;
	errno = saved_errno;
}

void tid_free(struct thread *thread, uint32_t tid)
{
	machine_do(&thread->cpu, (struct htmemu_insn){ .op = HTMEMU_OP_FREE, .tid = tid });
}

void thread_free_tids(struct thread *thread)
{
	quick_unpark(thread);
	while (thread->nr_kept_tids)
		tid_free(thread, thread->kept_tids[--thread->nr_kept_tids]);
}

void gate_thread_exit(void *arg)
{
	struct thread *thread = arg;

	if (thread->txn)
		die("a thread ended inside a transaction; call htm_commit() before it returns");
	runtime_enter(thread);
	tasks_join(thread);
	enter_phase(thread, PHASE_PLAIN);
	capture_hooks.retire(thread);
	thread->prepared = false;
	core_store(&thread->exited, true);
	thread_free_tids(thread);
	runtime_leave(thread);
}

static int measure_tls(struct dl_phdr_info *object, size_t size UNUSED, void *arg UNUSED)
{
	uintptr_t below = thread_pointer() - (uintptr_t)object->dlpi_tls_data;

	if (object->dlpi_tls_data && below > static_tls_size && below < (1UL << 30))
		static_tls_size = below;
	return 0;
}

void threads_start(void)
{
	dl_iterate_phdr(measure_tls, NULL);
	if (pthread_key_create(&exit_key, thread_exit))
		refuse("no thread-specific key is left; load the library earlier");
}

void threads_forget_others(void)
{
	struct thread *thread = current;

	threads_lock = 0;
	threads[0] = thread;
	nr_threads = 1;
	max_depth = 0;
	claim_row(thread);
	thread->cpu.index = 0;
	thread->cpu.tid = HTMEMU_NR_TIDS;
	thread->nr_kept_tids = 0;
	if (thread->parked)
		txn_free(thread, thread->parked);
	thread->parked = NULL;
	thread->system_id = sys(gettid, 0);
	thread->prepared = false;
	thread->tick_timer = -1;
	thread->deque = (struct deque){ 0 };
	trace_restart();
	trace_attach(&thread->tracer, &thread->cpu, &thread->cache.filled);
	for (struct scope *scope = thread->scope; scope; scope = scope->outer)
		scope->pending = 0;
}

void note_depth(struct thread *thread, unsigned int depth)
{
	uint64_t deepest;

	if (depth > thread->cpu.counters->value[COUNT_MAX_DEPTH])
		thread->cpu.counters->value[COUNT_MAX_DEPTH] = depth;
	while (depth > (deepest = core_load(&max_depth)))
		(void)core_cas(&max_depth, deepest, depth);
}

void threads_total(struct counters *total)
{
	*total = (struct counters){ 0 };
	for (unsigned int i = 0; i < core_load(&nr_threads); i++) {
		for (unsigned int n = 0; n < NR_COUNTERS; n++)
			total->value[n] += core_load(&threads[i]->cpu.counters->value[n]) -
					   threads[i]->baseline.value[n];
	}
	total->value[COUNT_MAX_DEPTH] = core_load(&max_depth);
}

void threads_release_rows(void)
{
	for (unsigned int i = 0; i < core_load(&nr_threads); i++)
		ledger_release(threads[i]->cpu.counters);
}

uint32_t tid_get(struct thread *thread, uint32_t highest)
{
	long tid;

	if (likely(thread->nr_kept_tids))
		return thread->kept_tids[--thread->nr_kept_tids];
	tid = machine_try(&thread->cpu,
			  (struct htmemu_insn){ .op = HTMEMU_OP_ALLOC, .arg = highest });
	return tid < 0 ? 0 : tid;
}

void tid_put(struct thread *thread, uint32_t tid)
{
	if (likely(thread->nr_kept_tids < KEPT_TIDS && tid <= MAX_KEPT_TID && !thread->exited))
		thread->kept_tids[thread->nr_kept_tids++] = tid;
	else
		tid_free(thread, tid);
}

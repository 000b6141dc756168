/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What the library keeps for each thread that has met it. */
#ifndef HTMEMU_THREAD_H
#define HTMEMU_THREAD_H

#include "base/bytes.h"
#include "layout.h"
#include "linecache.h"
#include "log.h"
#include "rtm/state.h"
#include "trace/trace.h"
#include "watch.h"

#pragma GCC visibility push(hidden)

#define MAX_THREADS HTMEMU_NR_CPUS
#define KEPT_TIDS 2
/* Each TID that a thread keeps between transactions makes every request look at one more TMB. */
#define MAX_KEPT_TID 127
/* libc's words at the thread pointer, which other threads leave alone, or only wait on. */
#define THREAD_HEADER_SIZE 64

/* How the thread runs at the moment. */
enum mode {
	MODE_NATIVE, /* outside transactions, or in an irrevocable one */
	MODE_WATCHED, /* the same, but from the code cache */
	MODE_RUNTIME, /* in the library */
	MODE_BARRIERS, /* in a revocable transaction, from here on */
	MODE_TRAPPED,
	MODE_TRANSLATED,
};

/* The tasks that a thread has spawned and nobody has started, oldest first. */
struct deque {
	uint32_t lock;
	struct task *oldest;
	struct task *newest;
} __attribute__((aligned(HTMEMU_LINE_SIZE)));

struct bounce {
	uint8_t data[2 * HTMEMU_LINE_SIZE];
	uintptr_t where[2];
	uint64_t bytes[2];
} __attribute__((aligned(HTMEMU_LINE_SIZE)));

enum phase {
	PHASE_PLAIN,
	PHASE_WORK,
	PHASE_COMMIT,
	PHASE_ROLLBACK,
	PHASE_BACK_OFF,
};

/* In cycles. */
struct timing {
	enum phase phase;
	uint64_t since;
	uint64_t work; /* that is not yet known to be useful or wasted */
};

struct thread {
	/* Translated code and the stubs reach these through GS. */
	struct thread *self;
	enum mode mode;
	uintptr_t next; /* the code to jump to */
	uintptr_t target; /* the program's address that is wanted next */
	uintptr_t user_sp; /* while on the library's stack */
	uintptr_t stack; /* the top of the library's stack */
	uintptr_t outer_sp; /* frames below this were made by the current transaction */
	uint64_t extra; /* a miss's mask or bit offset */
	uintptr_t floor; /* the stack below this is dead after an abort, or already logged */
	const __u64 *poll; /* has HTMEMU_ABT if the thread should look up from its work */
	uint64_t spill[4];

	const struct policy *policy; /* the process's, unless the thread is running Fractal tasks */
	void *policy_data; /* the process's policy's; NULL at first */
	struct scope *scope;
	struct txn *txn; /* that of @scope */
	uint32_t tid; /* that of @txn */
	bool stepping; /* carrying out one displaced instruction */
	char block_syscalls; /* the selector for syscall user dispatch */
	bool bouncing; /* @bounce holds a store */
	bool all_in_place; /* its transaction asked, or is on a stack whose bounds are unknown */
	bool solo; /* see solo.c */
	bool prepared; /* has begun a transaction */
	uintptr_t stack_low; /* where the part of the stack that ends at @floor starts */
	struct cpu cpu;
	struct log spare_records;
	struct txn *spare_txns;
	struct txn *parked; /* see quick.c */
	uint64_t deferred_signals;

	uint64_t jump_keys[JUMP_CACHE_SIZE] __attribute__((aligned(256)));
	uintptr_t jump_codes[JUMP_CACHE_SIZE];
	struct watch watch;
	struct line_cache cache;

	uint64_t code_generation;
	uint32_t kept_tids[KEPT_TIDS];
	unsigned int nr_kept_tids;
	uint64_t random;
	struct range own_stack; /* empty if unknown */
	struct range own_tls;
	uintptr_t own_stack_top; /* above the frames, and below the thread-local storage */
	uint64_t turn_began; /* in cycles; see crowd.c */
	unsigned int top_level_commits;
	uint64_t deferred_since;
	unsigned int deferred_polls;
	bool is_worker;
	bool in_libc; /* on the library's business, so what it allocates is not guarded */
	int tick_timer; /* or -1 */
	struct counters baseline; /* what the row held when this thread claimed it */

	struct step {
		struct regs regs;
		uintptr_t sp, rip;
		uintptr_t address;
		uintptr_t granted; /* the line that the module acked, plus the access; or -1 */
		uint32_t hold; /* the TMB that keeps the lines of code outside transactions */
	} step;

	struct rtm rtm;
	struct bounce bounce;
	struct timing timing;
	int system_id;
	bool exited;
	struct deque deque;
	struct tracer tracer;
};

extern __thread struct thread *current;
extern struct thread *threads[MAX_THREADS];
extern unsigned int nr_threads;

void threads_start(void);
/* Those that it keeps for its next transactions. */
void thread_free_tids(struct thread *thread);
/* Signal-safe. */
struct thread *thread_attach(void);
/* Finds the thread's stack, and readies it for faults. */
void thread_prepare(struct thread *thread);
/*
 * The stack that is kept for its signal handlers. It takes in the library's, or a signal that came
 * while a handler was on that would start again at the top, over the handler's frames.
 */
struct range thread_signal_stack(struct thread *thread);
bool on_library_stack(const struct thread *thread);
/* In the child of a fork(). */
void threads_forget_others(void);
/* The counts of this process. */
void threads_total(struct counters *total);
void threads_release_rows(void);
void note_depth(struct thread *thread, unsigned int depth);

static inline struct thread *this_thread(void)
{
	return likely(current) ? current : thread_attach();
}

/* Returns 0 if no TID up to @highest is free. */
uint32_t tid_get(struct thread *thread, uint32_t highest);
/* The first may keep it for the thread's next transaction. */
void tid_put(struct thread *thread, uint32_t tid);
void tid_free(struct thread *thread, uint32_t tid);

#pragma GCC visibility pop

#endif

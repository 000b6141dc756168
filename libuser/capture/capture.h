/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Finding the program's loads and stores.
 *
 * Translate capture runs a transaction from the code cache, where each memory operand comes after a
 * look in the line cache. Trap capture runs it natively, and only an instruction that faults goes
 * through the code cache: that is a step. Both leave the program's values in the real registers and
 * its return addresses on its stack, so a thread can go native between any two instructions.
 * runtime/watch.h says when the code outside transactions runs from the code cache too.
 */
#ifndef HTMEMU_CAPTURE_H
#define HTMEMU_CAPTURE_H

#include "runtime/runtime.h"

#pragma GCC visibility push(hidden)

#define SYS_USER_DISPATCH 2 /* the si_code of a system call that was caught */

/* The ways in which one address may be translated. */
enum variant {
	/* In a frame that may be older than the transaction. */
	OUTER,
	/* In a function that the transaction called, whose own frame needs no checks. */
	INNER,
	STEP,
	/* Outside transactions, or in an irrevocable one. */
	WATCHED,
};

enum exit_reason {
	EXIT_LINK, /* translate @pc, and put the result in *@slot */
	EXIT_LOOKUP, /* the jump cache missed; thread->target is the key */
	EXIT_POLL,
	EXIT_RAISE, /* the stack pointer is above the floor */
	EXIT_SWITCH, /* it is not on the thread's own stack */
	EXIT_STRING,
	EXIT_IRREVOCABLE, /* @pc has to run natively */
	/* The rest occur only while code is watched. */
	EXIT_SPECIAL,
	EXIT_VECTORS, /* a vector register is about to change */
	EXIT_GATE,
	EXIT_UNCHECKED, /* @pc is about to make accesses that the translator cannot find */
};

enum special_op {
	SPECIAL_NONE,
	SPECIAL_SYSCALL,
	SPECIAL_PAUSE,
	SPECIAL_CPUID,
	SPECIAL_XBEGIN,
	SPECIAL_XEND,
	SPECIAL_XABORT,
	SPECIAL_XTEST,
};

/* An instruction that the library carries out while code is watched. */
struct special_insn {
	int32_t operand;
	uint8_t op; /* enum special_op */
	uint8_t length;
};

enum string_op {
	STRING_MOVS,
	STRING_STOS,
	STRING_LODS,
	STRING_SCAS,
	STRING_CMPS
};
enum repeat {
	REPEAT_NEVER,
	REPEAT_WHILE_EQUAL,
	REPEAT_WHILE_UNEQUAL
};

struct string_insn {
	uint8_t op; /* enum string_op */
	uint8_t repeat; /* enum repeat */
	uint8_t width;
	uint8_t length;
};

/* Follows a call to exit_stub in the code cache. Every register then holds the program's value. */
struct exit {
	uintptr_t pc;
	union {
		const uint8_t **slot;
		const uint8_t *resume;
		struct string_insn string;
		struct special_insn special;
		enum htmemu_irrevocable why;
	};
	uint8_t reason; /* enum exit_reason */
	uint8_t variant; /* enum variant */
} __attribute__((packed));

/* What a miss that is not a simple read or write passes, above its size. */
enum miss_flags {
	MISS_SIZE = 0xffff,
	MISS_WRITE = 1 << 16,
	MISS_ATOMIC = 1 << 17,
	MISS_MASKED = 1 << 18, /* thread->extra has a bit for each element */
	MISS_BIT_OFFSET = 1 << 19, /* thread->extra is added, in bits */
	MISS_UPDATE = 1 << 20, /* a write that also reads */
	MISS_ELEMENT_SHIFT = 21,
};

/* stubs.S */
void read_stub(void);
void write_stub(void);
void update_stub(void);
void special_stub(void);
void exit_stub(void);
/* Ends a step, or a transaction's time in the code cache, and jumps to thread->target. */
void leave_stub(void);
void trap_entry(void);
void locking_entry(void);
void syscall_then_return(void);
void syscall_then_jump(void);
void vfork_then_jump(void);
/* The way back from an exit, with other registers. */
noreturn void exit_return(const struct regs *regs);
/* Takes a watched thread on its errand, and then to thread->target. */
void away_stub(void);
void clone_then_away(void);
void vfork_then_away(void);
/* Goes to the translation of thread->target. */
void watch_entry(void);
void protection_fault(void);

/* dispatch.c: what the stubs call. */
uintptr_t capture_special(struct thread *thread, uintptr_t address, uint32_t flags);
void capture_exit(struct thread *thread, struct regs *regs, const struct exit *exit);
void capture_leave(struct thread *thread);
/* Returns the code that takes the thread to @pc natively. */
uintptr_t capture_go_native(struct thread *thread, uintptr_t pc, enum htmemu_irrevocable why);
/* The code for @pc in the thread's mode, after a call or a return. */
uintptr_t capture_code_for(struct thread *thread, uintptr_t pc);
extern const struct exit *const lookup_exit;

/* What RTM's instructions do. rtm/ fills these in. */
extern struct rtm_hooks {
	/* Returns where to go on, or 0 for a fault. */
	uintptr_t (*run)(struct thread *thread, struct regs *regs, const struct exit *exit);
	void (*before_vectors)(struct thread *thread);
	void (*before_gate)(struct thread *thread, uintptr_t gate);
	/* True if the signal was for an RTM instruction that the CPU did meet. */
	bool (*signal)(int signal, const siginfo_t *info, ucontext_t *context);
} rtm_hooks;

/* away.c */
void capture_rejoin(struct thread *thread, ucontext_t *context);
struct away {
	struct regs regs;
	uintptr_t pc; /* the red zone is above it */
};

void away_run(struct away *frame);
bool away_signal(int signal, siginfo_t *info, ucontext_t *context);

static inline long syscall_of(const uint64_t *gpr)
{
	return raw_syscall(gpr[RAX], gpr[RDI], gpr[RSI], gpr[RDX], gpr[R10], gpr[R8], gpr[R9]);
}

/* transfer.c: makes any system call that needs nothing else. */
long transfer_call(struct thread *thread, const uint64_t *gpr);

/* takeover.c */
void takeover_threads(void);
bool takeover_signal(int signal, const siginfo_t *info, ucontext_t *context);

/* capture.c */
/* Comes before any thread has a context. */
void capture_install(void);
void capture_start(void);
/* In the child of a fork(). */
void capture_restart(void);

/* cache.c. With notes, if the calling thread is traced. NULL if the code cache is full. */
const uint8_t *translation_of(uintptr_t pc, enum variant variant);
bool in_code_cache(uintptr_t address);
/* True if @pc is in code that can be translated. */
bool code_is_known(uintptr_t pc);
/* A watched thread has changed the mapping of @range, or has mapped something that @shares. */
void mappings_changed(struct range range, bool shares);
void mappings_shared_with_child(void);
/* Under the lock. */
void translations_forget(struct range code);

/* Where an instruction's translation starts, and which registers it keeps in thread->spill. */
struct landmark {
	uintptr_t pc;
	uint32_t offset;
	uint8_t spilled[2]; /* NR_GPRS for none */
};

/* Known only while code is watched. NULL if @address is not in the hot part of the cache. */
const struct landmark *landmark_of(uintptr_t address);
void cache_start(void);
void cache_restart(void);

/* maps.c, under the code cache's lock. The file-backed code around @pc, or an empty range. */
struct range code_around(uintptr_t pc);
bool is_constant(uintptr_t address, size_t size);
/* Tells perf that @code is the translation of @pc. */
void code_name(struct range code, uintptr_t pc);
/* Looks at the mappings again, if it has looked before or is @forced to. */
void maps_refresh(bool forced);
/* Forgets the code in @range. True if there was any. */
bool maps_forget(struct range range);

/* shared.c. The first three make its list afresh, from every shared mapping. */
void shared_begin(void);
void shared_add(struct range range, uint64_t inode, const char *name);
void shared_end(void);
extern bool shared_with_child; /* the next list is for a fork() */
bool memory_is_shared(struct range range);

/* strings.c. False if it stopped early, with the registers ready to go on. */
bool string_run(struct thread *thread, struct regs *regs, struct string_insn insn);

/* trap.c */
/* They are on the program's stack, which need not be aligned. */
typedef struct regs pushed_regs __attribute__((aligned(1)));
void trap_handle(pushed_regs *regs);
void step_end(struct thread *thread);
bool trap_signal(int signal, const siginfo_t *info, ucontext_t *context);
void trap_prepare(struct thread *thread);
void trap_retire(struct thread *thread);
void frames_save(struct txn *txn);
void frames_restore(struct txn *txn);

/* syscalls.c */
void syscalls_watch(struct thread *thread);
void syscall_caught(ucontext_t *context);

/* locking.c */
void locking_divert(void);
void locking_reached(uintptr_t return_address);

#pragma GCC visibility pop

#endif

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Finding the program's loads and stores.
 *
 * Translate capture runs a transaction from the code cache, where each memory operand comes after a
 * look in the line cache. Trap capture runs it natively, and only an instruction that faults goes
 * through the code cache: that is a step. Both leave the program's values in the real registers and
 * its return addresses on its stack, so a thread can go native between any two instructions.
 */
#ifndef HTMEMU_CAPTURE_H
#define HTMEMU_CAPTURE_H

#include <link.h>

#include "runtime/runtime.h"

#pragma GCC visibility push(hidden)

/* The ways in which one address may be translated. */
enum variant {
	/* In a frame that may be older than the transaction. */
	OUTER,
	/* In a function that the transaction called, whose own frame needs no checks. */
	INNER,
	STEP,
};

enum exit_reason {
	EXIT_LINK, /* translate @pc, and put the result in *@slot */
	EXIT_LOOKUP, /* the jump cache missed; thread->target is the key */
	EXIT_POLL,
	EXIT_RAISE, /* the stack pointer is above the floor */
	EXIT_SWITCH, /* it is not on the thread's own stack */
	EXIT_STRING,
	EXIT_IRREVOCABLE, /* @pc has to run natively */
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

/* dispatch.c: what the stubs call. */
uintptr_t capture_special(struct thread *thread, uintptr_t address, uint32_t flags);
void capture_exit(struct thread *thread, struct regs *regs, const struct exit *exit);
void capture_leave(struct thread *thread);
/* Returns the code that takes the thread to @pc natively. */
uintptr_t capture_go_native(struct thread *thread, uintptr_t pc, enum htmemu_irrevocable why);
extern const struct exit lookup_exit;

/* capture.c */
void capture_start(void);
/* In the child of a fork(). */
void capture_restart(void);

/* cache.c. With notes, if the calling thread is traced. NULL if the code cache is full. */
const uint8_t *translation_of(uintptr_t pc, enum variant variant);
bool in_code_cache(uintptr_t address);
void cache_start(void);
void cache_restart(void);
/* Rises when translations are thrown away. */
extern uint64_t code_generation;

/* maps.c, under the code cache's lock. The file-backed code around @pc, or an empty range. */
struct range code_around(uintptr_t pc);
bool is_constant(uintptr_t address, size_t size);
/* Tells perf that @code is the translation of @pc. */
void code_name(struct range code, uintptr_t pc);
/* Looks at the mappings again. True if code that was translated has gone. */
bool maps_refresh(void);

/* strings.c. False if it stopped early, with the registers ready to go on. */
bool string_run(struct thread *thread, struct regs *regs, struct string_insn insn);

/* trap.c */
void trap_handle(struct regs *regs);
void step_end(struct thread *thread);
bool trap_signal(int signal, const siginfo_t *info, ucontext_t *context);
void trap_prepare(struct thread *thread);
void trap_retire(struct thread *thread);
void frames_save(struct txn *txn);
void frames_restore(struct txn *txn);

/* syscalls.c */
void syscalls_watch(struct thread *thread);
void syscall_caught(ucontext_t *context);
extern struct range library_image;
extern __thread uintptr_t syscall_site;

/* locking.c */
void locking_divert(void);
void locking_reached(uintptr_t return_address);
struct range relro_of(const struct dl_phdr_info *object);

#pragma GCC visibility pop

#endif

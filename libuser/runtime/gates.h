/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * A gate is an exported function that always runs natively. gates.S makes NAME call gate_NAME, and
 * then return to its caller in whichever way the thread's mode now calls for.
 */
#ifndef HTMEMU_GATES_H
#define HTMEMU_GATES_H

#include "base/base.h"

#pragma GCC visibility push(hidden)

extern const char __start_htmemu_gates[], __stop_htmemu_gates[];

static inline bool is_gate(uintptr_t pc)
{
	return pc >= (uintptr_t)__start_htmemu_gates && pc < (uintptr_t)__stop_htmemu_gates;
}

/* Those that neither begin, end nor spawn anything. */
extern const char harmless_gates[], harmless_gates_end[];

static inline bool gate_suits_any_transaction(uintptr_t gate)
{
	return gate >= (uintptr_t)harmless_gates && gate < (uintptr_t)harmless_gates_end;
}

/* Declares a gate that only the library knows of, and its function. */
#define HIDDEN_GATE(name, ...)  \
	void name(__VA_ARGS__); \
	void gate_##name(__VA_ARGS__)

/* libc or the library calls these as if they were the program's, and so may be watched then. */
HIDDEN_GATE(fractal_work, long index, void *arg);
HIDDEN_GATE(thread_exit, void *arg);
HIDDEN_GATE(code_unloaded, void);
HIDDEN_GATE(before_fork, void);
HIDDEN_GATE(parent_after_fork, void);
HIDDEN_GATE(child_after_fork, void);
HIDDEN_GATE(library_look, void);
HIDDEN_GATE(library_finish, void);
void gate___gmon_start__(void);

/* In gate_NAME: an address within the program's call to NAME, above the gate's own two words. */
#define gate_caller() (((const uintptr_t *)__builtin_frame_address(0))[3] - 1)

/* api.c */
noreturn void gate_htm_cancel(void);
noreturn void gate_htm_restart(void);
int gate_htm_depth(void);
void gate_htm_release(const void *addr);
void gate_htm_become_irrevocable(void);
int gate_htm_is_irrevocable(void);
void gate_htm_escape(void (*fn)(void *arg), void *arg);
int gate_htm_guard(void *addr, size_t size);
int gate_htm_unguard(void *addr);
const char *gate_htm_option(const char *name);
int64_t gate_htm_counter(const char *name);

/* txn.c */
void gate_htm_commit(void);
/* gates.S: htm_commit() itself, and a way into it for a stack pointer just above the floor. */
void commit_gate(void);
void commit_below_floor(void);

/* tasks.c */
int gate_htm_parallel_for(long first, long last, void (*body)(long i, void *arg), void *arg);
int gate_htm_spawn(void (*fn)(void *arg), void *arg);
void gate_htm_sync(void);

/* malloc.c */
void *gate_malloc(size_t size);
void *gate_calloc(size_t count, size_t size);
void *gate_realloc(void *block, size_t size);
void *gate_memalign(size_t alignment, size_t size);
void gate_free(void *block);
void *gate_htm_malloc(size_t size);
void gate_htm_free(void *block);
size_t gate_malloc_usable_size(void *block);

#pragma GCC visibility pop

#endif

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * What every layer uses. The library is entered between any two of the program's instructions, with
 * its vector registers and errno live, so these call nothing in libc.
 */
#ifndef HTMEMU_BASE_H
#define HTMEMU_BASE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdnoreturn.h>
#include <sys/syscall.h>

#include "core/core.h"
#include "counters.h"
#include "options.h"

#pragma GCC visibility push(hidden)

#define likely(x) __builtin_expect(!!(x), 1)
#define unlikely(x) __builtin_expect(!!(x), 0)
#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define UNUSED __attribute__((unused))
/* For the few hot functions, and for the rare paths that would otherwise be inlined into them. */
#define FLATTEN __attribute__((flatten))
#define NOINLINE __attribute__((noinline))
#define EXPORT __attribute__((visibility("default")))
/* For code that a signal handler on the same thread looks at. */
#define compiler_barrier() __asm__ volatile("" ::: "memory")

#define LINE_SIZE ((uintptr_t)HTMEMU_LINE_SIZE)
#define PAGE_BYTES ((uintptr_t)HTMEMU_PAGE_SIZE)

/* Set by the library's constructor, and then fixed. */
extern struct options options;

struct range {
	uintptr_t start;
	uintptr_t size;
};

static inline bool in_range(struct range range, uintptr_t address)
{
	return address - range.start < range.size;
}

static inline bool ranges_overlap(struct range a, struct range b)
{
	return a.size && b.size && (in_range(a, b.start) || in_range(b, a.start));
}

static inline uintptr_t align_down(uintptr_t value, uintptr_t unit)
{
	return value & ~(unit - 1);
}

static inline uintptr_t align_up(uintptr_t value, uintptr_t unit)
{
	return align_down(value + unit - 1, unit);
}

static inline bool starts_with(const char *text, const char *prefix)
{
	while (*prefix && *prefix == *text)
		prefix++, text++;
	return !*prefix;
}

/* Returns a negative errno value on failure. */
static inline long raw_syscall(long number, long a, long b, long c, long d, long e, long f)
{
	register long r10 __asm__("r10") = d;
	register long r8 __asm__("r8") = e;
	register long r9 __asm__("r9") = f;

	__asm__ volatile("syscall"
			 : "+a"(number)
			 : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
			 : "rcx", "r11", "memory");
	return number;
}

#define sys_(number, a, b, c, d, e, f, ...) \
	raw_syscall(number, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f))
#define sys(name, ...) sys_(SYS_##name, __VA_ARGS__, 0, 0, 0, 0, 0, 0)

static inline uintptr_t thread_pointer(void)
{
	uintptr_t pointer;

	__asm__("mov %%fs:0, %0" : "=r"(pointer));
	return pointer;
}

/* Prints "htmemu: " and the message. die() raises SIGABRT; refuse() exits with status 2. */
void caution(const char *format, ...) __attribute__((format(printf, 1, 2)));
noreturn void die(const char *format, ...) __attribute__((format(printf, 1, 2)));
noreturn void refuse(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Zeroed private memory, which is never guarded. Dies if there is none. */
void *map_private(size_t size);

/* Moves a descriptor above those that programs expect to be handed, or dup2() onto. */
int fd_move_aside(int fd);

/* libc's own definition of a function that this library replaces. */
void *libc_symbol(const char *name);

/* Its locks are also taken by what the library runs unseen. */
extern struct range libc_image;

uint64_t now_ns(void);

static inline uint64_t cycles(void)
{
	uint32_t low, high;

	__asm__ volatile("rdtsc" : "=a"(low), "=d"(high));
	return (uint64_t)high << 32 | low;
}

/*
 * Every wait is a loop around wait_once(), which spins, then yields, then sleeps, so that more
 * threads than cores make progress. @round starts at 0.
 */
#define WAIT_SPINS 64
#define WAIT_YIELDS 256
/* Set while a yield would lose the CPU for long, which makes the thread spin for longer first. */
extern __thread bool cpu_is_wanted;
void wait_once(unsigned int *round);
/* Its part of this thread's time, under --timing. */
extern __thread uint64_t cycles_waited;
/* Sleeps while *@word is @value, or until wake() is called. */
void sleep_on(const uint32_t *word, uint32_t value);
void wake(const uint32_t *word, int count);
/* As if every thread of the process had run a fence. The process must have registered for it. */
void fence_all_threads(void);

static inline bool spin_trylock(uint32_t *lock)
{
	return !core_load(lock) && core_cas(lock, 0, 1);
}

static inline void spin_lock(uint32_t *lock)
{
	for (unsigned int round = 0; !spin_trylock(lock);)
		wait_once(&round);
}

static inline void spin_unlock(uint32_t *lock)
{
	core_store(lock, 0);
}

/* glibc's allocator, for the library's own objects. */
#pragma GCC visibility pop
void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *block, size_t size);
void *__libc_memalign(size_t alignment, size_t size);
void __libc_free(void *block);

#endif

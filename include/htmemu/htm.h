/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Nested parallel transactions around ordinary C. docs/api.md is the manual.
 *
 * Functions that can fail return a negative errno value. A call that can only be a bug, such as a
 * commit with no begin, prints its cause and aborts the process.
 */
#ifndef HTMEMU_HTM_H
#define HTMEMU_HTM_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The PLT's slots share a page with the program's globals, which strong isolation may close. */
#if defined(__has_attribute) && !defined(__CHECKER__)
#if __has_attribute(noplt)
#define HTM_API __attribute__((visibility("default"), noplt))
#endif
#endif
#ifndef HTM_API
#define HTM_API __attribute__((visibility("default")))
#endif

enum htm_status {
	HTM_STARTED,
	HTM_CANCELLED,
};

/* Begins a transaction, or a child of the current one. After a conflict it starts again. */
HTM_API int htm_begin(void);
HTM_API void htm_commit(void);
/* Undoes the innermost transaction; its htm_begin() returns HTM_CANCELLED. */
HTM_API void htm_cancel(void) __attribute__((noreturn));
/* Undoes the innermost transaction and runs it again. */
HTM_API void htm_restart(void) __attribute__((noreturn));
/* 0 outside a transaction. */
HTM_API int htm_depth(void);
/* Forgets that the innermost transaction read the 64-byte line at @addr, unless it wrote to it. */
HTM_API void htm_release(const void *addr);

/* From here on, neither the current transaction nor its ancestors can be undone. */
HTM_API void htm_become_irrevocable(void);
HTM_API int htm_is_irrevocable(void);
/* Runs fn(arg) at once and unseen: it conflicts with nothing, and no abort undoes it. */
HTM_API void htm_escape(void (*fn)(void *arg), void *arg);

/*
 * Runs body(i, arg) for i in [first, last) on the workers, and joins. Inside a transaction the
 * bodies run on its behalf, and a transaction that a body begins is its parallel child.
 */
HTM_API int htm_parallel_for(long first, long last, void (*body)(long i, void *arg), void *arg);
/* Lets fn(arg) run on another worker, like one such body, until the next htm_sync(). */
HTM_API int htm_spawn(void (*fn)(void *arg), void *arg);
/* Joins what the current transaction or task spawned. Its commit or return does the same. */
HTM_API void htm_sync(void);

/*
 * Begins a transaction that runs untranslated, and sees only the accesses that go through the
 * barriers below. As after setjmp(), a local that it changes is indeterminate after an abort.
 */
HTM_API int htm_begin_barriers(void) __attribute__((returns_twice));
/* Anywhere but in such a transaction, the barriers are plain loads and stores. */
HTM_API uint8_t htm_load8(const void *addr);
HTM_API uint16_t htm_load16(const void *addr);
HTM_API uint32_t htm_load32(const void *addr);
HTM_API uint64_t htm_load64(const void *addr);
HTM_API void htm_store8(void *addr, uint8_t value);
HTM_API void htm_store16(void *addr, uint16_t value);
HTM_API void htm_store32(void *addr, uint32_t value);
HTM_API void htm_store64(void *addr, uint64_t value);
/* Copy from shared memory to private memory, and back. */
HTM_API void htm_read(void *dst, const void *shared, size_t size);
HTM_API void htm_write(void *shared, const void *src, size_t size);
/* There, too, an abort undoes only these two, and not malloc() and free(). */
HTM_API void *htm_malloc(size_t size) __attribute__((malloc));
HTM_API void htm_free(void *block);

/* A value of the type of *ptr, without its qualifiers, and the same as bits. */
#ifdef __cplusplus
extern "C++" {
template <typename T> union htm_bits {
	uint64_t bits;
	T value;

	htm_bits(uint64_t initial = 0) : bits(initial)
	{
	}
};
template <typename T> htm_bits<T> htm_bits_of(const volatile T *ptr);
}
#define HTM_BITS_OF(ptr) __typeof__(htm_bits_of(ptr))
#else
#define HTM_BITS_OF(ptr)                           \
	union {                                    \
		uint64_t bits;                     \
		__typeof__((void)0, *(ptr)) value; \
	}
#endif

/* htm_load(ptr) is *ptr, and htm_store(ptr, value) is *ptr = value, for any type. */
#define htm_load(ptr)                                                        \
	__extension__({                                                      \
		HTM_BITS_OF(ptr) htm_in_;                                    \
		const void *htm_from_ = (const void *)(ptr);                 \
		if (sizeof(*(ptr)) == 8)                                     \
			htm_in_.bits = htm_load64(htm_from_);                \
		else if (sizeof(*(ptr)) == 4)                                \
			htm_in_.bits = htm_load32(htm_from_);                \
		else                                                         \
			htm_read(&htm_in_.value, htm_from_, sizeof(*(ptr))); \
		htm_in_.value;                                               \
	})

#define htm_store(ptr, new_value)                                            \
	__extension__({                                                      \
		HTM_BITS_OF(ptr) htm_out_ = { 0 };                           \
		void *htm_to_ = (void *)(ptr);                               \
		htm_out_.value = (new_value);                                \
		if (sizeof(*(ptr)) == 8)                                     \
			htm_store64(htm_to_, htm_out_.bits);                 \
		else if (sizeof(*(ptr)) == 4)                                \
			htm_store32(htm_to_, (uint32_t)htm_out_.bits);       \
		else                                                         \
			htm_write(htm_to_, &htm_out_.value, sizeof(*(ptr))); \
	})

/*
 * Adds whole pages of private read-write memory to the guarded memory, which is what trap capture
 * and strong isolation cover. No other thread may use the pages during either call, and they must
 * be unguarded before they are unmapped.
 */
HTM_API int htm_guard(void *addr, size_t size);
HTM_API int htm_unguard(void *addr);

/* The value in force of an option of `htmemu run`, such as "backend"; NULL if there is none. */
HTM_API const char *htm_option(const char *name);
/* This process's value of a counter in `--stats`, such as "commits"; -ENOENT if there is none. */
HTM_API int64_t htm_counter(const char *name);

#ifdef __cplusplus
}
#endif

#endif

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Explicit loads and stores. They look in the line cache just as translated code does, and are plain
 * accesses anywhere but in a barrier transaction.
 *
 * Each is two functions. The first handles a hit, and needs no frame. It leaves all else to the
 * second, which starts afresh.
 */
#ifndef HTMEMU_BARRIERS_H
#define HTMEMU_BARRIERS_H

#include "runtime.h"

#pragma GCC visibility push(hidden)

/* An address within the program's call to the function that this is in. */
#define BARRIER_CALLER ((uintptr_t)__builtin_return_address(0) - 1)

static __always_inline struct thread *barrier_thread(void)
{
	struct thread *thread = current;

	return likely(thread && thread->mode == MODE_BARRIERS) ? thread : NULL;
}

/* A traced thread has to note each access, so it never hits. */
static __always_inline struct thread *untraced_barrier_thread(void)
{
	struct thread *thread = barrier_thread();

	return likely(thread && !thread->tracer.on) ? thread : NULL;
}

static __always_inline bool must_look_up(const struct thread *thread)
{
	compiler_barrier();
	return unlikely(core_load(thread->poll) & HTMEMU_ABT);
}

/* The program's code is not sandboxed here, so it must never see a value that a writer changed. */
static __always_inline void barrier_validate(struct thread *thread)
{
	if (must_look_up(thread))
		abort_if_lost(thread);
}

static __always_inline bool is_within_line(uintptr_t address, size_t size)
{
	return address % LINE_SIZE <= LINE_SIZE - size;
}

static __always_inline bool is_diverted(const struct line_cache *cache, uintptr_t line)
{
	if (likely(!cache->diverted))
		return false;
	/* Or the compiler merges the two tests into the dearer one. */
	compiler_barrier();
	return cache->diverted & line_bit(line);
}

/* These two are true for a hit, and then set @where. */
static __always_inline bool hit_to_read(struct line_cache *cache, uintptr_t address, size_t size,
					uintptr_t *where)
{
	uintptr_t offset = address - cache->read_tag[read_index(address)];
	uintptr_t line = align_down(address, LINE_SIZE);

	if (likely(offset <= LINE_SIZE - size)) {
		*where = cache_read_where(cache, address) + offset;
		return true;
	}
	if (unlikely(address % size || is_diverted(cache, line) ||
		     !lazy_read(&cache->filled, line)))
		return false;
	cache_set_read(cache, line, line);
	*where = address;
	return true;
}

static __always_inline bool hit_to_write(const struct line_cache *cache, uintptr_t address,
					 size_t size, uintptr_t *where)
{
	const struct write_entry *entry = &cache->write[write_index(address)];
	uintptr_t offset = address - entry->tag;

	*where = entry->where + offset;
	return likely(offset < LINE_SIZE && entry->ready[__builtin_ctz(size)] >> offset & 1);
}

static __always_inline bool load_hits(void *value, const void *addr, size_t size)
{
	struct thread *thread = untraced_barrier_thread();
	uintptr_t where;

	if (!thread || !hit_to_read(&thread->cache, (uintptr_t)addr, size, &where))
		return false;
	__builtin_memcpy(value, (const void *)where, size);
	return !must_look_up(thread);
}

static __always_inline bool store_hits(void *addr, const void *value, size_t size)
{
	struct thread *thread = untraced_barrier_thread();
	uintptr_t where;

	if (!thread || !hit_to_write(&thread->cache, (uintptr_t)addr, size, &where))
		return false;
	__builtin_memcpy((void *)where, value, size);
	return true;
}

/* barriers.c: any number of bytes, to and from private memory, for the instruction at @ip. */
void barrier_read(void *buffer, const void *addr, size_t size, uintptr_t ip);
void barrier_write(void *addr, const void *buffer, size_t size, uintptr_t ip);

static __always_inline bool is_simple_miss(const struct thread *thread, const void *addr,
					   size_t size)
{
	return likely(is_within_line((uintptr_t)addr, size) && !thread->tracer.on);
}

/* NOLINTBEGIN(clang-analyzer-*Null*): an access within one line always has a place. */
static __always_inline void load_slowly(void *value, const void *addr, size_t size, uintptr_t ip)
{
	struct thread *thread = barrier_thread();

	if (!thread) {
		__builtin_memcpy(value, addr, size);
	} else if (is_simple_miss(thread, addr, size)) {
		__builtin_memcpy(value, (const void *)access_read(thread, (uintptr_t)addr, size),
				 size);
		barrier_validate(thread);
	} else {
		barrier_read(value, addr, size, ip);
	}
}

static __always_inline void store_slowly(void *addr, const void *value, size_t size, uintptr_t ip)
{
	struct thread *thread = barrier_thread();

	if (!thread)
		__builtin_memcpy(addr, value, size);
	else if (is_simple_miss(thread, addr, size))
		__builtin_memcpy((void *)access_write(thread, (uintptr_t)addr, size), value, size);
	else
		barrier_write(addr, value, size, ip);
}
/* NOLINTEND(clang-analyzer-*Null*) */

/* The size of @type is a power of two, up to 32. Both functions are given @attributes. */
#define DEFINE_LOAD(name, type, attributes) \
	DEFINE_LOAD_WITH(name, type, attributes, load_hits, load_slowly)

#define DEFINE_LOAD_WITH(name, type, attributes, hits, slowly)        \
	static __attribute__((noinline))                              \
	attributes type name##_slowly(const void *addr, uintptr_t ip) \
	{                                                             \
		type value;                                           \
                                                                      \
		slowly(&value, addr, sizeof(value), ip);              \
		return value;                                         \
	}                                                             \
	attributes type name(const void *addr)                        \
	{                                                             \
		type value;                                           \
                                                                      \
		if (likely(hits(&value, addr, sizeof(value))))        \
			return value;                                 \
		return name##_slowly(addr, BARRIER_CALLER);           \
	}

#define DEFINE_STORE(name, type, attributes)                                \
	static __attribute__((noinline))                                    \
	attributes void name##_slowly(void *addr, type value, uintptr_t ip) \
	{                                                                   \
		store_slowly(addr, &value, sizeof(value), ip);              \
	}                                                                   \
	attributes void name(void *addr, type value)                        \
	{                                                                   \
		if (unlikely(!store_hits(addr, &value, sizeof(value))))     \
			name##_slowly(addr, value, BARRIER_CALLER);         \
	}

#pragma GCC visibility pop

#endif

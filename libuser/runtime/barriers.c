// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Explicit loads and stores. They look in the line cache just as translated code does. */
#include <htmemu/htm.h>
#include <string.h>

#include "runtime.h"

static inline struct thread *barrier_thread(void)
{
	struct thread *thread = current;

	return likely(thread && thread->mode == MODE_BARRIERS) ? thread : NULL;
}

#define CALLER ((uintptr_t)__builtin_return_address(0) - 1)

/* The program's code is not sandboxed here, so it must never see a value that a writer changed. */
static inline void validate(struct thread *thread)
{
	compiler_barrier();
	if (unlikely(core_load(thread->poll) & HTMEMU_ABT))
		abort_if_lost(thread);
}

static __attribute__((noinline)) uint64_t load_slowly(struct thread *thread, uintptr_t address,
						      size_t size)
{
	uint64_t value = 0;

	access_copy_in(thread, &value, address, size);
	validate(thread);
	return value;
}

static __always_inline uint64_t load(const void *addr, size_t size)
{
	struct thread *thread = barrier_thread();
	uintptr_t address = (uintptr_t)addr, line = align_down(address, LINE_SIZE), offset;
	uint64_t value = 0;

	if (!thread) {
		__builtin_memcpy(&value, addr, size);
		return value;
	}
	if (unlikely(thread->tracer.on))
		trace_note(&thread->tracer, address,
			   note_of(thread->tracer.ip = CALLER, size, false));
	offset = address - thread->cache.read_tag[read_index(address)];
	if (likely(offset <= LINE_SIZE - size)) {
		address = cache_read_where(&thread->cache, address) + offset;
	} else if (address % LINE_SIZE <= LINE_SIZE - size &&
		   !(thread->cache.diverted & line_bit(line)) &&
		   lazy_read(&thread->cache.filled, line)) {
		cache_set_read(&thread->cache, line, line);
	} else {
		return load_slowly(thread, address, size);
	}
	__builtin_memcpy(&value, (const void *)address, size);
	validate(thread);
	return value;
}

static __always_inline void store(void *addr, uint64_t value, size_t size)
{
	struct thread *thread = barrier_thread();
	uintptr_t address = (uintptr_t)addr, offset;
	const struct write_entry *entry;

	if (!thread) {
		__builtin_memcpy(addr, &value, size);
		return;
	}
	if (unlikely(thread->tracer.on))
		trace_note(&thread->tracer, address,
			   note_of(thread->tracer.ip = CALLER, size, true));
	entry = &thread->cache.write[write_index(address)];
	offset = address - entry->tag;
	if (likely(offset < LINE_SIZE && entry->ready[__builtin_ctz(size)] >> offset & 1))
		__builtin_memcpy((void *)(entry->where + offset), &value, size);
	else
		access_copy_out(thread, address, &value, size);
}

#define DEFINE_BARRIERS(bits)                                  \
	uint##bits##_t htm_load##bits(const void *addr)        \
	{                                                      \
		return load(addr, (bits) / 8);                 \
	}                                                      \
	void htm_store##bits(void *addr, uint##bits##_t value) \
	{                                                      \
		store(addr, value, (bits) / 8);                \
	}

DEFINE_BARRIERS(8)
DEFINE_BARRIERS(16)
DEFINE_BARRIERS(32)
DEFINE_BARRIERS(64)

void htm_read(void *dst, const void *shared, size_t size)
{
	struct thread *thread = barrier_thread();

	if (!thread) {
		memmove(dst, shared, size);
		return;
	}
	thread->tracer.ip = CALLER;
	access_copy_in(thread, dst, (uintptr_t)shared, size);
	validate(thread);
}

void htm_write(void *shared, const void *src, size_t size)
{
	struct thread *thread = barrier_thread();

	if (!thread) {
		memmove(shared, src, size);
		return;
	}
	thread->tracer.ip = CALLER;
	access_copy_out(thread, (uintptr_t)shared, src, size);
}

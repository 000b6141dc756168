// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The barriers of <htmemu/htm.h>. */
#include <htmemu/htm.h>
#include <string.h>

#include "barriers.h"

void barrier_read(void *buffer, const void *addr, size_t size, uintptr_t ip)
{
	struct thread *thread = barrier_thread();

	if (!thread) {
		memmove(buffer, addr, size);
		return;
	}
	thread->tracer.ip = ip;
	access_copy_in(thread, buffer, (uintptr_t)addr, size);
	barrier_validate(thread);
}

void barrier_write(void *addr, const void *buffer, size_t size, uintptr_t ip)
{
	struct thread *thread = barrier_thread();

	if (!thread) {
		memmove(addr, buffer, size);
		return;
	}
	thread->tracer.ip = ip;
	access_copy_out(thread, (uintptr_t)addr, buffer, size);
}

#define DEFINE_BARRIERS(bits)                         \
	DEFINE_LOAD(htm_load##bits, uint##bits##_t, ) \
	DEFINE_STORE(htm_store##bits, uint##bits##_t, )

DEFINE_BARRIERS(8)
DEFINE_BARRIERS(16)
DEFINE_BARRIERS(32)
DEFINE_BARRIERS(64)

void htm_read(void *dst, const void *shared, size_t size)
{
	barrier_read(dst, shared, size, BARRIER_CALLER);
}

void htm_write(void *shared, const void *src, size_t size)
{
	barrier_write(shared, src, size, BARRIER_CALLER);
}

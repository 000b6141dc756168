// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Operands that cross from one line into another whose bytes are kept somewhere else. The
 * instruction is given a copy of both. What it stores there is put back before either line is used
 * again: they are taken out of the line cache, and every miss and gate settles the bounce first.
 */
#include "runtime.h"

uintptr_t bounce_start(struct thread *thread, uintptr_t line, const uintptr_t where[2],
		       const uint64_t bytes[2], enum htmemu_access access)
{
	struct bounce *bounce = &thread->bounce;

	for (unsigned int i = 0; i < 2; i++) {
		bytes_copy(bounce->data + i * LINE_SIZE, (const uint8_t *)where[i], bytes[i]);
		if (access == HTMEMU_READ)
			continue;
		bounce->where[i] = where[i];
		bounce->bytes[i] = bytes[i];
		cache_forget(&thread->cache, line + i * LINE_SIZE);
	}
	thread->bouncing = access == HTMEMU_WRITE;
	return (uintptr_t)bounce->data;
}

NOINLINE void bounce_end(struct thread *thread)
{
	const struct bounce *bounce = &thread->bounce;

	thread->bouncing = false;
	for (unsigned int i = 0; i < 2; i++)
		bytes_copy((uint8_t *)bounce->where[i], bounce->data + i * LINE_SIZE,
			   bounce->bytes[i]);
}

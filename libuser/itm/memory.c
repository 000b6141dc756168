// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Copying, filling and logging ranges. In the names, Rt and Wt are a source and a destination that
 * may be shared, and Rn and Wn are private ones.
 */
#include <string.h>

#include "itm.h"
#include "runtime/barriers.h"

#define CHUNK_SIZE (4 * LINE_SIZE)

static size_t at_most(size_t size, size_t limit)
{
	return size < limit ? size : limit;
}

void itm_claim(const void *addr, size_t size, uintptr_t ip)
{
	struct thread *thread = barrier_thread();
	uintptr_t address = (uintptr_t)addr;

	for (size_t part; thread && size; address += part, size -= part) {
		part = at_most(size, LINE_SIZE - address % LINE_SIZE);
		if (unlikely(thread->tracer.on))
			trace_note(&thread->tracer, address, note_of(ip, part, true));
		access_write(thread, address, part);
	}
}

EXPORT void _ITM_LB(const void *addr, size_t size);
void _ITM_LB(const void *addr, size_t size)
{
	itm_claim(addr, size, BARRIER_CALLER);
}

static void copy_in(void *to, const void *from, size_t size)
{
	barrier_read(to, from, size, BARRIER_CALLER);
}

static void copy_out(void *to, const void *from, size_t size)
{
	barrier_write(to, from, size, BARRIER_CALLER);
}

/* An access may take back the place that the last one was given, so the bytes go by a buffer. */
static void move(void *to, const void *from, size_t size)
{
	bool backwards = (uintptr_t)to - (uintptr_t)from < size;
	uint8_t buffer[CHUNK_SIZE];

	if (!barrier_thread()) {
		memmove(to, from, size);
		return;
	}
	for (size_t done = 0, part; done < size; done += part) {
		size_t offset;

		part = at_most(size - done, sizeof(buffer));
		offset = backwards ? size - done - part : done;
		barrier_read(buffer, (const char *)from + offset, part, BARRIER_CALLER);
		barrier_write((char *)to + offset, buffer, part, BARRIER_CALLER);
	}
}

static void fill(void *to, int byte, size_t size)
{
	uint8_t buffer[CHUNK_SIZE];

	if (!barrier_thread()) {
		memset(to, byte, size);
		return;
	}
	memset(buffer, byte, at_most(size, sizeof(buffer)));
	for (size_t done = 0, part; done < size; done += part) {
		part = at_most(size - done, sizeof(buffer));
		barrier_write((char *)to + done, buffer, part, BARRIER_CALLER);
	}
}

#define EXPORT_COPIES(sides, function)                                                             \
	EXPORT void _ITM_memcpy##sides(void *to, const void *from, size_t size) SAME_AS(function); \
	EXPORT void _ITM_memmove##sides(void *to, const void *from, size_t size) SAME_AS(function)

#define EXPORT_COPIES_TO_SHARED(source, function) \
	EXPORT_COPIES(source##Wt, function);      \
	EXPORT_COPIES(source##WtaR, function);    \
	EXPORT_COPIES(source##WtaW, function)

EXPORT_COPIES(RtWn, copy_in);
EXPORT_COPIES(RtaRWn, copy_in);
EXPORT_COPIES(RtaWWn, copy_in);
EXPORT_COPIES_TO_SHARED(Rn, copy_out);
EXPORT_COPIES_TO_SHARED(Rt, move);
EXPORT_COPIES_TO_SHARED(RtaR, move);
EXPORT_COPIES_TO_SHARED(RtaW, move);
EXPORT void _ITM_memsetW(void *to, int byte, size_t size) SAME_AS(fill);
EXPORT void _ITM_memsetWaR(void *to, int byte, size_t size) SAME_AS(fill);
EXPORT void _ITM_memsetWaW(void *to, int byte, size_t size) SAME_AS(fill);

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Some of a line's bytes, named by a mask with a bit for each. No other byte is touched. */
#ifndef HTMEMU_BYTES_H
#define HTMEMU_BYTES_H

#include "base.h"

static inline uint64_t low_bytes(size_t count)
{
	return count < LINE_SIZE ? (1ULL << count) - 1 : ~0ULL;
}

/* 8 or 4 if the mask has a run that long at @offset; otherwise 1. */
static inline unsigned int span_at(uint64_t bytes, unsigned int offset)
{
	return (uint8_t)(bytes >> offset) == 0xff ? 8 : (bytes >> offset & 0xf) == 0xf ? 4 : 1;
}

#define for_each_span(offset, span, bytes)                                                    \
	for (uint64_t rest_ = (bytes), offset, span;                                          \
	     rest_ && (offset = __builtin_ctzll(rest_), span = span_at(rest_, offset), true); \
	     rest_ &= ~(((1ULL << span) - 1) << offset))

/* If the program has followed a null pointer, this has to fault. In C it would be undefined. */
#define copy_or_fault(type, to, from)                                             \
	do {                                                                      \
		type value_;                                                      \
		__asm__ volatile("mov %1, %0"                                     \
				 : "=r"(value_)                                   \
				 : "m"(*(const uint8_t(*)[sizeof(type)])(from))); \
		__builtin_memcpy(to, &value_, sizeof(value_));                    \
	} while (0)

static inline void span_copy(uint8_t *to, const uint8_t *from, unsigned int span)
{
	if (span == 8)
		copy_or_fault(uint64_t, to, from);
	else if (span == 4)
		copy_or_fault(uint32_t, to, from);
	else
		copy_or_fault(uint8_t, to, from);
}

static inline bool span_is_equal(const uint8_t *a, const uint8_t *b, unsigned int span)
{
	uint64_t first = 0, second = 0;

	span_copy((uint8_t *)&first, a, span);
	span_copy((uint8_t *)&second, b, span);
	return first == second;
}

static inline void bytes_copy(uint8_t *to, const uint8_t *from, uint64_t bytes)
{
	if (bytes == ~0ULL) {
		_Pragma("GCC unroll 8") for (unsigned int offset = 0; offset < LINE_SIZE;
					     offset += 8) span_copy(to + offset, from + offset, 8);
		return;
	}
	for_each_span(offset, span, bytes)
		span_copy(to + offset, from + offset, span);
}

static inline uint64_t word_at(const uint8_t *line, unsigned int offset)
{
	uint64_t word;

	__builtin_memcpy(&word, line + offset, sizeof(word));
	return word;
}

static inline bool lines_are_equal(const uint8_t *a, const uint8_t *b)
{
	uint64_t difference = 0;

	_Pragma("GCC unroll 8") for (unsigned int offset = 0; offset < LINE_SIZE; offset += 8)
		difference |= word_at(a, offset) ^ word_at(b, offset);
	return !difference;
}

static inline bool bytes_are_equal(const uint8_t *a, const uint8_t *b, uint64_t bytes)
{
	for_each_span(offset, span, bytes) {
		if (!span_is_equal(a + offset, b + offset, span))
			return false;
	}
	return true;
}

#endif

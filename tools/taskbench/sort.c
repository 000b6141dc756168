// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A radix sort: qsort() would make the serial solvers look several times slower than they are. */
#include <string.h>

#include "taskbench.h"

#define DIGIT_BITS 11
#define RADIX (1U << DIGIT_BITS)

static void sort_by_digit(const struct keyed *from, struct keyed *to, uint32_t count,
			  unsigned int shift)
{
	uint32_t next[RADIX + 1] = { 0 };

	for (uint32_t i = 0; i < count; i++)
		next[(from[i].key >> shift) % RADIX + 1]++;
	for (uint32_t digit = 1; digit < RADIX; digit++)
		next[digit] += next[digit - 1];
	for (uint32_t i = 0; i < count; i++)
		to[next[(from[i].key >> shift) % RADIX]++] = from[i];
}

void sort_by_key(struct keyed *items, struct keyed *spare, uint32_t count)
{
	uint64_t used_bits = 0;

	for (uint32_t i = 0; i < count; i++)
		used_bits |= items[i].key;
	for (unsigned int shift = 0; used_bits >> shift; shift += DIGIT_BITS) {
		sort_by_digit(items, spare, count, shift);
		memcpy(items, spare, count * sizeof(*items));
	}
}

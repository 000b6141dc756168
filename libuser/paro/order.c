// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The dependence graph. Every pair that conflicts has an edge of its own, so none has to be kept
 * for a transaction that leaves from between two others.
 */
#include "paro.h"

struct node nodes[HTMEMU_NR_TIDS];
uint32_t directory_lock;

static bool reaches(uint32_t first, uint32_t tid, uint64_t *seen)
{
	uint32_t earlier;

	if (tid_in(nodes[tid].before, first))
		return true;
	for (uint32_t word = 0; word < core_nr_words(&machine.core); word++) {
		uint64_t unseen = nodes[tid].before[word] & ~seen[word];

		seen[word] |= unseen;
		for_each_tid(earlier, word, unseen) {
			if (reaches(first, earlier, seen))
				return true;
		}
	}
	return false;
}

bool precedes(uint32_t first, uint32_t second)
{
	uint64_t seen[HTMEMU_FV_WORDS] = { 0 };

	return reaches(first, second, seen);
}

bool has_predecessors(uint32_t tid)
{
	for (uint32_t word = 0; word < core_nr_words(&machine.core); word++) {
		if (core_load(&nodes[tid].before[word]))
			return true;
	}
	return false;
}

void order_add(uint32_t first, uint32_t second)
{
	__u64 *word = &nodes[second].before[first / 64];

	core_store(word, *word | tid_bit(first));
}

void order_remove(uint32_t tid)
{
	uint32_t other;

	for (uint32_t word = 0; word < core_nr_words(&machine.core); word++) {
		core_store(&nodes[tid].before[word], 0);
		for_each_tid(other, word, core_load(&machine.core.state->used[word])) {
			__u64 *before = &nodes[other].before[tid / 64];

			if (*before & tid_bit(tid))
				core_store(before, *before & ~tid_bit(tid));
		}
	}
}

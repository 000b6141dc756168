// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The capacity model: a set-associative cache that has to hold every line that is read or written. */
#include "rtm.h"

struct cache_set {
	uint64_t attempt; /* it is empty in any other */
	uint64_t count;
	uintptr_t lines[MAX_CAPACITY_WAYS];
};

bool capacity_add(struct rtm *rtm, uintptr_t line)
{
	struct cache_set *set;

	if (unlikely(!rtm->sets))
		rtm->sets = map_private(options.capacity_sets * sizeof(*set));
	set = &rtm->sets[line / LINE_SIZE % options.capacity_sets];
	if (set->attempt != rtm->attempts) {
		set->attempt = rtm->attempts;
		set->count = 0;
	}
	for (unsigned int way = 0; way < set->count; way++) {
		if (set->lines[way] == line)
			return true;
	}
	if (set->count == options.capacity_ways)
		return false;
	set->lines[set->count++] = line;
	return true;
}

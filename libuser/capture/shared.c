// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The memory that another process may write, and that no isolation can therefore cover. The list is
 * made under the code cache's lock, and read with none.
 */
#include "capture.h"

#define MAX_SHARED 64

struct list {
	unsigned int count;
	struct range ranges[MAX_SHARED];
	uint64_t inodes[MAX_SHARED];
};

bool shared_with_child;

static struct list list, before;
static uint32_t version; /* odd while @list changes */

void shared_begin(void)
{
	before = list;
	core_store(&version, version | 1);
	core_store(&list.count, 0);
}

/* Anonymous memory is the process's own until it forks. */
static bool was_inherited(uint64_t inode)
{
	for (unsigned int i = 0; i < before.count; i++) {
		if (before.inodes[i] == inode)
			return true;
	}
	return shared_with_child || before.count == MAX_SHARED;
}

/* If there are too many, the last grows to hold the rest. */
void shared_add(struct range range, uint64_t inode, const char *name)
{
	struct range *last = &list.ranges[MAX_SHARED - 1];

	if (starts_with(name, "/memfd:htmemu") || in_range(range, (uintptr_t)machine.core.state) ||
	    (starts_with(name, "/dev/zero") && !was_inherited(inode)))
		return;
	if (list.count == MAX_SHARED) {
		last->size = range.start + range.size - last->start;
		return;
	}
	list.inodes[list.count] = inode;
	list.ranges[list.count++] = range;
}

void shared_end(void)
{
	shared_with_child = false;
	core_store(&version, version + 1);
}

static NOINLINE bool is_listed(struct range range)
{
	for (unsigned int round = 0;; wait_once(&round)) {
		uint32_t seen = core_load(&version);
		bool found = false;

		for (unsigned int i = 0; i < core_load(&list.count); i++)
			found |= ranges_overlap(list.ranges[i], range);
		compiler_barrier();
		if (likely(seen % 2 == 0 && core_load(&version) == seen))
			return found;
	}
}

bool memory_is_shared(struct range range)
{
	uint32_t seen = core_load(&version);

	return (seen % 2 || core_load(&list.count) || core_load(&version) != seen) &&
	       is_listed(range);
}

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Asking the kernel what the process has mapped, with no call to libc. */
#ifndef HTMEMU_MAPPINGS_H
#define HTMEMU_MAPPINGS_H

#include <limits.h>

#include "base.h"

#pragma GCC visibility push(hidden)

struct mapped {
	struct range range;
	uint64_t inode, offset;
	bool readable, writable, executable, shared;
	const char *name; /* may be empty */
};

/* Too large for the stacks that the library may be on. */
struct maps_buffers {
	char input[HTMEMU_PAGE_SIZE];
	char line[128 + PATH_MAX];
};

/* False if /proc/thread-self/maps cannot be opened. */
bool for_each_mapping(struct maps_buffers *buffers,
		      void (*visit)(const struct mapped *mapped, void *arg), void *arg);

#pragma GCC visibility pop

#endif

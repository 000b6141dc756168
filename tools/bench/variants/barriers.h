/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The library's barriers, on the same accesses that GCC instruments for libitm. */
#include <htmemu/htm.h>

#define LOAD(place) htm_load(&(place))
#define STORE(place, value) htm_store(&(place), value)
#define MALLOC(size) htm_malloc(size)
#define FREE(block) htm_free(block)

#define ATOMICALLY(statement)         \
	do {                          \
		htm_begin_barriers(); \
		statement;            \
		htm_commit();         \
	} while (0)

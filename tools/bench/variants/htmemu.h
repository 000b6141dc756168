/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Plain accesses, which the library captures. */
#include <htmemu/htm.h>

#define ATOMICALLY(statement) \
	do {                  \
		htm_begin();  \
		statement;    \
		htm_commit(); \
	} while (0)

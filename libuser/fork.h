/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
#ifndef HTMEMU_FORK_H
#define HTMEMU_FORK_H

#include <stdbool.h>

#pragma GCC visibility push(hidden)

void fork_start(void);
/* True if this is a child that has just been given its guarded memory. */
bool fork_repair(void);

#pragma GCC visibility pop

#endif

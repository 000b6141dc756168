/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* No synchronization, so it is correct only on one thread. */

#define ATOMICALLY(statement) statement

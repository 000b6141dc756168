/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The C++ half of cxx.c: the harness is not valid C++. */
#ifndef SELFTESTS_ITM_CXX_H
#define SELFTESTS_ITM_CXX_H

#include <stdbool.h>

enum {
	LIVE_BLOCKS,
	LIVE_EXCEPTIONS,
	ATTEMPTS,
};

long shared_value(void);

void create_objects(bool cancel);
void destroy_objects(bool cancel);
/* These add 1 to the shared value, throw 7, and return what they caught. */
int throw_out_of_a_block(void);
int catch_in_a_block(bool cancel);
/* The exception comes from a pure function, and calls @hook once it counts as live. */
int throw_from_pure_code(void (*hook)(void));

#endif

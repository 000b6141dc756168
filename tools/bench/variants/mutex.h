/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* One lock around every transaction. */
#include <pthread.h>

/* Weak, so that all source files share one. */
__attribute__((weak, aligned(64))) pthread_mutex_t the_lock = PTHREAD_MUTEX_INITIALIZER;

#define ATOMICALLY(statement)                    \
	do {                                     \
		pthread_mutex_lock(&the_lock);   \
		statement;                       \
		pthread_mutex_unlock(&the_lock); \
	} while (0)

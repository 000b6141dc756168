/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
#ifndef BENCH_NOW_H
#define BENCH_NOW_H

#include <time.h>

/* In seconds. */
static inline double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec + time.tv_nsec * 1e-9;
}

#endif

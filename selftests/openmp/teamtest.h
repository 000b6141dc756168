/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What the OpenMP tests share. Each runs in a process of its own, whose counters start at zero. */
#ifndef SELFTESTS_OPENMP_TEAMTEST_H
#define SELFTESTS_OPENMP_TEAMTEST_H

#include <omp.h>

#include "../lib/test.h"

#define TEAM 3

#define PRAGMA(...) _Pragma(#__VA_ARGS__)
#define EXPECT_COUNT(count, name) EXPECT_EQ(count, htm_counter(name))

/* The size that a team in a transaction gets if it asks for @wanted. */
static inline int granted(int wanted)
{
	return children_are_serial() ? 1 : wanted;
}

/* The members call it in the order of @turn, from 0. Only for a transaction's first attempt. */
#define IN_TURN(point, turn, statement) \
	do {                            \
		await(point, turn);     \
		statement;              \
		pass(point);            \
	} while (0)

#define NEEDS_A_TEAM()                                         \
	do {                                                   \
		if (children_are_serial())                     \
			SKIP(return, "teams have one member"); \
	} while (0)

/* A read and a write far enough apart for another thread to come between them. */
static inline void add_slowly(long *word)
{
	long old = READ_ONCE(*word);

	yield_unseen();
	WRITE_ONCE(*word, old + 1);
}

#endif

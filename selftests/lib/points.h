/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Named points force interleavings. A point is a number, zero at first, that transactions neither
 * see nor undo. Each test names its own with an enum that stays below NR_NAMED_POINTS.
 *
 * A thread inside an escape cannot abort, and whoever dooms it may wait for its rollback. So every
 * wait but stall_until() is a loop of short escapes.
 */
#ifndef SELFTESTS_POINTS_H
#define SELFTESTS_POINTS_H

#include <stdbool.h>

#define NR_NAMED_POINTS 64

/* Adds one to the point, and returns the sum. */
long pass(int point);
void note(int point, long value);
long peek(int point);
/* A point that nobody has used yet. */
int fresh_point(void);

/* Waits until the point is at least @value. */
void await(int point, long value);
/* Passes the point, and waits until it has been passed @count times. */
void meet(int point, long count);
void await_abort(void) __attribute__((noreturn));
/* Like await(), but gives up after a while: the other side may rightly be waiting for this one. */
void linger_until(int point, long value);
/* Like linger_until(), in one escape, so that a doomed transaction stays alive meanwhile. */
void stall_until(int point, long value);

/*
 * Counts an attempt at @attempts, and returns true for the first. Later ones wait for @done, so
 * that however the threads are scheduled, none fails often enough to run alone.
 */
bool first_attempt(int attempts, int done);

/* Let other threads overtake this one, without making its transaction irrevocable. */
void yield_unseen(void);
void nap_unseen(void);

#endif

// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include <err.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>

#include <htmemu/htm.h>

#include "points.h"

/* A fixed address, because a pointer to the points would itself be in guarded memory. */
#define POINTS ((long *)0x7e570000000)
#define NR_POINTS 65536
#define FRESH_POINTS NR_NAMED_POINTS
#define NAP_NS 100000
#define PATIENCE 100 /* naps */

struct visit {
	int point;
	long value;
};

static void __attribute__((constructor)) map_points(void)
{
	if (mmap(POINTS, NR_POINTS * sizeof(long), PROT_READ | PROT_WRITE,
		 MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0) != POINTS)
		err(EXIT_FAILURE, "cannot map the points");
}

static long escape(void (*fn)(void *arg), int point, long value)
{
	struct visit visit = { point, value };

	htm_escape(fn, &visit);
	return visit.value;
}

static void do_pass(void *arg)
{
	struct visit *visit = arg;

	visit->value = __atomic_add_fetch(&POINTS[visit->point], 1, __ATOMIC_SEQ_CST);
}

static void do_note(void *arg)
{
	struct visit *visit = arg;

	__atomic_store_n(&POINTS[visit->point], visit->value, __ATOMIC_SEQ_CST);
}

static void do_peek(void *arg)
{
	struct visit *visit = arg;

	visit->value = __atomic_load_n(&POINTS[visit->point], __ATOMIC_SEQ_CST);
}

static void do_yield(void *arg __attribute__((unused)))
{
	sched_yield();
}

static void do_nap(void *arg __attribute__((unused)))
{
	nanosleep(&(struct timespec){ .tv_nsec = NAP_NS }, NULL);
}

static void do_stall(void *arg)
{
	struct visit *visit = arg;

	for (int i = 0; i < PATIENCE; i++) {
		if (__atomic_load_n(&POINTS[visit->point], __ATOMIC_SEQ_CST) >= visit->value)
			return;
		do_nap(NULL);
	}
}

long pass(int point)
{
	return escape(do_pass, point, 0);
}

void note(int point, long value)
{
	escape(do_note, point, value);
}

long peek(int point)
{
	return escape(do_peek, point, 0);
}

int fresh_point(void)
{
	long point = FRESH_POINTS + pass(FRESH_POINTS);

	if (point >= NR_POINTS)
		errx(EXIT_FAILURE, "out of points");
	return point;
}

void yield_unseen(void)
{
	htm_escape(do_yield, NULL);
}

void nap_unseen(void)
{
	htm_escape(do_nap, NULL);
}

void await(int point, long value)
{
	while (peek(point) < value)
		yield_unseen();
}

void meet(int point, long count)
{
	pass(point);
	await(point, count);
}

void await_abort(void)
{
	for (;;)
		yield_unseen();
}

void linger_until(int point, long value)
{
	for (int i = 0; i < PATIENCE && peek(point) < value; i++)
		nap_unseen();
}

void stall_until(int point, long value)
{
	escape(do_stall, point, value);
}

bool first_attempt(int attempts, int done)
{
	if (pass(attempts) == 1)
		return true;
	await(done, 1);
	return false;
}

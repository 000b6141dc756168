// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A user's program, in what C and C++ have in common. It prints "BACKEND 499500 1000 7 3 1.5". */
#include <stdio.h>

#include <htmemu/htm.h>

struct triple {
	long first, second, third;
};

static long sum;
static volatile int count;
static struct triple wide;
static char narrow;
static double real;

static void add(long i, void *total)
{
	htm_begin();
	*(long *)total += i;
	htm_commit();

	htm_begin_barriers();
	htm_store(&count, htm_load(&count) + 1);
	htm_commit();
}

static void copy(const struct triple *triple, const char *byte, const double *number)
{
	htm_begin_barriers();
	htm_store(&wide, htm_load(triple));
	htm_store(&narrow, htm_load(byte));
	htm_store(&real, htm_load(number));
	htm_commit();
}

int main(void)
{
	const struct triple triple = { 5, 6, 7 };
	const char byte = 3;
	const double number = 1.5;

	htm_parallel_for(0, 1000, add, &sum);
	copy(&triple, &byte, &number);
	printf("%s %ld %d %ld %d %g\n", htm_option("backend"), sum, count, wide.third, narrow,
	       real);
	return htm_counter("commits") < 2001;
}

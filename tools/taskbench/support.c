// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Messages, memory, numbers and chance. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "taskbench.h"

static uint64_t random_state;

void report(const char *label, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	printf("%-10s ", label);
	vprintf(format, args);
	putchar('\n');
	va_end(args);
}

static void complain(const char *prefix, const char *format, va_list args)
{
	fflush(stdout);
	fprintf(stderr, "taskbench: %s", prefix);
	vfprintf(stderr, format, args);
	fputc('\n', stderr);
}

void die(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	complain("", format, args);
	va_end(args);
	exit(EXIT_REFUSED);
}

void wrong(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	complain("WRONG: ", format, args);
	va_end(args);
	exit(EXIT_WRONG);
}

void enqueue_failed(int err)
{
	die("cannot make or run a task: %s", strerror(-err));
}

void *allocate(size_t count, size_t size)
{
	size_t bytes = (count * size / LINE_SIZE + 1) * LINE_SIZE;
	void *block = aligned_alloc(LINE_SIZE, bytes);

	if (!block)
		die("no memory for another %zu MB; use a smaller input", bytes >> 20);
	return memset(block, 0, bytes);
}

bool take_number(const char **text, uint64_t *value)
{
	const char *start = *text;

	for (*value = 0; **text >= '0' && **text <= '9'; ++*text) {
		if (*value > (UINT64_MAX - (**text - '0')) / 10)
			return false;
		*value = *value * 10 + (**text - '0');
	}
	return *text != start;
}

void seed_random(uint64_t seed)
{
	random_state = scramble(seed);
}

uint32_t random_below(uint32_t limit)
{
	return (scramble(++random_state) >> 32) * limit >> 32;
}

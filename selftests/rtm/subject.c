// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A program that was built for real RTM. Its first argument picks a scene. */
#include <immintrin.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static volatile char memory[1 << 20] __attribute__((aligned(4096)));

/* Touches @count lines that are @stride bytes apart, twice, and prints the status. */
static void touch(long count, long stride, int writes)
{
	unsigned int status = _xbegin();

	if (status == _XBEGIN_STARTED) {
		for (long i = 0; i < 2 * count; i++) {
			if (writes)
				memory[i % count * stride] = 1;
			else
				(void)memory[i % count * stride]; /* [capacity] */
		}
		_xend();
	}
	printf("%#x %d\n", status, memory[0]);
}

/* Prints a dot for each commit, and at the end the last other status. */
static void repeat(long count)
{
	unsigned int last = 0;
	long commits = 0;

	for (long i = 0; i < count; i++) {
		unsigned int status = _xbegin();

		if (status == _XBEGIN_STARTED) {
			(*(volatile long *)memory)++;
			_xend(); /* [injected] */
			commits++;
		} else {
			last = status;
		}
		putchar(status == _XBEGIN_STARTED ? '.' : 'x');
	}
	printf(" %ld %#x %s\n", commits, last,
	       commits == *(volatile long *)memory ? "exact" : "wrong");
}

static void print_and_abort(void)
{
	unsigned int status = _xbegin();

	if (status == _XBEGIN_STARTED) {
		memory[0] = 42;
		fprintf(stderr, "inside: %d\n", memory[0]);
		_xabort(1);
	}
	printf("%#x %d\n", status, memory[0]);
}

static void *store_until_told(void *arg)
{
	while (!memory[4096]) {
		memory[64] = 1; /* [plain] */
		usleep(1000);
	}
	return arg;
}

static void abort_in_every_way(void)
{
	pthread_t thread;

	if (_xbegin() == _XBEGIN_STARTED)
		asm volatile("pause"); /* [pause] */
	if (_xbegin() == _XBEGIN_STARTED)
		asm volatile("syscall" : : "a"(39) : "rcx", "r11"); /* [syscall] */
	if (_xbegin() == _XBEGIN_STARTED) /* [site] */
		_xabort(1); /* [xabort] */
	if (_xbegin() == _XBEGIN_STARTED)
		asm volatile("movb $1, 8"); /* [store] */
	if (_xbegin() == _XBEGIN_STARTED)
		asm volatile("div %0" : : "r"(0L) : "rax", "rdx"); /* [divide] */
	touch(9, 4096, 0);

	pthread_create(&thread, NULL, store_until_told, NULL);
	if (_xbegin() == _XBEGIN_STARTED) {
		for (;;)
			(void)memory[64]; /* [victim] */
	}
	memory[4096] = 1;
	pthread_join(thread, NULL);
}

/* Reads one byte past a block. */
static void overrun(size_t size)
{
	volatile char *block = calloc(size, 1);

	(void)block[size];
	free((void *)block);
}

int main(int argc, char **argv)
{
	if (argc == 5 && !strcmp(argv[1], "touch"))
		touch(strtol(argv[2], NULL, 0), strtol(argv[3], NULL, 0), *argv[4] == 'w');
	else if (argc == 3 && !strcmp(argv[1], "repeat"))
		repeat(strtol(argv[2], NULL, 0));
	else if (argc == 3 && !strcmp(argv[1], "overrun"))
		overrun(strtol(argv[2], NULL, 0));
	else if (argc == 3 && !strcmp(argv[1], "system"))
		return system(argv[2]) >> 8; /* NOLINT(cert-env33-c) */
	else if (argc == 2 && !strcmp(argv[1], "print"))
		print_and_abort();
	else
		abort_in_every_way();
	return 0;
}

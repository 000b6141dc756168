// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The cost of a small uncontended RTM transaction, in a program that knows nothing of htmemu. */
#include <errno.h>
#include <immintrin.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <unistd.h>

#include "../now.h"
#include "../number.h"

#define BATCH 10000

static struct {
	long value;
} __attribute__((aligned(64))) counter;

static pthread_barrier_t started;
static double seconds = 1;
static long fixed_rounds;
static bool second_thread;

/* Returns how many of the attempts committed. */
static __attribute__((noipa)) long increment(long attempts)
{
	long commits = 0;

	while (attempts--) {
		if (_xbegin() == _XBEGIN_STARTED) {
			counter.value++;
			_xend();
			commits++;
		}
	}
	return commits;
}

/* It has had a transaction, so the emulator cannot take the process for a single-threaded one. */
static void *sleeper(void *arg)
{
	increment(1);
	pthread_barrier_wait(&started);
	for (;;)
		pause();
	return arg;
}

static void start_sleeper(void)
{
	pthread_t thread;

	pthread_barrier_init(&started, NULL, 2);
	errno = pthread_create(&thread, NULL, sleeper, NULL);
	if (errno)
		err(EXIT_FAILURE, "cannot start a thread");
	pthread_barrier_wait(&started);
}

static void parse_arguments(int argc, char **argv)
{
	static const struct option options[] = {
		{ "threads", required_argument, NULL, 't' },
		{ "seconds", required_argument, NULL, 's' },
		{ "rounds", required_argument, NULL, 'r' },
		{ NULL, 0, NULL, 0 },
	};
	int letter;

	while ((letter = getopt_long(argc, argv, "", options, NULL)) != -1 && letter != '?') {
		if (letter == 't')
			second_thread = number("threads", 1, 2) > 1;
		else if (letter == 's')
			seconds = number("seconds", 0, 86400);
		else
			fixed_rounds = number("rounds", 1, 1e9);
	}
	if (letter == '?' || optind != argc)
		errx(EXIT_USAGE, "usage: htmemu run -- %s [--threads 1|2] [--seconds S|--rounds N]",
		     program_invocation_name);
}

static void measure(long fixed, double duration)
{
	long rounds = 0, commits = 0;
	double start = now(), elapsed;

	do {
		commits += increment(BATCH);
		rounds++;
		elapsed = now() - start;
	} while (fixed ? rounds < fixed : elapsed < duration);

	if (counter.value != commits)
		errx(EXIT_FAILURE, "%ld commits made %ld increments", commits, counter.value);
	if (commits < rounds * BATCH / 10 * 9)
		errx(EXIT_FAILURE, "only %ld of %ld attempts committed", commits, rounds * BATCH);
	printf("%.2f ns per commit, over %ld attempts, %ld transactions committed\n",
	       elapsed * 1e9 / commits, rounds * BATCH, commits);
}

int main(int argc, char **argv)
{
	parse_arguments(argc, argv);
	if (second_thread)
		start_sleeper();
	increment(BATCH);
	counter.value = 0;
	measure(fixed_rounds, seconds);
	return EXIT_SUCCESS;
}

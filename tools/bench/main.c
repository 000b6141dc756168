// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Runs one benchmark under one variant, and prints the nanoseconds that an operation took. */
#include <err.h>
#include <errno.h>
#include <getopt.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bench.h"
#include "now.h"
#include "number.h"

#define MAX_THREADS 256

static struct run run __attribute__((aligned(64))) = { .threads = 1, .work = 128 };
static double seconds = 1;
static long fixed_rounds, scale = 1;

/* The team that runs flat rounds, the same in every variant. The main thread is number 0. */
static pthread_t team[MAX_THREADS];
static pthread_barrier_t edge;
static bool finished;

static __attribute__((noreturn)) void usage(int status)
{
	fprintf(status ? stderr : stdout,
		"usage: %s hashtable|rbtree|np-rbtree|list|bank [OPTION...]\n\n"
		"  --shape SHAPE   flat (default), N1, N2 or N3; for np-rbtree, flat or nested\n"
		"  --threads N     1 by default; all but flat also need HTMEMU_WORKERS=N\n"
		"  --seconds S     how long to repeat rounds, after one to warm up; 1 by default\n"
		"  --rounds N      that many instead, however long they take\n"
		"  --operations N  in a round\n"
		"  --scale N       makes rounds N times as long\n"
		"  --inserts P     the percentage of operations that insert, or transfer\n"
		"  --touch         after each transaction, write to a spare line on a page of nodes\n"
		"  --work N        np-rbtree's loop iterations after each tree; 128 by default\n",
		program_invocation_name);
	exit(status);
}

static enum shape find_shape(const char *name)
{
	static const char *const names[] = { "flat", "N1", "N2", "N3", "nested" };

	for (enum shape shape = FLAT; shape <= NESTED; shape++) {
		if (!strcmp(names[shape], name))
			return shape;
	}
	errx(EXIT_USAGE, "--shape takes flat, N1, N2, N3 or nested, not '%s'", name);
}

static void parse_options(int argc, char **argv)
{
	static const struct option options[] = {
		{ "shape", required_argument, NULL, 'p' },
		{ "threads", required_argument, NULL, 't' },
		{ "seconds", required_argument, NULL, 's' },
		{ "operations", required_argument, NULL, 'o' },
		{ "rounds", required_argument, NULL, 'r' },
		{ "scale", required_argument, NULL, 'x' },
		{ "touch", no_argument, NULL, 'u' },
		{ "inserts", required_argument, NULL, 'i' },
		{ "work", required_argument, NULL, 'w' },
		{ "help", no_argument, NULL, 'h' },
		{ NULL, 0, NULL, 0 },
	};
	int letter;

	while ((letter = getopt_long(argc, argv, "h", options, NULL)) != -1) {
		if (letter == 'p')
			run.shape = find_shape(optarg);
		else if (letter == 't')
			run.threads = number("threads", 1, MAX_THREADS);
		else if (letter == 's')
			seconds = number("seconds", 0, 86400);
		else if (letter == 'o')
			run.workload.operations = number("operations", 8, 1e9);
		else if (letter == 'r')
			fixed_rounds = number("rounds", 1, 1e9);
		else if (letter == 'x')
			scale = number("scale", 1, 1000);
		else if (letter == 'u')
			run.touch = true;
		else if (letter == 'i')
			run.workload.insert_percent = number("inserts", 0, 100);
		else if (letter == 'w')
			run.work = number("work", 0, 1e9);
		else
			usage(letter == 'h' ? EXIT_SUCCESS : EXIT_USAGE);
	}
}

static void parse_arguments(int argc, char **argv)
{
	for (const struct workload *workload = workloads; argc > 1 && workload->name; workload++) {
		if (!strcmp(workload->name, argv[1]))
			run.workload = *workload;
	}
	parse_options(argc, argv);
	if (!run.workload.name || optind != argc - 1)
		usage(EXIT_USAGE);
	if (run.shape != FLAT && !nested_round)
		errx(EXIT_USAGE, "this variant has no nested parallel transactions");
	if (run.shape == NESTED && strcmp(run.workload.name, "np-rbtree") != 0)
		errx(EXIT_USAGE, "only np-rbtree has the shape 'nested'");
	if (run.touch && run.shape != FLAT)
		errx(EXIT_USAGE, "--touch needs the shape 'flat'");
	run.workload.operations *= scale;
	run.workload.operations -= run.workload.operations % run.workload.per_transaction;
}

/* False once the team is to stop. */
static bool flat_round(long thread)
{
	pthread_barrier_wait(&edge);
	if (finished)
		return false;
	workload_share(thread, &run);
	pthread_barrier_wait(&edge);
	return true;
}

static void *team_member(void *thread)
{
	while (flat_round((long)thread))
		continue;
	return NULL;
}

static void start_team(void)
{
	pthread_barrier_init(&edge, NULL, run.threads);
	for (long i = 1; i < run.threads; i++) {
		errno = pthread_create(&team[i], NULL, team_member, (void *)i);
		if (errno)
			err(EXIT_FAILURE, "cannot start a thread");
	}
}

static void stop_team(void)
{
	finished = true;
	flat_round(0);
	for (long i = 1; i < run.threads; i++)
		pthread_join(team[i], NULL);
}

/* Callgrind finds the timed part of a round by these two names. */
static __attribute__((noipa)) double round_starts(void)
{
	return now();
}

static __attribute__((noipa)) double round_ends(double start)
{
	return now() - start;
}

/* Returns the seconds that the operations took. */
static double one_round(void)
{
	double start, elapsed;

	run.workload.fill();
	start = round_starts();
	if (run.shape == FLAT)
		flat_round(0);
	else
		nested_round(&run);
	elapsed = round_ends(start);
	if (!workload_check(&run))
		errx(EXIT_FAILURE, "%s gave a wrong result", run.workload.name);
	return elapsed;
}

int main(int argc, char **argv)
{
	double total = 0, deadline;
	long rounds = 0, operations;

	parse_arguments(argc, argv);
	workload_prepare(&run);
	if (run.shape == FLAT)
		start_team();

	one_round();
	deadline = now() + seconds;
	do {
		total += one_round();
		rounds++;
	} while (fixed_rounds ? rounds < fixed_rounds : now() < deadline);

	if (run.shape == FLAT)
		stop_team();
	operations = rounds * run.workload.operations;
	printf("%.2f ns per operation, over %ld operations, %ld transactions and %ld checked rounds\n",
	       total * 1e9 / operations, operations, operations / run.workload.per_transaction,
	       rounds);
	return EXIT_SUCCESS;
}

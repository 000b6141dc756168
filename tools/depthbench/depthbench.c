// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * What depth costs, and whether memory stays flat, as two Markdown tables.
 *
 *	depthbench [TRANSACTIONS]
 *
 * Each row of memory is a process of its own, which runs TRANSACTIONS in all.
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include <htmemu/htm.h>

#define SHALLOW 100
#define DEEP 10000
#define LEVELS_PER_SAMPLE 100000
#define SAMPLES 15
#define DEFAULT_TRANSACTIONS 10000000
#define CHILDREN 100
#define MIN_TRANSACTIONS (10L * CHILDREN)
#define EXIT_USAGE 2

static struct {
	long value;
} __attribute__((aligned(64))) lines[DEEP + 1];

static void check(long expected)
{
	long sum = 0;

	for (int i = 0; i <= DEEP; i++) {
		sum += lines[i].value;
		lines[i].value = 0;
	}
	if (sum != expected || htm_counter("irrevocable"))
		errx(EXIT_FAILURE, "%ld increments of %ld, and %ld irrevocable transactions", sum,
		     expected, (long)htm_counter("irrevocable"));
}

/* The program of section 4 of the CWSTM paper. */
static __attribute__((noinline)) void chain(int depth)
{
	htm_begin();
	lines[depth].value++;
	if (depth > 1)
		chain(depth - 1);
	htm_commit();
}

/* The thread's own time, which other programs disturb the least. */
static double cpu_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
	return (double)now.tv_sec * 1e9 + (double)now.tv_nsec;
}

static double ns_per_level(int depth)
{
	double began = cpu_ns(), spent;

	for (int i = 0; i < LEVELS_PER_SAMPLE / depth; i++)
		chain(depth);
	spent = cpu_ns() - began;
	check(LEVELS_PER_SAMPLE);
	return spent / LEVELS_PER_SAMPLE;
}

static int by_value(const void *a, const void *b)
{
	return (*(const double *)a > *(const double *)b) -
	       (*(const double *)a < *(const double *)b);
}

static double median(double *samples)
{
	qsort(samples, SAMPLES, sizeof(*samples), by_value);
	return samples[SAMPLES / 2];
}

static void time_chains(void)
{
	double shallow[SAMPLES], deep[SAMPLES];

	for (int i = 0; i < SAMPLES; i++) {
		shallow[i] = ns_per_level(SHALLOW);
		deep[i] = ns_per_level(DEEP);
	}
	printf("| Policy | Chain of %d, ns a level | Chain of %d | Ratio | Flattened |\n", SHALLOW,
	       DEEP);
	printf("|---|---|---|---|---|\n| %s | %.0f | %.0f | %.2f | %ld |\n", htm_option("policy"),
	       median(shallow), median(deep), median(deep) / median(shallow),
	       (long)htm_counter("flattened"));
}

static void increment(long i, void *arg __attribute__((unused)))
{
	htm_begin();
	lines[i % DEEP].value++;
	htm_commit();
}

static void in_series(long count)
{
	for (long i = 0; i < count; i++)
		increment(i, NULL);
}

static void in_parallel(long count)
{
	for (long i = 0; i < count; i += CHILDREN)
		htm_parallel_for(i, i + CHILDREN < count ? i + CHILDREN : count, increment, NULL);
}

static void in_parallel_roots(long count)
{
	for (long i = 0; i < count; i += CHILDREN) {
		htm_begin();
		htm_parallel_for(i, i + CHILDREN < count ? i + CHILDREN : count, increment, NULL);
		htm_commit();
	}
}

static const struct workload {
	const char *name;
	void (*run)(long count);
	int in_one_root;
} workloads[] = {
	{ "Top-level", in_series, 0 },
	{ "Nested in one root", in_series, 1 },
	{ "Parallel children of one root", in_parallel, 1 },
	{ "Parallel children of many roots", in_parallel_roots, 0 },
};

static void note_peak(void *mebibytes)
{
	struct rusage usage;

	getrusage(RUSAGE_SELF, &usage);
	*(double *)mebibytes = (double)usage.ru_maxrss / 1024;
}

static void weigh(const struct workload *workload, long count)
{
	double early, late;

	if (workload->in_one_root)
		htm_begin();
	workload->run(count / 10);
	htm_escape(note_peak, &early);
	workload->run(count - count / 10);
	htm_escape(note_peak, &late);
	if (workload->in_one_root)
		htm_commit();
	check(count);
	printf("| %s | %.1f | %.1f | %ld |\n", workload->name, early, late,
	       (long)htm_counter("stolen_tasks"));
}

static void weigh_apart(const struct workload *workload, long count)
{
	int status;
	pid_t pid;

	fflush(stdout);
	pid = fork();
	if (pid < 0)
		err(EXIT_FAILURE, "fork");
	if (!pid) {
		weigh(workload, count);
		exit(EXIT_SUCCESS);
	}
	if (waitpid(pid, &status, 0) != pid || status)
		errx(EXIT_FAILURE, "the row '%s' failed", workload->name);
}

int main(int argc, char **argv)
{
	char *end = "";
	long count = argc > 1 ? strtol(argv[1], &end, 10) : DEFAULT_TRANSACTIONS;

	if (argc > 2 || *end || count < MIN_TRANSACTIONS)
		errx(EXIT_USAGE, "give one number of transactions, at least %ld, or none",
		     MIN_TRANSACTIONS);
	printf("| Transactions | Peak MiB after %ld | After %ld | Steals |\n|---|---|---|---|\n",
	       count / 10, count);
	for (size_t i = 0; i < sizeof(workloads) / sizeof(workloads[0]); i++)
		weigh_apart(&workloads[i], count);
	printf("\n");
	/* Trap capture copies the stack at each begin, which for a deep chain is gigabytes. */
	if (strcmp(htm_option("capture"), "trap") != 0)
		time_chains();
	return EXIT_SUCCESS;
}

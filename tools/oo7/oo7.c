// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The workload of section 6.1 of "NePaLTM: Design and Implementation of Nested Parallelism for
 * Transactional Memory Systems". A client follows one path to a base assembly, synchronizing at
 * some level on the way. There a team of workers visits random composite parts.
 */
#include <err.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include <htmemu/htm.h>

#include "database.h"

#define MAX_VISITS 1000

static struct {
	int clients, workers, traversals, visits, reads, level, work, locks;
} config = { 1, 1, 100, 240, 100, MODULE_LEVEL, 0, 0 };

static const struct setting {
	const char *name, *help;
	int *value, least, most;
} settings[] = {
	{ "clients", "threads that make traversals", &config.clients, 1, 64 },
	{ "workers", "members of each client's team", &config.workers, 1, 64 },
	{ "traversals", "by each client", &config.traversals, 1, 1000000 },
	{ "visits", "composite parts in each traversal", &config.visits, 1, MAX_VISITS },
	{ "reads", "percentage of visits that only read", &config.reads, 0, 100 },
	{ "level", "where clients synchronize; 1 is the module", &config.level, MODULE_LEVEL, 4 },
	{ "work", "extra steps for each atomic part that is read", &config.work, 0, 100000 },
	{ "locks", "1 for OpenMP's locks, 0 for transactions", &config.locks, 0, 1 },
};

#define NR_SETTINGS (sizeof(settings) / sizeof(settings[0]))

/* Drawn beforehand, so that a retry and every kind of synchronization do the same work. */
struct plan {
	int turns[BASE_LEVEL];
	unsigned int picks[MAX_VISITS];
	bool swaps[MAX_VISITS];
};

static void enter(omp_lock_t *lock)
{
	if (config.locks)
		omp_set_lock(lock);
	else
		htm_begin();
}

static void leave(omp_lock_t *lock)
{
	if (config.locks)
		omp_unset_lock(lock);
	else
		htm_commit();
}

/* These two return how many composites were torn. */
static int visit_parts(struct assembly *base, const struct plan *plan)
{
	bool workers_conflict = config.reads < 100 && config.workers > 1;
	int torn = 0;

#pragma omp parallel for num_threads(config.workers) reduction(+ : torn)
	for (int i = 0; i < config.visits; i++) {
		struct composite *composite =
			&base->composites[plan->picks[i] % base->nr_composites];

		if (workers_conflict)
			enter(&base->lock);
		torn += !composite_visit(composite, plan->swaps[i], config.work);
		if (workers_conflict)
			leave(&base->lock);
	}
	return torn;
}

static int traverse(struct assembly *assembly, int level, const struct plan *plan)
{
	int torn;

	if (level == BASE_LEVEL)
		return visit_parts(assembly, plan);
	if (level == config.level)
		enter(&assembly->lock);
	torn = traverse(assembly->children[plan->turns[level]], level + 1, plan);
	if (level == config.level)
		leave(&assembly->lock);
	return torn;
}

/* Returns how many swaps it has planned. */
static int draw(struct plan *plan, uint64_t *random)
{
	int swaps = 0;

	for (int level = MODULE_LEVEL; level < BASE_LEVEL; level++)
		plan->turns[level] = level == MODULE_LEVEL ? 0 : random_below(random, FAN_OUT);
	for (int i = 0; i < config.visits; i++) {
		plan->picks[i] = random_below(random, INT32_MAX);
		plan->swaps[i] = (int)random_below(random, 100) >= config.reads;
		swaps += plan->swaps[i];
	}
	return swaps;
}

static void __attribute__((noreturn)) usage(FILE *stream, int status)
{
	fprintf(stream, "usage: oo7 [--OPTION NUMBER]...\n");
	for (size_t i = 0; i < NR_SETTINGS; i++)
		fprintf(stream, "  --%-12s%s (%d)\n", settings[i].name, settings[i].help,
			*settings[i].value);
	exit(status);
}

static void set(const struct setting *setting, const char *text)
{
	char *end;
	long value = strtol(text, &end, 10);

	if (end == text || *end || value < setting->least || value > setting->most)
		errx(2, "--%s takes a number from %d to %d, not '%s'", setting->name,
		     setting->least, setting->most, text);
	*setting->value = value;
}

static void parse(int argc, char **argv)
{
	struct option options[NR_SETTINGS + 2] = { [NR_SETTINGS] = { "help", no_argument, NULL,
								     'h' } };
	int found, index;

	for (size_t i = 0; i < NR_SETTINGS; i++)
		options[i] = (struct option){ settings[i].name, required_argument, NULL, 1 + i };
	while ((found = getopt_long(argc, argv, "h", options, &index)) != -1) {
		if (found == 'h')
			usage(stdout, 0);
		if (found == '?')
			usage(stderr, 2);
		set(&settings[index], optarg);
	}
	if (optind < argc)
		usage(stderr, 2);
}

int main(int argc, char **argv)
{
	struct assembly *module;
	long swaps = 0, torn = 0;
	double seconds;
	bool right;

	parse(argc, argv);
	module = database_build(config.level);
	omp_set_max_active_levels(2);

	seconds = omp_get_wtime();
#pragma omp parallel for num_threads(config.clients) reduction(+ : swaps, torn)
	for (int client = 0; client < config.clients; client++) {
		uint64_t random = client + 1;
		struct plan plan;

		for (int i = 0; i < config.traversals; i++) {
			swaps += draw(&plan, &random);
			torn += traverse(module, MODULE_LEVEL, &plan);
		}
	}
	seconds = omp_get_wtime() - seconds;

	right = !torn && database_swaps(module) == swaps;
	printf("%.1f traversals/s, %ld commits, %ld aborts, %ld irrevocable (%s)\n",
	       config.clients * config.traversals / seconds, htm_counter("commits"),
	       htm_counter("aborts"), htm_counter("irrevocable"), right ? "correct" : "WRONG");
	return !right;
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Runs epochs, and prints a line before each for run.sh, which watches progress and memory. */
#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "../bench/now.h"
#include "../bench/number.h"
#include "soak.h"

#define EPOCH_SECONDS 0.05
#define SIGNAL_MICROSECONDS 100

struct worker {
	struct tally tally;
	const struct scene *scene;
	uint64_t seed;
	pthread_t thread;
};

static const struct scene *const scenes[] = {
	&counters_scene, &nesting_scene, &children_scene, &barriers_scene,
	&heap_scene,	 &tasks_scene,	 &churn_scene,
};

#define NR_SCENES (sizeof(scenes) / sizeof(*scenes))

struct cell cells[CELLS];
unsigned int nr_cells OWN_LINE;

static struct {
	bool stop;
	long signals;
} OWN_LINE shared;

static struct {
	const struct scene *scene; /* NULL for each in turn */
	uint64_t seed, epoch;
	double seconds;
} OWN_LINE settings = { .seed = 1, .seconds = 10 };

void wrong(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	fputs("soak: wrong result: ", stderr);
	vfprintf(stderr, format, args);
	fputc('\n', stderr);
	va_end(args);
	_exit(EXIT_FAILURE);
}

static void on_signal(int number)
{
	if (htm_depth() && !htm_is_irrevocable())
		wrong("the handler of signal %d ran in a revocable transaction", number);
	__atomic_add_fetch(&shared.signals, 1, __ATOMIC_RELAXED);
}

/* A thread that starves in a step never ends, which run.sh reports as a hang. */
static void *work(void *arg)
{
	struct worker *worker = arg;
	uint64_t seed = worker->seed;

	do {
		worker->scene->step(new_seed(&seed), &worker->tally);
	} while (!__atomic_load_n(&shared.stop, __ATOMIC_RELAXED));
	return NULL;
}

static void let_run(const struct worker *workers, unsigned int count, bool signals)
{
	double end = now() + EPOCH_SECONDS;

	for (unsigned int i = 0; signals && (i < count || now() < end); i++) {
		pthread_kill(workers[i % count].thread, SIGUSR1);
		usleep(SIGNAL_MICROSECONDS);
	}
	if (!signals)
		usleep(EPOCH_SECONDS * 1e6);
	__atomic_store_n(&shared.stop, true, __ATOMIC_RELAXED);
}

static void join_and_check(const struct worker *workers, unsigned int count)
{
	struct tally total = { 0 };

	for (const struct worker *worker = workers; worker < workers + count; worker++) {
		pthread_join(worker->thread, NULL);
		for (int i = 0; i < CELLS; i++)
			total.added[i] += worker->tally.added[i];
		total.tickets += worker->tally.tickets;
	}
	for (int i = 0; i < CELLS; i++) {
		if (cells[i].value != total.added[i])
			wrong("cell %d is %ld, but the commits add up to %ld", i, cells[i].value,
			      total.added[i]);
		cells[i].value = 0;
	}
	if (workers->scene->finish)
		workers->scene->finish(&total);
}

static long resident_kb(void)
{
	FILE *file = fopen("/proc/self/statm", "r");
	char text[128];

	if (!file || !fgets(text, sizeof(text), file))
		err(EXIT_FAILURE, "cannot read /proc/self/statm");
	fclose(file);
	return strtol(strchrnul(text, ' '), NULL, 10) * (sysconf(_SC_PAGESIZE) / 1024);
}

static void run_epoch(uint64_t epoch)
{
	static struct worker workers[MAX_THREADS];
	const struct scene *scene = settings.scene ?: scenes[epoch % NR_SCENES];
	uint64_t seed = settings.seed << 32 ^ epoch;
	unsigned int count = draw(&seed, 2) ? 2 : 3 + draw(&seed, MAX_THREADS - 2);
	bool signals = !draw(&seed, 3);

	nr_cells = 2U << draw(&seed, 4);
	printf("epoch %" PRIu64 " %s %ld kB, %u threads, %u lines%s\n", epoch, scene->name,
	       resident_kb(), count, nr_cells, signals ? ", signals" : "");
	shared.stop = false;
	for (unsigned int i = 0; i < count; i++) {
		workers[i] = (struct worker){ .scene = scene, .seed = new_seed(&seed) };
		errno = pthread_create(&workers[i].thread, NULL, work, &workers[i]);
		if (errno)
			err(EXIT_FAILURE, "cannot start a thread");
	}
	let_run(workers, count, signals);
	join_and_check(workers, count);
}

static __attribute__((noreturn)) void usage(int status)
{
	FILE *out = status ? stderr : stdout;

	fprintf(out, "usage: %s [--seconds S] [--seed N] [--epoch FIRST] [--scene NAME]\n\nScenes:",
		program_invocation_name);
	for (size_t i = 0; i < NR_SCENES; i++)
		fprintf(out, " %s", scenes[i]->name);
	fputc('\n', out);
	exit(status);
}

static const struct scene *find_scene(const char *name)
{
	for (size_t i = 0; i < NR_SCENES; i++) {
		if (!strcmp(scenes[i]->name, name))
			return scenes[i];
	}
	errx(EXIT_USAGE, "there is no scene '%s'; --help lists them", name);
}

static void parse_arguments(int argc, char **argv)
{
	static const struct option options[] = {
		{ "seconds", required_argument, NULL, 's' },
		{ "seed", required_argument, NULL, 'r' },
		{ "epoch", required_argument, NULL, 'e' },
		{ "scene", required_argument, NULL, 'c' },
		{ "help", no_argument, NULL, 'h' },
		{ NULL, 0, NULL, 0 },
	};
	int letter;

	while ((letter = getopt_long(argc, argv, "h", options, NULL)) != -1) {
		if (letter == 's')
			settings.seconds = number("seconds", 0, 1e7);
		else if (letter == 'r')
			settings.seed = number("seed", 0, UINT32_MAX);
		else if (letter == 'e')
			settings.epoch = number("epoch", 0, UINT32_MAX);
		else if (letter == 'c')
			settings.scene = find_scene(optarg);
		else
			usage(letter == 'h' ? EXIT_SUCCESS : EXIT_USAGE);
	}
	if (optind != argc)
		usage(EXIT_USAGE);
}

int main(int argc, char **argv)
{
	struct sigaction action = { .sa_handler = on_signal, .sa_flags = SA_RESTART };
	uint64_t epochs = 0;
	double end;

	parse_arguments(argc, argv);
	setlinebuf(stdout);
	sigaction(SIGUSR1, &action, NULL);
	/* However short the soak is, every scene gets its turn. */
	for (end = now() + settings.seconds; epochs < NR_SCENES || now() < end; epochs++)
		run_epoch(settings.epoch + epochs);
	printf("done %" PRIu64 " epochs, %" PRId64 " commits, %" PRId64
	       " conflict aborts, %ld signals\n",
	       epochs, htm_counter("commits"), htm_counter("conflict_aborts"), shared.signals);
	return EXIT_SUCCESS;
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* htmemu compare: runs a program under each policy in turn, round after round. */
#include <err.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>

#include "child.h"
#include "command.h"
#include "compare.h"

#define TAIL_LINES 10

/* NULL if the run succeeded. */
static const char *failure_words(const struct trial *trial)
{
	if (trial->cut_short)
		return trial->cut_short;
	if (WIFSIGNALED(trial->status))
		return words("killed by signal %d (%s)", WTERMSIG(trial->status),
			     strsignal(WTERMSIG(trial->status)));
	return trial->status ? words("exit status %d", WEXITSTATUS(trial->status)) : NULL;
}

static void print_tail(const struct trial *trial)
{
	const char *end = trial->tail + trial->tail_size, *line = end;

	for (int i = 0; i < TAIL_LINES && line > trial->tail; i++) {
		const char *newline = memrchr(trial->tail, '\n', line - 1 - trial->tail);

		line = newline ? newline + 1 : trial->tail;
	}
	while (line < end) {
		const char *stop = memchr(line, '\n', end - line) ?: end;

		fprintf(stderr, "    %s\n", printable(words("%.*s", (int)(stop - line), line)));
		line = stop + 1;
	}
}

static void note_failure(struct series *series, const struct trial *trial)
{
	progress_clear();
	warnx("%s failed in run %zu and gets no more: %s%s", policy_name(series->policy),
	      series->samples.count + 1, series->failure,
	      trial->tail_size ? "; its output ended with" : "");
	print_tail(trial);
}

/* After the first run: every other would go the same way. */
static void check_usable(const struct run *run, const struct series *series,
			 const struct trial *trial)
{
	if (!trial->started) {
		progress_clear();
		fwrite(trial->tail, 1, trial->tail_size, stderr);
		exit(shell_status(trial->status));
	}
	if (!series->failure && !run->totals.processes) {
		progress_clear();
		errx(EXIT_FAILURE, "no process used the library, so there is nothing to compare; "
				   "is the program linked with -lhtmemu?");
	}
}

static void run_once(struct comparison *comparison, struct series *series)
{
	struct run *run = &comparison->run;
	struct trial trial;

	run->options.policy = series->policy;
	export(option_find("policy")->variable, "%s", policy_name(series->policy));
	run_new_ledger(run);
	trial_run(comparison, &trial);
	comparison->interrupt = trial.interrupt;
	if (trial.interrupt)
		return;

	ledger_total(&run->totals);
	series->failure = failure_words(&trial);
	if (!run->started)
		check_usable(run, series, &trial);
	if (!series->failure && !run->totals.processes)
		series->failure = "no process used the library";
	run->started = true;
	run_save_counts(run);
	if (series->failure)
		note_failure(series, &trial);
	else
		*(struct sample *)array_add(&series->samples) =
			(struct sample){ trial.seconds, run->totals.counters };
}

/* Each round starts one policy further on, so that none is always first. */
static void run_round(struct comparison *comparison, unsigned int round)
{
	size_t count = comparison->end - comparison->series, turn = 0;

	for (size_t i = 0; i < count && !comparison->interrupt; i++) {
		struct series *series = &comparison->series[(round + i) % count];

		if (series->failure)
			continue;
		progress_show(comparison, round, turn++, series);
		run_once(comparison, series);
	}
}

static void turn_timing_on(struct run *run)
{
	run->options.timing = true;
	export(option_find("timing")->variable, "on");
	if (!run->quiet)
		warnx("--svg turns --timing on, which slows transactions a little");
}

static bool any_failed(const struct comparison *comparison)
{
	for (const struct series *series = comparison->series; series < comparison->end; series++) {
		if (series->failure)
			return true;
	}
	return false;
}

/* A shell leaves a loop only if the command died of the signal. */
static void die_of(int number)
{
	sigset_t only;

	sigemptyset(&only);
	sigaddset(&only, number);
	raise(number);
	sigprocmask(SIG_UNBLOCK, &only, NULL);
}

int cmd_compare(int argc __attribute__((unused)), char **argv)
{
	struct comparison *comparison = parse_comparison(argv);
	struct run *run = &comparison->run;

	outputs_open(comparison);
	trials_prepare(comparison);
	if (comparison->svg && !run->options.timing)
		turn_timing_on(run);

	progress_start(comparison);
	for (unsigned int round = 0; round < comparison->runs; round++)
		run_round(comparison, round);
	progress_clear();

	summarize(comparison);
	if (comparison->interrupt)
		warnx("interrupted; %s",
		      run->started ? "these are the results so far" : "no run had finished");
	if (run->started && !outputs_write(comparison))
		run_fail(run);
	if (comparison->baseline && !comparison->baseline->commits.max)
		warnx("the program committed no transaction, so the policies had nothing to do");
	outputs_discard();
	if (comparison->interrupt)
		die_of(comparison->interrupt);
	return run->status ?: any_failed(comparison);
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Progress: a line that is redrawn on a terminal, and a line for each round in a log. */
#include <err.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "compare.h"

#define CLEAR_LINE "\r\033[K"

static bool redraws, drawn;

void progress_start(const struct comparison *comparison)
{
	redraws = !comparison->show_output && isatty(STDERR_FILENO) &&
		  strcmp(getenv("TERM") ?: "dumb", "dumb") != 0;
}

/* Empty until each policy has run. */
static const char *time_left_words(const struct comparison *comparison)
{
	double left = 0;

	for (const struct series *series = comparison->series; series < comparison->end; series++) {
		size_t done = series->samples.count;
		const struct sample *last;

		if (series->failure)
			continue;
		if (!done)
			return "";
		last = array_at(&series->samples, done - 1);
		left += last->seconds * (comparison->runs - done);
	}
	if (left < 1)
		return "";
	return left < 100 ? words(", about %.0f s left", left) :
			    words(", about %.0f min left", left / 60);
}

void progress_show(const struct comparison *comparison, unsigned int round, size_t turn,
		   const struct series *series)
{
	const char *name = policy_name(series->policy);

	if (comparison->run.quiet)
		return;
	drawn = redraws;
	if (redraws)
		fprintf(stderr, CLEAR_LINE "round %u of %u: %s%s ", round + 1, comparison->runs,
			name, time_left_words(comparison));
	else if (comparison->show_output)
		warnx("round %u of %u: %s", round + 1, comparison->runs, name);
	else if (!turn)
		warnx("round %u of %u%s", round + 1, comparison->runs, time_left_words(comparison));
}

void progress_clear(void)
{
	if (drawn)
		fputs(CLEAR_LINE, stderr);
	drawn = false;
}

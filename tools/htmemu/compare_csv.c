// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A comparison as CSV. The columns are always the same, and what was not measured is empty. */
#include "compare.h"

static void put_text(FILE *out, const char *text)
{
	fputs(",\"", out);
	for (; *text; text++) {
		if (*text == '"')
			fputc('"', out);
		fputc(*text, out);
	}
	fputc('"', out);
}

static void put_number(FILE *out, bool measured, double value, int decimals)
{
	fputc(',', out);
	if (measured)
		fprintf(out, "%.*f", decimals, value);
}

static void put_spread(FILE *out, bool measured, const struct spread *spread, int decimals)
{
	put_number(out, measured, spread->median, decimals);
	put_number(out, measured, spread->min, decimals);
	put_number(out, measured, spread->max, decimals);
}

static void put_row(const struct comparison *comparison, const struct series *series, FILE *out)
{
	bool measured = series->samples.count;

	fputs(policy_name(series->policy), out);
	put_text(out, outcome_words(comparison, series));
	put_number(out, true, series->samples.count, 0);
	put_spread(out, measured, &series->seconds, 6);
	put_number(out, measured, series->relative, 4);
	put_spread(out, measured, &series->commits, 0);
	put_spread(out, measured, &series->aborts, 0);
	for (size_t i = 0; i < NR_PARTS; i++)
		put_number(out, measured && comparison->run.options.timing, series->part_ns[i], 0);
	put_text(out, command_words(comparison));
	fputc('\n', out);
}

void compare_csv(const struct comparison *comparison, FILE *out)
{
	fputs("policy,outcome,runs,seconds_median,seconds_min,seconds_max,relative,"
	      "commits_median,commits_min,commits_max,aborts_median,aborts_min,aborts_max",
	      out);
	for (size_t i = 0; i < NR_PARTS; i++)
		fprintf(out, ",%s", parts[i].key);
	fputs(",command\n", out);
	for (const struct series *series = comparison->series; series < comparison->end; series++)
		put_row(comparison, series, out);
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A comparison as tables for a person. */
#include <string.h>

#include "compare.h"

#define SHARE_WIDTH ((int)strlen("100.0%"))

static int name_width(const struct comparison *comparison)
{
	size_t width = strlen("policy");

	for (const struct series *series = comparison->series; series < comparison->end; series++)
		width = MAX(width, strlen(policy_name(series->policy)));
	return width;
}

static const char *time_words(double seconds)
{
	return duration_words(seconds * NS_PER_SECOND);
}

static void print_figures(const struct series *series, FILE *out)
{
	fprintf(out, " %8s %8s %8s %8.2fx %10.0f %9.0f", time_words(series->seconds.median),
		time_words(series->seconds.min), time_words(series->seconds.max), series->relative,
		series->commits.median, series->aborts.median);
}

static void print_times(const struct comparison *comparison, int width, FILE *out)
{
	fprintf(out, "%-*s %4s %8s %8s %8s %9s %10s %9s\n", width, "policy", "runs", "median",
		"min", "max", "relative", "commits", "aborts");
	for (const struct series *series = comparison->series; series < comparison->end; series++) {
		fprintf(out, "%-*s %4zu", width, policy_name(series->policy),
			series->samples.count);
		if (series->samples.count)
			print_figures(series, out);
		if (series->samples.count < comparison->runs)
			fprintf(out, "  %s", outcome_words(comparison, series));
		fputc('\n', out);
	}
}

/* A NULL @series gives the heading. */
static void print_shares(const struct comparison *comparison, const struct series *series,
			 int width, FILE *out)
{
	fprintf(out, "%-*s", width, series ? policy_name(series->policy) : "policy");
	for (size_t i = 0; i < NR_PARTS; i++) {
		const char *cell = parts[i].name;

		if (!part_is_used(comparison, i))
			continue;
		if (series)
			cell = words("%.1f%%", 100 * series->part_ns[i] / series->total_ns);
		fprintf(out, "  %*s", MAX((int)strlen(parts[i].name), SHARE_WIDTH), cell);
	}
	fputc('\n', out);
}

static void print_split(const struct comparison *comparison, int width, FILE *out)
{
	fputs("\nThe threads' time in the median run:\n\n", out);
	print_shares(comparison, NULL, width, out);
	for (const struct series *series = comparison->series; series < comparison->end; series++) {
		if (series->total_ns)
			print_shares(comparison, series, width, out);
	}
}

void compare_text(const struct comparison *comparison, FILE *out)
{
	int width = name_width(comparison);

	fprintf(out, "%s\n%s\n\n", command_words(comparison), setting_words(comparison));
	print_times(comparison, width, out);
	if (comparison->run.options.timing && comparison->baseline)
		print_split(comparison, width, out);
}

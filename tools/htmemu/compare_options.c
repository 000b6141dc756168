// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The options that `htmemu compare` adds to those of `htmemu run`. */
#include <err.h>
#include <stdlib.h>
#include <string.h>

#include "command.h"
#include "compare.h"

#define DEFAULT_RUNS 5
#define MAX_RUNS 1000
#define MAX_TIMEOUT 1000000

static struct comparison comparison = {
	.run.purpose = "Run PROGRAM several times under each policy, and tabulate the times and "
		       "counts.",
	.run.output = "-",
	.runs = DEFAULT_RUNS,
};

static void clear_policies(void)
{
	size_t count = 1;

	while (policy_name(count))
		count++;
	free(comparison.series);
	comparison.series = must(calloc(count, sizeof(*comparison.series)));
	comparison.end = comparison.series;
}

static void add_policy(enum policy_id policy)
{
	for (const struct series *series = comparison.series; series < comparison.end; series++) {
		if (series->policy == policy)
			errx(EXIT_USAGE, "--policies names %s twice; --runs repeats a policy",
			     policy_name(policy));
	}
	*comparison.end++ = (struct series){ .policy = policy, .samples = ARRAY_OF(struct sample) };
}

static void take_policies(const char *text)
{
	char *list = must(strdup(text)), *rest = list;
	char error[OPTION_ERROR_SIZE];
	struct options options;

	clear_policies();
	while (rest) {
		if (option_parse(option_find("policy"), &options, "--policies", strsep(&rest, ","),
				 error))
			errx(EXIT_USAGE, "%s", printable(error));
		add_policy(options.policy);
	}
	free(list);
}

static void take_runs(const char *text)
{
	char *end;
	unsigned long runs = strtoul(text, &end, 10);

	if (*text < '0' || *text > '9' || *end || !runs || runs > MAX_RUNS)
		errx(EXIT_USAGE, "--runs takes a number from 1 to %d, not '%s'", MAX_RUNS,
		     printable(text));
	comparison.runs = runs;
}

static void take_timeout(const char *text)
{
	char *end;

	comparison.timeout = strtod(text, &end);
	if (*end || !(comparison.timeout > 0 && comparison.timeout <= MAX_TIMEOUT))
		errx(EXIT_USAGE, "--timeout takes seconds, above 0 and up to %d, not '%s'",
		     MAX_TIMEOUT, printable(text));
}

static writer_fn *find_format(const char *name)
{
	if (!strcmp(name, "text"))
		return compare_text;
	if (!strcmp(name, "csv"))
		return compare_csv;
	return !strcmp(name, "json") ? compare_json : NULL;
}

static void take_format(const char *text)
{
	comparison.format = find_format(text);
	if (!comparison.format)
		errx(EXIT_USAGE, "--format takes text, csv or json, not '%s'", printable(text));
}

static void take_svg(const char *text)
{
	comparison.svg = text;
}

static void take_input(const char *text)
{
	comparison.input = text;
}

static void take_show_output(const char *text __attribute__((unused)))
{
	comparison.show_output = true;
}

static const struct run_flag flags[] = {
	{ "format", "text|csv|json", "by default, what the ending of -o's FILE says, or text",
	  take_format },
	{ "svg", "FILE", "also draw where the time went; turns --timing on", take_svg },
	{ "policies", "NAME,...", "all by default; times are relative to the first",
	  take_policies },
	{ "policy", "NAME,...", "the same as --policies", take_policies },
	{ "runs", "N", "runs under each policy; 5 by default", take_runs },
	{ "timeout", "SECONDS", "a run that takes longer fails; no limit by default",
	  take_timeout },
	{ "input", "FILE", "what each run reads; - is standard input", take_input },
	{ "show-output", NULL, "pass PROGRAM's output on, to standard error", take_show_output },
	{ NULL, NULL, NULL, NULL },
};

struct comparison *parse_comparison(char **argv)
{
	const char *ending;

	clear_policies();
	for (enum policy_id policy = 0; policy_name(policy); policy++)
		add_policy(policy);
	comparison.run.flags = flags;
	run_prepare(&comparison.run, argv);

	ending = strrchr(comparison.run.output, '.');
	if (!comparison.format && ending)
		comparison.format = find_format(ending + 1);
	if (!comparison.format)
		comparison.format = compare_text;
	return &comparison;
}

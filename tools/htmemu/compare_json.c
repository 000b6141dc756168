// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A comparison as JSON. */
#include <string.h>

#include "../report/json.h"
#include "compare.h"

#define JSON_FORMAT 1

static void put_options(struct json *json, const struct options *options)
{
	json_open(json, "options", '{');
	for (const struct option_spec *spec = option_specs; spec->name; spec++) {
		char value[32];

		if (!strcmp(spec->name, "policy") || !strcmp(spec->name, "stats"))
			continue;
		spec->spell(options, value, sizeof(value));
		json_string(json, spec->name, value);
	}
	json_close(json, '}');
}

static void put_spread(struct json *json, const char *key, const struct spread *spread,
		       int decimals)
{
	json_open(json, key, '{');
	json_real(json, "median", spread->median, decimals);
	json_real(json, "min", spread->min, decimals);
	json_real(json, "max", spread->max, decimals);
	json_close(json, '}');
}

static void put_figures(struct json *json, const struct series *series, bool timing)
{
	put_spread(json, "seconds", &series->seconds, 6);
	json_real(json, "relative", series->relative, 4);
	put_spread(json, "commits", &series->commits, 0);
	put_spread(json, "aborts", &series->aborts, 0);
	if (!timing)
		return;
	json_open(json, "split", '{');
	for (size_t i = 0; i < NR_PARTS; i++)
		json_real(json, parts[i].key, series->part_ns[i], 0);
	json_close(json, '}');
}

static void put_sample(struct json *json, const struct sample *sample)
{
	json_open(json, NULL, '{');
	json_real(json, "seconds", sample->seconds, 6);
	json_integer(json, "commits", counters_find(&sample->counters, "commits"));
	json_integer(json, "aborts", counters_find(&sample->counters, "aborts"));
	json_close(json, '}');
}

static void put_series(struct json *json, const struct comparison *comparison,
		       const struct series *series)
{
	json_open(json, NULL, '{');
	json_string(json, "policy", policy_name(series->policy));
	json_string(json, "outcome", outcome_words(comparison, series));
	if (series->samples.count)
		put_figures(json, series, comparison->run.options.timing);
	json_open(json, "runs", '[');
	for (size_t i = 0; i < series->samples.count; i++)
		put_sample(json, array_at(&series->samples, i));
	json_close(json, ']');
	json_close(json, '}');
}

void compare_json(const struct comparison *comparison, FILE *out)
{
	const struct series *baseline = comparison->baseline;
	struct json json = { .out = out, .wrap_depth = 3 };

	json_open(&json, NULL, '{');
	json_integer(&json, "format", JSON_FORMAT);
	json_open(&json, "command", '[');
	for (char **word = comparison->run.program; *word; word++)
		json_string(&json, NULL, printable(*word));
	json_close(&json, ']');
	put_options(&json, &comparison->run.options);
	json_string(&json, "baseline", baseline ? policy_name(baseline->policy) : NULL);
	json_open(&json, "policies", '[');
	for (const struct series *series = comparison->series; series < comparison->end; series++)
		put_series(&json, comparison, series);
	json_close(&json, ']');
	json_close(&json, '}');
}

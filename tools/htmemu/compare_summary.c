// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Reduces each policy's runs to the figures and words that all formats show. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "compare.h"

/* Most colours are Okabe and Ito's, which colour-blind readers can tell apart. */
const struct part parts[NR_PARTS] = {
	{ "plain_ns", "non-transactional", "#b3b3b3" },
	{ "committed_ns", "useful", "#009e73" },
	{ "stalled_ns", "stalled", "#f0e442" },
	{ "back_off_ns", "back-off", "#56b4e9" },
	{ "aborted_ns", "wasted", "#d55e00" },
	{ "rollback_ns", "abort", "#333333" },
	{ "commit_ns", "commit", "#0072b2" },
	{ "spilled_ns", "spilled", "#cc79a7" },
	{ "idle_ns", "idle", "#e6e6e6" },
};

struct ranked {
	double value;
	const struct sample *sample;
};

static int by_value(const void *left, const void *right)
{
	const struct ranked *a = left, *b = right;

	return COMPARE(a->value, b->value);
}

/* Sorts the samples into @order by the counter @key, or by time if that is NULL. */
static struct spread rank(const struct series *series, const char *key, struct ranked *order)
{
	size_t count = series->samples.count;

	for (size_t i = 0; i < count; i++) {
		const struct sample *sample = array_at(&series->samples, i);

		order[i].sample = sample;
		order[i].value = key ? counters_find(&sample->counters, key) : sample->seconds;
	}
	qsort(order, count, sizeof(*order), by_value);
	return (struct spread){
		.median = (order[(count - 1) / 2].value + order[count / 2].value) / 2,
		.min = order[0].value,
		.max = order[count - 1].value,
	};
}

/* The medians of the parts would not add up to any run, so they come from the middle runs. */
static void split_time(struct series *series, const struct sample *lower,
		       const struct sample *upper)
{
	for (size_t i = 0; i < NR_PARTS; i++) {
		series->part_ns[i] = 0.5 * (counters_find(&lower->counters, parts[i].key) +
					    counters_find(&upper->counters, parts[i].key));
		series->total_ns += series->part_ns[i];
	}
}

static void summarize_series(struct series *series)
{
	size_t count = series->samples.count;
	struct ranked *order = must(calloc(count, sizeof(*order)));

	series->commits = rank(series, "commits", order);
	series->aborts = rank(series, "aborts", order);
	series->seconds = rank(series, NULL, order);
	split_time(series, order[(count - 1) / 2].sample, order[count / 2].sample);
	free(order);
}

void summarize(struct comparison *comparison)
{
	for (struct series *series = comparison->series; series < comparison->end; series++) {
		if (!series->samples.count)
			continue;
		summarize_series(series);
		if (!comparison->baseline)
			comparison->baseline = series;
		series->relative = series->seconds.median / comparison->baseline->seconds.median;
	}
}

bool part_is_used(const struct comparison *comparison, size_t part)
{
	for (const struct series *series = comparison->series; series < comparison->end; series++) {
		if (series->part_ns[part])
			return true;
	}
	return false;
}

const char *outcome_words(const struct comparison *comparison, const struct series *series)
{
	return series->failure ?: series->samples.count < comparison->runs ? "interrupted" : "ok";
}

/* A spreadsheet would evaluate a command that starts with a sign, so that one is quoted too. */
static bool needs_quotes(const char *word, bool first)
{
	if (!*word || (first && strchr("=+-@", *word)))
		return true;
	while (isalnum((unsigned char)*word) || (*word && strchr("_./:,=+-@%", *word)))
		word++;
	return *word;
}

static void put_word(FILE *out, const char *word, bool first)
{
	const char *quote = needs_quotes(word, first) ? "'" : "";

	fprintf(out, "%s%s", first ? "" : " ", quote);
	for (; *word; word++) {
		if (*word == '\'')
			fputs("'\\''", out);
		else
			fputc(*word, out);
	}
	fputs(quote, out);
}

const char *command_words(const struct comparison *comparison)
{
	char *text = NULL;
	size_t size;
	FILE *out = must(open_memstream(&text, &size));

	for (char **word = comparison->run.program; *word; word++)
		put_word(out, *word, word == comparison->run.program);
	fclose(out);
	return printable(must(text));
}

const char *setting_words(const struct comparison *comparison)
{
	static const char *const names[] = {
		"backend", "capture", "isolation", "filter", "workers", "timing", NULL,
	};
	const char *text = "";

	for (const char *const *name = names; *name; name++) {
		char value[32];

		options_spell(&comparison->run.options, *name, value, sizeof(value));
		text = words("%s%s%s %s", text, *text ? ", " : "", *name, value);
	}
	return text;
}

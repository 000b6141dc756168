// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Feeds a file to the analysis, and says where the result falls short. */
#include <inttypes.h>

#include "attempts.h"
#include "report.h"
#include "source.h"
#include "words.h"

struct loader {
	struct report *report;
	struct attempts *attempts;
};

static void on_event(void *context, uint32_t process, uint32_t thread,
		     const struct recorded_event *record)
{
	const struct loader *loader = context;

	attempts_event(loader->attempts, process, thread, record);
}

static void on_mapping(void *context, uint32_t process, const struct recorded_mapping *mapping)
{
	const struct loader *loader = context;

	symbols_map(&loader->report->symbols, process, mapping);
}

static void on_lost(void *context, uint64_t count)
{
	const struct loader *loader = context;

	loader->report->lost += count;
}

static void on_setting(void *context, const char *key, const char *value)
{
	const struct loader *loader = context;
	struct setting *setting = array_add(&loader->report->settings);

	*setting = (struct setting){ printable(key), printable(value) };
}

static void warn_of_gaps(struct report *report)
{
	const struct profile *profile = &report->profile;
	struct array *warnings = &report->warnings;

	if (report->lost)
		add_words(warnings, words("%" PRIu64
					  " events were lost, so the counts are too low; record to "
					  "a faster disk, or give perf record a larger -m",
					  report->lost));
	if (profile->untimed && !report->lost && !report->damaged)
		add_words(warnings, words("%" PRIu64
					  " commits and aborts have no begin, so their work is not "
					  "known; record all of htmemu:*, from the program's start",
					  profile->untimed));
	if (profile->pruned)
		add_words(warnings,
			  "too many lines were contended to keep them all; the totals are "
			  "exact, but the figures of cold lines and variables are too low");
	if (report->timeline.best.spans.count < report->timeline.attempts)
		add_words(warnings,
			  words("the timeline has only the most wasteful stretch, %zu of %" PRIu64
				" attempts; --timeline sets how many",
				report->timeline.best.spans.count, report->timeline.attempts));
	if (!profile->threads && !report->damaged)
		add_words(warnings, words("%s holds no events; the program began no transaction, "
					  "or does not use libhtmemu",
					  report->path));
}

const char *report_load(struct report *report, const char *path, size_t top, size_t attempts)
{
	struct loader loader = { .report = report };
	const struct sink sink = { &loader, on_event, on_mapping, on_lost, on_setting };
	struct source_info info;
	int ret;

	*report = (struct report){ .path = printable(path),
				   .top = top,
				   .settings = ARRAY_OF(struct setting),
				   .warnings = ARRAY_OF(const char *) };
	profile_init(&report->profile);
	timeline_init(&report->timeline, attempts);
	symbols_init(&report->symbols, &report->warnings);
	loader.attempts = attempts_create(&report->profile, &report->timeline);
	ret = source_read(path, &sink, &info);
	attempts_finish(loader.attempts);
	if (ret)
		return words("%s %s", report->path, info.problem);

	report->ticks_per_second = info.ticks_per_second;
	report->damaged = *info.problem;
	if (report->damaged)
		add_words(&report->warnings, words("%s %s", report->path, info.problem));
	warn_of_gaps(report);
	report_rank(report);
	return NULL;
}

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Reads a file of events: a recording, or a perf.data with htmemu:* tracepoints in it. */
#ifndef HTMEMU_REPORT_SOURCE_H
#define HTMEMU_REPORT_SOURCE_H

#include <stdint.h>

#include "trace/recording.h"

/* What a callback is given lasts until it returns. Only @setting may be NULL. */
struct sink {
	void *context;
	/* Events of all threads come oldest first, whole, and through event_normalize(). */
	void (*event)(void *context, uint32_t process, uint32_t thread,
		      const struct recorded_event *record);
	/* May follow the events that need it. Of two that overlap, the later one counts. */
	void (*mapping)(void *context, uint32_t process, const struct recorded_mapping *mapping);
	void (*lost)(void *context, uint64_t count);
	void (*setting)(void *context, const char *key, const char *value);
};

struct source_info {
	uint64_t ticks_per_second;
	char problem[512]; /* a cause and a cure, to follow the file's name; or empty */
};

/*
 * Returns 0, or a negative errno value with a problem in @info. A file that is truncated or damaged
 * part of the way gives 0 and a problem, after all that came before the damage.
 */
int source_read(const char *path, const struct sink *sink, struct source_info *info);

#endif

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* A recording, analysed and ranked, and the ways to write it out. */
#ifndef HTMEMU_REPORT_REPORT_H
#define HTMEMU_REPORT_REPORT_H

#include <stdio.h>

#include "json.h"
#include "profile.h"
#include "symbols.h"
#include "timeline.h"

struct setting {
	const char *key, *value;
};

/* What a line or a variable cost, in all and by the kind of sharing. */
struct verdict {
	struct cost cost, by_sharing[NR_SHARINGS];
	enum htmemu_sharing sharing; /* the dearest known kind */
};

struct hot_line {
	struct verdict verdict;
	const struct pair *pairs; /* dearest first */
	size_t nr_pairs;
};

struct hot_variable {
	struct place origin;
	struct variable variable;
	struct verdict verdict;
	uint64_t lines;
	const struct hot_line *last_line; /* the latest that @lines counts */
};

/* It is built once, and lasts until the command exits. Its strings are printable. */
struct report {
	const char *path;
	size_t top; /* rows to show of each table */
	uint64_t ticks_per_second;
	uint64_t lost;
	bool damaged; /* only a part of the file could be read */
	struct array settings, warnings;
	struct profile profile;
	struct timeline timeline;
	struct symbols symbols;
	struct array lines, variables, sites, stops; /* dearest first */
};

/* load.c. Returns NULL, or why the file is of no use. @attempts limits the timeline. */
const char *report_load(struct report *report, const char *path, size_t top, size_t attempts);

/* rank.c */
void report_rank(struct report *report);
/* The variable that one party of @pair used. False if its bytes are not known. */
bool party_variable(struct report *report, const struct hot_line *line, const struct pair *pair,
		    enum role role, struct variable *variable);
/* The variable that was asked for in the dearest pair. */
struct variable line_variable(struct report *report, const struct hot_line *line);
/* Names the variable to blame for an abort; NULL if there is none. */
const char *span_variable(struct report *report, const struct span *span);

void write_text(struct report *report, FILE *out);
void write_json(struct report *report, FILE *out);
void write_html(struct report *report, FILE *out);
void write_chrome(struct report *report, FILE *out);

static inline size_t shown(const struct report *report, size_t count)
{
	return MIN(count, report->top);
}

static inline double nanoseconds(const struct report *report, uint64_t ticks)
{
	return (double)ticks * (1e9 / (double)report->ticks_per_second);
}

static inline void put_time(const struct report *report, struct json *json, const char *key,
			    uint64_t ticks)
{
	json_real(json, key, nanoseconds(report, ticks), 0);
}

static inline double mean_size(const struct site *site, enum htmemu_access set)
{
	return site->commits ? (double)site->sets[set].sum / (double)site->commits : 0;
}

#endif

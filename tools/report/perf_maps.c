// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * perf records each mmap, fork and exec, out of order. A process's code is what it mapped between
 * the exec before its first event and its last event; with no such exec, also what it inherited.
 */
#include <stdlib.h>

#include "perf.h"

/* Ends the walk if reused process IDs have made a cycle. */
#define MAX_GENERATIONS 64
/* A guest's clock may be this far behind that of the host, which dates the binaries. */
#define CLOCK_SLACK_SECONDS 2

struct change {
	uint64_t time;
	struct recorded_mapping *mapping; /* NULL for an exec */
};

struct history {
	uint32_t process;
	uint32_t parent; /* 0 if the fork was not seen */
	uint64_t fork_time, first_event, last_event;
	bool has_events;
	struct array changes;
};

struct table histories_create(void)
{
	return TABLE_OF(struct history, process);
}

static struct change *add_change(struct table *histories, uint32_t process, uint64_t time)
{
	struct history *history = table_get(histories, &process);
	struct change *change;

	history->changes.item_size = sizeof(*change);
	change = array_add(&history->changes);
	change->time = time;
	return change;
}

void history_mmap(struct table *histories, uint32_t process, uint64_t time,
		  const struct recorded_mapping *mapping, const char *path)
{
	size_t size = strlen(path) + 1;
	struct recorded_mapping *copy = must(malloc(sizeof(*copy) + size));

	memcpy(copy, mapping, sizeof(*copy));
	memcpy(copy->path, path, size);
	add_change(histories, process, time)->mapping = copy;
}

void history_exec(struct table *histories, uint32_t process, uint64_t time)
{
	add_change(histories, process, time);
}

void history_fork(struct table *histories, uint32_t process, uint64_t time, uint32_t parent)
{
	struct history *history = table_get(histories, &process);

	history->parent = parent;
	history->fork_time = time;
}

void history_event(struct table *histories, uint32_t process, uint64_t time)
{
	struct history *history = table_get(histories, &process);

	history->first_event = history->has_events ? MIN(history->first_event, time) : time;
	history->last_event = MAX(history->last_event, time);
	history->has_events = true;
}

/* perf notes neither size nor time, but a file that is newer than perf.data has changed. */
static void date_mapping(struct recorded_mapping *mapping, const struct reader *reader)
{
	struct stat now;

	if (stat(mapping->path, &now))
		return;
	mapping->file_size = now.st_size;
	mapping->file_time = MIN(now.st_mtime, reader->stat.st_mtime + CLOCK_SLACK_SECONDS);
}

struct walk {
	const struct table *histories;
	const struct reader *reader;
	uint32_t process;
};

static void give_mappings(const struct walk *walk, const struct history *history, uint64_t first,
			  uint64_t last, unsigned int generation)
{
	const struct history *parent = table_find(walk->histories, &history->parent);
	const struct change *changes = history->changes.items;
	const struct sink *sink = walk->reader->sink;
	size_t start = 0;

	for (size_t i = 0; i < history->changes.count && changes[i].time <= first; i++) {
		if (!changes[i].mapping)
			start = i + 1;
	}
	if (!start && history->parent && parent && generation < MAX_GENERATIONS)
		give_mappings(walk, parent, history->fork_time, history->fork_time, generation + 1);
	for (size_t i = start; i < history->changes.count && changes[i].time <= last; i++) {
		if (!changes[i].mapping)
			continue;
		date_mapping(changes[i].mapping, walk->reader);
		sink->mapping(sink->context, walk->process, changes[i].mapping);
	}
}

static int by_time(const void *left, const void *right)
{
	const struct change *a = left, *b = right;

	return COMPARE(a->time, b->time) ?: COMPARE(!!a->mapping, !!b->mapping);
}

static void free_history(struct history *history)
{
	struct change *changes = history->changes.items;

	for (size_t i = 0; i < history->changes.count; i++)
		free(changes[i].mapping);
	array_free(&history->changes);
}

void histories_finish(struct table *histories, const struct reader *reader)
{
	struct history *all = histories->array.items;
	size_t count = histories->array.count;

	for (size_t i = 0; i < count; i++)
		array_sort(&all[i].changes, by_time);
	for (size_t i = 0; i < count; i++) {
		struct walk walk = { histories, reader, all[i].process };

		if (all[i].has_events)
			give_mappings(&walk, &all[i], all[i].first_event, all[i].last_event, 0);
	}
	for (size_t i = 0; i < count; i++)
		free_history(&all[i]);
	table_free(histories);
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Copies what a perf.data holds into a recording. */
#include <err.h>
#include <limits.h>
#include <string.h>

#include "../report/source.h"
#include "record.h"

#define BATCH_WORDS 8192
/* Threads take turns in perf's order, and would otherwise get a chunk for every few events. */
#define NR_BATCHES 64

struct batch {
	struct chunk_header header;
	uint64_t words[BATCH_WORDS];
};

static struct batch batches[NR_BATCHES];

static void flush(struct recording *recording, struct batch *batch)
{
	if (batch->header.size)
		recording_add(recording, batch->header, batch->words);
	batch->header.size = 0;
}

static void take_event(void *recording, uint32_t process, uint32_t thread,
		       const struct recorded_event *record)
{
	size_t size = sizeof(record->time) + record->event.size;
	struct batch *batch = &batches[thread % NR_BATCHES];

	if (batch->header.process != process || batch->header.thread != thread ||
	    batch->header.size + size > sizeof(batch->words))
		flush(recording, batch);
	memcpy((char *)batch->words + batch->header.size, record, size);
	batch->header = (struct chunk_header){ CHUNK_EVENTS, batch->header.size + size, process,
					       thread };
}

static void take_mapping(void *recording, uint32_t process, const struct recorded_mapping *mapping)
{
	uint64_t words[(sizeof(*mapping) + PATH_MAX) / sizeof(uint64_t)] = { 0 };
	size_t size = sizeof(*mapping) + strnlen(mapping->path, PATH_MAX - 1);
	const struct chunk_header header = {
		.kind = CHUNK_MAPPING,
		.size = (size / sizeof(*words) + 1) * sizeof(*words),
		.process = process,
	};

	memcpy(words, mapping, size);
	recording_add(recording, header, words);
}

static void take_loss(void *recording, uint64_t count)
{
	recording_lose(recording, count);
}

bool recording_import(struct recording *recording, const char *path)
{
	const struct sink sink = {
		.context = recording,
		.event = take_event,
		.mapping = take_mapping,
		.lost = take_loss,
	};
	struct source_info info;

	source_read(path, &sink, &info);
	for (struct batch *batch = batches; batch < batches + NR_BATCHES; batch++)
		flush(recording, batch);
	if (*info.problem)
		warnx("perf's output %s", info.problem);
	return !*info.problem;
}

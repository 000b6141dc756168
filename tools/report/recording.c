// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Reads the format that `htmemu record` writes. Events are only located at first, and merged after. */
#include <errno.h>
#include <stdlib.h>

#include "runs.h"

#define MIN_TICKS_PER_SECOND 1000

/* Each of these returns what is wrong with the chunk, or NULL. */

static const char *note_events(struct array *runs, const struct chunk_header *chunk,
			       uint64_t offset, struct cursor *body)
{
	struct run run = { .offset = offset, .process = chunk->process, .thread = chunk->thread };
	size_t size = body->left;
	struct recorded_event record;

	while (take_event(body, &record)) {
		if (!run.size)
			run.time = record.time;
		run.size = size - body->left;
	}
	if (run.size)
		*(struct run *)array_add(runs) = run;
	return run.size == size ? NULL : "an event has an impossible size";
}

static const char *read_mapping(const struct sink *sink, const struct chunk_header *chunk,
				struct cursor *body)
{
	const void *mapping = take(body, sizeof(struct recorded_mapping)).at;

	take_string(body);
	if (body->overrun)
		return "a mapping's path has no end";
	sink->mapping(sink->context, chunk->process, mapping);
	return NULL;
}

static const char *read_lost(const struct sink *sink, struct cursor *body)
{
	uint64_t count = take_number(body, 8);

	if (body->overrun)
		return "a count of lost events is missing";
	sink->lost(sink->context, count);
	return NULL;
}

static const char *read_settings(const struct sink *sink, struct cursor *body)
{
	while (body->left && *body->at) {
		const char *key = take_string(body);
		const char *value = take_string(body);

		if (body->overrun)
			return "a setting has no end";
		if (sink->setting)
			sink->setting(sink->context, key, value);
	}
	return NULL;
}

static const char *read_chunk(const struct sink *sink, const struct chunk_header *chunk,
			      struct cursor *body)
{
	switch (chunk->kind) {
	case CHUNK_MAPPING:
		return read_mapping(sink, chunk, body);
	case CHUNK_LOST:
		return read_lost(sink, body);
	case CHUNK_SETTINGS:
		return read_settings(sink, body);
	}
	return NULL;
}

static int read_chunks(struct reader *reader, uint64_t offset, char *buffer, struct array *runs)
{
	struct chunk_header chunk;
	bool ended = false;

	for (; reader_get(reader, &chunk, sizeof(chunk)); offset += sizeof(chunk) + chunk.size) {
		struct cursor body = { .at = buffer };
		const char *damage;
		bool whole;

		if (!chunk.kind || chunk.size > MAX_CHUNK_SIZE || chunk.size % 8)
			return reader_corrupt(reader, offset, "a chunk has an impossible header");
		body.left = fread(buffer, 1, chunk.size, reader->file);
		whole = body.left == chunk.size;
		if (chunk.kind == CHUNK_EVENTS)
			damage = note_events(runs, &chunk, offset + sizeof(chunk), &body);
		else
			damage = read_chunk(reader->sink, &chunk, &body);
		if (!whole)
			return reader_truncated(reader, reader->stat.st_size);
		if (damage)
			return reader_corrupt(reader, offset, damage);
		ended = chunk.kind == CHUNK_END;
	}
	if (!ended || offset != (uint64_t)reader->stat.st_size)
		return reader_truncated(reader, reader->stat.st_size);
	return 0;
}

int read_recording(struct reader *reader)
{
	struct array runs = ARRAY_OF(struct run);
	struct recording_header header;
	char *buffer;
	int ret;

	if (!reader_get(reader, &header, sizeof(header)))
		return reader_problem(reader, -ENODATA, "is truncated in its header; record again");
	if (header.version > RECORDING_VERSION)
		return reader_problem(reader, -EPROTO,
				      "has format version %u, and this htmemu reads up to %u; "
				      "use the newer htmemu that recorded it",
				      header.version, RECORDING_VERSION);
	if (!header.version || header.size < sizeof(header) || header.size > MAX_CHUNK_SIZE ||
	    header.ticks_per_second < MIN_TICKS_PER_SECOND ||
	    fseek(reader->file, header.size, SEEK_SET))
		return reader_problem(reader, -EINVAL, "has a corrupt header; record again");

	reader->info->ticks_per_second = header.ticks_per_second;
	buffer = must(malloc(MAX_CHUNK_SIZE));
	ret = read_chunks(reader, header.size, buffer, &runs);
	free(buffer);
	runs_merge(&runs, reader);
	array_free(&runs);
	return ret;
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Matches the fields in tracefs's "format" files with those of struct htmemu_event, by name. */
#include <stdlib.h>

#include "names.h"
#include "perf.h"

#define TRACING_MAGIC "\027\010Dtracing"
#define COMMON_FIELDS_SIZE 8

#define FIELD(name)                                              \
	{                                                        \
#name, offsetof(struct htmemu_event, name),      \
			sizeof(((struct htmemu_event *)0)->name) \
	}

static const struct field {
	const char *name;
	uint16_t offset, size;
} fields[] = {
	FIELD(cause),  FIELD(depth),	   FIELD(txn),	   FIELD(parent),   FIELD(ip),
	FIELD(reads),  FIELD(writes),	   FIELD(other),   FIELD(other_ip), FIELD(address),
	FIELD(bytes),  FIELD(other_bytes), FIELD(block),   FIELD(block_ip), FIELD(other_thread),
	FIELD(access), FIELD(sharing),	   { NULL, 0, 0 },
};

static const struct field *field_named(const char *name)
{
	for (const struct field *field = fields; field->name; field++) {
		if (!strcmp(field->name, name))
			return field;
	}
	return NULL;
}

/* For example "field:__u64 txn; offset:8; size:8; signed:0;". */
static void parse_field(struct tracepoint *tracepoint, const char *line)
{
	const struct field *field;
	char declaration[128];
	uint16_t offset, size;
	const char *space;

	if (sscanf(line, " field:%127[^;]; offset:%hu; size:%hu", declaration, &offset, &size) != 3)
		return;
	space = strrchr(declaration, ' ');
	field = space ? field_named(space + 1) : NULL;
	if (field && tracepoint->nr_fields < MAX_FIELDS)
		tracepoint->fields[tracepoint->nr_fields++] =
			(struct field_copy){ offset, field->offset, MIN(size, field->size) };
}

static void parse_format(struct tracepoint *tracepoints, struct cursor format)
{
	char *text = must(strndup(format.at, format.left)), *rest = text, name[32] = "";
	struct tracepoint tracepoint = { 0 };

	for (char *line; (line = strsep(&rest, "\n"));) {
		if (!strncmp(line, "ID: ", 4))
			tracepoint.id = strtoull(line + 4, NULL, 10);
		else if (sscanf(line, "name: %31s", name) != 1)
			parse_field(&tracepoint, line);
	}
	for (int type = 0; type < HTMEMU_NR_EVENTS; type++) {
		if (!strcmp(name, event_names[type]))
			tracepoints[type] = tracepoint;
	}
	free(text);
}

static struct cursor take_file(struct cursor *data)
{
	return take(data, take_number(data, 8));
}

static void parse_system(struct tracepoint *tracepoints, struct cursor *data, const char *system)
{
	for (uint32_t left = take_number(data, 4); left && !data->overrun; left--) {
		struct cursor format = take_file(data);

		if (!strcmp(system, "htmemu"))
			parse_format(tracepoints, format);
	}
}

void tracepoints_from_file(struct tracepoint *tracepoints, struct cursor data)
{
	/* The version follows the magic, and ends the string. */
	if (strncmp(take_string(&data), TRACING_MAGIC, strlen(TRACING_MAGIC)) != 0)
		return;
	take(&data, 1 + 1 + 4); /* byte order, sizeof(long), page size */
	for (int i = 0; i < 2; i++) { /* header_page, header_event */
		take_string(&data);
		take_file(&data);
	}
	parse_system(tracepoints, &data, "ftrace");
	for (uint32_t left = take_number(&data, 4); left && !data.overrun; left--)
		parse_system(tracepoints, &data, take_string(&data));
}

static void lay_out(struct tracepoint *tracepoint, const char *names)
{
	size_t offset = COMMON_FIELDS_SIZE;

	for (char *rest = strdupa(names); rest;) {
		const struct field *field = field_named(strsep(&rest, " "));

		offset = roundup(offset, field->size);
		tracepoint->fields[tracepoint->nr_fields++] =
			(struct field_copy){ offset, field->offset, field->size };
		offset += field->size;
	}
	/* perf pads the data so that it ends on a word, counting the 4 bytes that give its size. */
	tracepoint->raw_size = roundup(offset, 8) + 4;
}

/* These follow kmod/tracepoints.h. */
#define TXN "txn parent ip depth"
#define SETS " reads writes"
#define LINE " access address bytes"
#define PARTY " other other_ip other_bytes block block_ip other_thread sharing"

void tracepoints_assume(struct tracepoint *tracepoints, uint64_t last_id)
{
	static const char *const layouts[HTMEMU_NR_EVENTS] = {
		[HTMEMU_EVENT_BEGIN] = TXN,
		[HTMEMU_EVENT_COMMIT] = TXN SETS,
		[HTMEMU_EVENT_ABORT] = TXN " cause" SETS " other other_ip",
		[HTMEMU_EVENT_CONFLICT] = TXN SETS LINE PARTY,
		[HTMEMU_EVENT_NACK] = TXN SETS LINE PARTY,
		[HTMEMU_EVENT_FAULT] = TXN LINE,
		[HTMEMU_EVENT_IRREVOCABLE] = TXN " cause" SETS,
	};

	for (int type = 0; type < HTMEMU_NR_EVENTS; type++) {
		tracepoints[type] = (struct tracepoint){ .id = last_id - type };
		lay_out(&tracepoints[type], layouts[type]);
	}
	tracepoints[HTMEMU_EVENT_ABORT].has_grown = true;
}

bool tracepoint_decode(const struct tracepoint *tracepoint, struct cursor raw,
		       struct htmemu_event *event)
{
	bool is_older = tracepoint->has_grown &&
			raw.left + sizeof(uint64_t) == tracepoint->raw_size;

	if (tracepoint->raw_size && raw.left != tracepoint->raw_size && !is_older)
		return false;
	for (unsigned int i = 0; i < tracepoint->nr_fields - is_older; i++) {
		const struct field_copy *field = &tracepoint->fields[i];

		if ((size_t)field->from + field->size > raw.left)
			return false;
		memcpy((char *)event + field->to, raw.at + field->from, field->size);
	}
	return true;
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Matches the fields in tracefs's "format" files with those of struct htmemu_event, by name. */
#include <stdlib.h>

#include "names.h"
#include "perf.h"

#define TRACING_MAGIC "\027\010Dtracing"
#define MAX_FORMAT_SIZE 16384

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

/* For example "field:__u64 txn; offset:8; size:8; signed:0;". */
static void parse_field(struct tracepoint *tracepoint, const char *line)
{
	char declaration[128];
	const char *name;
	uint16_t offset, size;

	if (sscanf(line, " field:%127[^;]; offset:%hu; size:%hu", declaration, &offset, &size) != 3)
		return;
	name = strrchr(declaration, ' ');
	for (const struct field *field = fields; name && field->name; field++) {
		if (!strcmp(field->name, name + 1) && tracepoint->nr_fields < MAX_FIELDS)
			tracepoint->fields[tracepoint->nr_fields++] = (struct field_copy){
				offset, field->offset, MIN(size, field->size)
			};
	}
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

void tracepoints_from_kernel(struct tracepoint *tracepoints)
{
	for (int type = 0; type < HTMEMU_NR_EVENTS; type++) {
		char path[128], text[MAX_FORMAT_SIZE];
		struct cursor format = { .at = text };
		FILE *file;

		snprintf(path, sizeof(path), "/sys/kernel/tracing/events/htmemu/%s/format",
			 event_names[type]);
		file = fopen(path, "re");
		if (!file)
			return;
		format.left = fread(text, 1, sizeof(text), file);
		fclose(file);
		parse_format(tracepoints, format);
	}
}

bool tracepoint_decode(const struct tracepoint *tracepoint, struct cursor raw,
		       struct htmemu_event *event)
{
	for (unsigned int i = 0; i < tracepoint->nr_fields; i++) {
		const struct field_copy *field = &tracepoint->fields[i];

		if ((size_t)field->from + field->size > raw.left)
			return false;
		memcpy((char *)event + field->to, raw.at + field->from, field->size);
	}
	return true;
}

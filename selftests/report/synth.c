// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Turns a script on standard input into a recording on standard output, a chunk for each line. A
 * tick is a nanosecond.
 *
 *	TYPE time=N [thread=N] [process=N] [FIELD=N...]		an event; TYPE may be a number
 *	map PROCESS START SIZE OFFSET PATH			notes the file as it is now
 *	set KEY VALUE
 *	lost COUNT
 *	chunk KIND						one with 8 bytes of zeros
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "libuser/trace/recording.h"

struct item {
	struct recorded_event record;
	uint64_t later_field;
	uint32_t process, thread;
};

#define FIELD_AT(name, member)                                                           \
	{                                                                                \
#name, offsetof(struct item, member), sizeof(((struct item *)0)->member) \
	}
#define FIELD(name) FIELD_AT(name, record.event.name)

static const struct field {
	const char *name;
	size_t offset, size;
} fields[] = {
	FIELD_AT(time, record.time),
	FIELD_AT(process, process),
	FIELD_AT(thread, thread),
	FIELD(size),
	FIELD(cause),
	FIELD(depth),
	FIELD(txn),
	FIELD(parent),
	FIELD(ip),
	FIELD(reads),
	FIELD(writes),
	FIELD(other),
	FIELD(other_ip),
	FIELD(address),
	FIELD(bytes),
	FIELD(other_bytes),
	FIELD(block),
	FIELD(block_ip),
	FIELD(other_thread),
	FIELD(access),
	FIELD(sharing),
	{ NULL, 0, 0 },
};

static void put_chunk(struct chunk_header header, const void *body, size_t size)
{
	static const char zeros[8];

	header.size = (size + 7) & ~7UL;
	fwrite(&header, sizeof(header), 1, stdout);
	fwrite(body, 1, size, stdout);
	fwrite(zeros, 1, header.size - size, stdout);
}

static uint64_t next_number(char **rest)
{
	return strtoull(strsep(rest, " "), NULL, 0);
}

static void set_field(struct item *item, char *assignment)
{
	const char *name = strsep(&assignment, "=");
	const struct field *field = fields;
	uint64_t value;

	while (field->name && strcmp(field->name, name) != 0)
		field++;
	if (!field->name || !assignment)
		errx(1, "bad field '%s'", name);
	value = next_number(&assignment);
	memcpy((char *)item + field->offset, &value, field->size);
}

static uint8_t type_of(const char *word)
{
	static const char *const types[HTMEMU_NR_EVENTS] = {
		"begin", "commit", "abort", "conflict", "nack", "fault", "irrevocable",
	};

	for (int type = 0; type < HTMEMU_NR_EVENTS; type++) {
		if (!strcmp(word, types[type]))
			return type;
	}
	return strtoul(word, NULL, 0);
}

static void put_event(const char *type, char *rest)
{
	struct item item = { .process = 1, .thread = 1 };
	struct htmemu_event *event = &item.record.event;

	event->type = type_of(type);
	event->size = event->type <= HTMEMU_EVENT_COMMIT ? SHORT_EVENT_SIZE : sizeof(*event);
	event->depth = 1;
	while (rest)
		set_field(&item, strsep(&rest, " "));
	if (event->size > sizeof(*event) + sizeof(item.later_field))
		errx(1, "an event of %u bytes is too large", event->size);
	put_chunk((struct chunk_header){ CHUNK_EVENTS, 0, item.process, item.thread }, &item,
		  sizeof(item.record.time) + event->size);
}

static void put_mapping(char *rest)
{
	struct recorded_mapping *mapping = calloc(1, sizeof(*mapping) + strlen(rest) + 1);
	uint32_t process = next_number(&rest);
	struct stat status = { 0 };

	mapping->start = next_number(&rest);
	mapping->size = next_number(&rest);
	mapping->offset = next_number(&rest);
	stat(rest, &status);
	mapping->file_size = status.st_size;
	mapping->file_time = status.st_mtime;
	memcpy(mapping->path, rest, strlen(rest) + 1);
	put_chunk((struct chunk_header){ .kind = CHUNK_MAPPING, .process = process }, mapping,
		  sizeof(*mapping) + strlen(rest) + 1);
	free(mapping);
}

static void put_setting(char *pair)
{
	size_t size = strlen(pair) + 1;

	*strchrnul(pair, ' ') = '\0';
	put_chunk((struct chunk_header){ .kind = CHUNK_SETTINGS }, pair, size);
}

static void put_line(char *rest)
{
	const char *word = strsep(&rest, " ");

	if (!rest)
		errx(1, "'%s' lacks its arguments", word);
	if (!strcmp(word, "map"))
		put_mapping(rest);
	else if (!strcmp(word, "set"))
		put_setting(rest);
	else if (!strcmp(word, "lost"))
		put_chunk((struct chunk_header){ .kind = CHUNK_LOST },
			  &(uint64_t){ next_number(&rest) }, 8);
	else if (!strcmp(word, "chunk"))
		put_chunk((struct chunk_header){ .kind = next_number(&rest) }, &(uint64_t){ 0 }, 8);
	else
		put_event(word, rest);
}

int main(void)
{
	struct recording_header header = { RECORDING_MAGIC, RECORDING_VERSION, sizeof(header),
					   1000000000 };
	char line[8192];

	fwrite(&header, sizeof(header), 1, stdout);
	while (fgets(line, sizeof(line), stdin)) {
		*strchrnul(line, '\n') = '\0';
		put_line(line);
	}
	put_chunk((struct chunk_header){ .kind = CHUNK_END }, "", 0);
	return fclose(stdout) != 0;
}

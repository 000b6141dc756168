/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The file that `htmemu record` writes: a header, then chunks. docs/recording.md is the manual.
 * Numbers are little-endian. A reader skips kinds of chunk that it does not know.
 */
#ifndef HTMEMU_RECORDING_H
#define HTMEMU_RECORDING_H

#include <stddef.h>
#include <stdint.h>

#include <linux/htmemu.h>

#define RECORDING_MAGIC "HTMEMU\r\n"
#define RECORDING_VERSION 1
#define MAX_CHUNK_SIZE (1 << 20)

struct recording_header {
	char magic[8];
	uint32_t version;
	uint32_t size; /* the first chunk's offset */
	uint64_t ticks_per_second;
};

enum chunk_kind {
	/* Records of one thread, oldest first. Different threads' chunks come in any order. */
	CHUNK_EVENTS = 1,
	/* One struct recorded_mapping. It may follow the events that need it, and be repeated. */
	CHUNK_MAPPING,
	/* A uint64_t: this many events were lost. */
	CHUNK_LOST,
	/* Pairs of strings that end in NUL, a key and its value: "command", then the options. */
	CHUNK_SETTINGS,
	/* Empty. A file that does not end with it is truncated. */
	CHUNK_END,
};

struct chunk_header {
	uint32_t kind; /* enum chunk_kind */
	uint32_t size; /* of what follows; a multiple of 8, and at most MAX_CHUNK_SIZE */
	uint32_t process;
	uint32_t thread;
};

/* Only the first @event.size bytes of the event are stored. The rest are 0. */
struct recorded_event {
	uint64_t time; /* in ticks */
	struct htmemu_event event;
};

#define SHORT_EVENT_SIZE offsetof(struct htmemu_event, other)

/* Executable code. Where the same file's data lies follows from its program headers. */
struct recorded_mapping {
	uint64_t start;
	uint64_t size;
	uint64_t offset; /* in the file */
	uint64_t file_size; /* with @file_time, shows a file that has changed since; 0 if unknown */
	int64_t file_time; /* its modification time, in seconds */
	char path[]; /* ends in NUL */
};

#endif

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What the readers of the two formats share. */
#ifndef HTMEMU_REPORT_READER_H
#define HTMEMU_REPORT_READER_H

#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "source.h"

struct reader {
	FILE *file;
	struct stat stat;
	const struct sink *sink;
	struct source_info *info;
};

/* Bytes that are yet to be parsed. Reading past them gives zeros, and sets @overrun. */
struct cursor {
	const char *at;
	size_t left;
	bool overrun;
};

int read_recording(struct reader *reader);
int read_perf_data(struct reader *reader);

/* Notes a problem, unless there is one already, and returns @ret. */
__attribute__((format(printf, 3, 4))) int reader_problem(struct reader *reader, int ret,
							 const char *format, ...);
/* These note that the file is of no use from @offset on, and return 0. */
int reader_truncated(struct reader *reader, uint64_t offset);
int reader_corrupt(struct reader *reader, uint64_t offset, const char *what);

static inline bool reader_get(struct reader *reader, void *buffer, size_t size)
{
	return fread_unlocked(buffer, 1, size, reader->file) == size;
}

static inline struct cursor take(struct cursor *cursor, uint64_t size)
{
	struct cursor part = { .at = cursor->at, .left = size };

	if (size > cursor->left) {
		cursor->left = 0;
		cursor->overrun = true;
		return *cursor;
	}
	cursor->at += size;
	cursor->left -= size;
	return part;
}

/* @size is at most 8. */
static inline uint64_t take_number(struct cursor *cursor, size_t size)
{
	struct cursor part = take(cursor, size);
	uint64_t value = 0;

	if (!part.overrun)
		memcpy(&value, part.at, size);
	return value;
}

static inline const char *take_string(struct cursor *cursor)
{
	struct cursor part = take(cursor, strnlen(cursor->at, cursor->left) + 1);

	return part.overrun ? "" : part.at;
}

#endif

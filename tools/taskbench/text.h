/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* A file as lines of fields, whichever editor, shell or spreadsheet saved it. */
#ifndef TASKBENCH_TEXT_H
#define TASKBENCH_TEXT_H

#include <stdio.h>

#include "taskbench.h"

/* Neither limits a comment. */
#define MAX_LINE 1000
#define MAX_FIELDS 8

enum encoding {
	ENCODING_BYTES,
	ENCODING_UTF16_LE,
	ENCODING_UTF16_BE,
};

struct text {
	const char *name;
	FILE *file;
	enum encoding encoding;
	unsigned char start[8]; /* read ahead, to tell what kind of file it is */
	size_t start_length, start_used;
	bool after_cr;
	bool says_undirected; /* in a comment, as SNAP's files do */

	uint64_t line_number;
	char line[MAX_LINE + 1];
	size_t nr_fields; /* may be more than are kept */
	const char *fields[MAX_FIELDS];
};

void open_text(struct text *text, const char *path);
void close_text(struct text *text);
/* Moves to the next line that is neither blank nor a comment. False at the end. */
bool next_line(struct text *text);

/* Exits with a message that names the current line. */
void refuse(const struct text *text, const char *format, ...) PRINTF(2, 3) NORETURN;
/* Refuses a field that is not a whole number. @what names it. */
uint64_t number_in(const struct text *text, size_t field, const char *what);
uint32_t weight_in(const struct text *text, size_t field);
/* In either case. */
bool has_prefix(const char *string, const char *prefix);

#endif

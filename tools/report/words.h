/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Strings for the report. All that these return last until the command exits. */
#ifndef HTMEMU_REPORT_WORDS_H
#define HTMEMU_REPORT_WORDS_H

#include <stdint.h>

#include "table.h"

__attribute__((format(printf, 1, 2))) const char *words(const char *format, ...);

/*
 * Every name from a recording or a binary goes through this. It spells as \xNN each byte that is
 * not UTF-8, that a terminal would obey, or that would reorder the text around it.
 */
const char *printable(const char *text);

/* For example "1.25 ms". */
const char *duration_words(double nanoseconds);
/* The bits of @bytes as ranges, for example "0-7,16-23". */
const char *byte_words(uint64_t bytes);

/* @list is an array of strings. */
static inline void add_words(struct array *list, const char *text)
{
	*(const char **)array_add(list) = text;
}

#endif

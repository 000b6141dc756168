// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "words.h"

const char *words(const char *format, ...)
{
	va_list args;
	char *text;

	va_start(args, format);
	if (vasprintf(&text, format, args) < 0)
		text = NULL;
	va_end(args);
	return must(text);
}

/* Returns the length of the character at @text, or 0 if it is not UTF-8. */
static size_t decode(const unsigned char *text, uint32_t *code)
{
	static const uint32_t lowest[] = { [2] = 0x80, [3] = 0x800, [4] = 0x10000 };
	size_t length = __builtin_clz(~((uint32_t)*text << 24));

	*code = *text & 0x7f >> length;
	if (!length)
		return 1;
	if (length == 1 || length > 4)
		return 0;
	for (size_t i = 1; i < length; i++) {
		if ((text[i] & 0xc0) != 0x80)
			return 0;
		*code = *code << 6 | (text[i] & 0x3f);
	}
	if (*code < lowest[length] || *code > 0x10ffff || (*code >= 0xd800 && *code <= 0xdfff))
		return 0;
	return length;
}

/* C0 and C1 controls, line and paragraph separators, and bidirectional overrides and isolates. */
static bool is_control(uint32_t code)
{
	return code < 0x20 || (code >= 0x7f && code <= 0x9f) ||
	       (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
}

const char *printable(const char *text)
{
	char *result = must(malloc(strlen(text) * strlen("\\xNN") + 1)), *end = result;

	while (*text) {
		uint32_t code;
		size_t length = decode((const unsigned char *)text, &code);

		if (length && !is_control(code)) {
			end = mempcpy(end, text, length);
			text += length;
		} else {
			end += sprintf(end, "\\x%02x", (unsigned char)*text++);
		}
	}
	*end = '\0';
	return result;
}

const char *duration_words(double nanoseconds)
{
	static const char *const units[] = { "ns", "us", "ms", "s" };
	double value = nanoseconds;
	size_t unit = 0;

	for (; value >= 999.5 && unit + 1 < sizeof(units) / sizeof(*units); unit++)
		value /= 1000;
	return words("%.*f %s", unit ? (value < 9.995) + (value < 99.95) : 0, value, units[unit]);
}

const char *byte_words(uint64_t bytes)
{
	char text[64 * sizeof("63,")] = "", *end = text;

	while (bytes) {
		int first = __builtin_ctzll(bytes), last = first;

		while (last < 63 && bytes >> (last + 1) & 1)
			last++;
		end += sprintf(end, "%s%d", end == text ? "" : ",", first);
		if (last > first)
			end += sprintf(end, "-%d", last);
		bytes &= ~1ULL << last;
	}
	return words("%s", text);
}

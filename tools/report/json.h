/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Writes JSON. A key is NULL in an array, and at the top. All strings must be printable(). */
#ifndef HTMEMU_REPORT_JSON_H
#define HTMEMU_REPORT_JSON_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

struct json {
	FILE *out;
	unsigned int wrap_depth; /* members down to this depth get lines of their own */
	unsigned int depth;
	bool has_members;
};

/* @bracket is one of "{[", and then its partner. */
void json_open(struct json *json, const char *key, char bracket);
void json_close(struct json *json, char bracket);

/* NULL gives null. The result is also safe inside an HTML script element. */
void json_string(struct json *json, const char *key, const char *value);
void json_integer(struct json *json, const char *key, uint64_t value);
void json_real(struct json *json, const char *key, double value, int decimals);
void json_bool(struct json *json, const char *key, bool value);
/* As a string, because many readers keep only 53 bits of a number. */
void json_hex(struct json *json, const char *key, uint64_t value);

#endif

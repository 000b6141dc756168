// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include <inttypes.h>

#include "json.h"

static void quote(FILE *out, const char *text)
{
	fputc('"', out);
	for (; *text; text++) {
		if (*text == '"' || *text == '\\')
			fprintf(out, "\\%c", *text);
		else if (*text == '<' || *text == '>' || *text == '&')
			fprintf(out, "\\u%04x", *text);
		else
			fputc(*text, out);
	}
	fputc('"', out);
}

static bool wraps(const struct json *json)
{
	return json->depth && json->depth <= json->wrap_depth;
}

static void start_member(struct json *json, const char *key)
{
	if (json->has_members)
		fputc(',', json->out);
	json->has_members = true;
	if (wraps(json))
		fprintf(json->out, "\n%*s", 2 * json->depth, "");
	if (key) {
		quote(json->out, key);
		fputs(wraps(json) ? ": " : ":", json->out);
	}
}

void json_open(struct json *json, const char *key, char bracket)
{
	start_member(json, key);
	fputc(bracket, json->out);
	json->depth++;
	json->has_members = false;
}

void json_close(struct json *json, char bracket)
{
	if (wraps(json) && json->has_members)
		fprintf(json->out, "\n%*s", 2 * (json->depth - 1), "");
	fputc(bracket, json->out);
	json->has_members = true;
	if (!--json->depth)
		fputc('\n', json->out);
}

void json_string(struct json *json, const char *key, const char *value)
{
	start_member(json, key);
	if (value)
		quote(json->out, value);
	else
		fputs("null", json->out);
}

void json_integer(struct json *json, const char *key, uint64_t value)
{
	start_member(json, key);
	fprintf(json->out, "%" PRIu64, value);
}

void json_real(struct json *json, const char *key, double value, int decimals)
{
	start_member(json, key);
	fprintf(json->out, "%.*f", decimals, value);
}

void json_bool(struct json *json, const char *key, bool value)
{
	start_member(json, key);
	fputs(value ? "true" : "false", json->out);
}

void json_hex(struct json *json, const char *key, uint64_t value)
{
	start_member(json, key);
	fprintf(json->out, "\"0x%" PRIx64 "\"", value);
}

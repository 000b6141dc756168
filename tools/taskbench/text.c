// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Decodes a file, and splits it into lines and fields. */
#include <errno.h>
#include <stdarg.h>
#include <string.h>
#include <strings.h>

#include "text.h"

#define BLANKS " "
#define SEPARATORS ",;"
#define DOS_END_OF_FILE 0x1a

static const struct packing {
	const char *magic, *name, *unpacker;
} packings[] = {
	{ "\037\213", "gzip", "gunzip" },
	{ "BZh", "bzip2", "bunzip2" },
	{ "\3757zXZ", "xz", "unxz" },
	{ "PK\003\004", "zip", "unzip" },
	{ "\050\265\057\375", "zstd", "unzstd" },
};

static const char *const byte_order_marks[] = {
	[ENCODING_BYTES] = "\357\273\277",
	[ENCODING_UTF16_LE] = "\377\376",
	[ENCODING_UTF16_BE] = "\376\377",
};

void refuse(const struct text *text, const char *format, ...)
{
	char message[512];
	va_list args;

	va_start(args, format);
	vsnprintf(message, sizeof(message), format, args);
	va_end(args);
	die("%s:%" PRIu64 ": %s", text->name, text->line_number ? text->line_number : 1, message);
}

bool has_prefix(const char *string, const char *prefix)
{
	return !strncasecmp(string, prefix, strlen(prefix));
}

static bool starts_with(const struct text *text, const char *magic)
{
	return text->start_length >= strlen(magic) && !memcmp(text->start, magic, strlen(magic));
}

void open_text(struct text *text, const char *path)
{
	bool piped = !strcmp(path, "-");

	*text = (struct text){ .name = piped ? "stdin" : path,
			       .file = piped ? stdin : fopen(path, "rb") };
	if (!text->file)
		die("cannot open %s: %s", path, strerror(errno));
	text->start_length = fread(text->start, 1, sizeof(text->start), text->file);

	for (size_t i = 0; i < ARRAY_SIZE(packings); i++) {
		if (starts_with(text, packings[i].magic))
			refuse(text, "this is packed with %s; unpack it first, with %s",
			       packings[i].name, packings[i].unpacker);
	}
	for (size_t i = 0; i < ARRAY_SIZE(byte_order_marks); i++) {
		if (starts_with(text, byte_order_marks[i])) {
			text->encoding = i;
			text->start_used = strlen(byte_order_marks[i]);
		}
	}
}

void close_text(struct text *text)
{
	fclose(text->file);
}

static int next_byte(struct text *text)
{
	int byte;

	if (text->start_used < text->start_length)
		return text->start[text->start_used++];
	byte = getc_unlocked(text->file);
	if (byte == EOF && ferror(text->file))
		die("cannot read %s: %s", text->name, strerror(errno));
	return byte;
}

static int next_unit(struct text *text)
{
	int first = next_byte(text), second;

	if (text->encoding == ENCODING_BYTES || first == EOF)
		return first;
	second = next_byte(text);
	if (second == EOF)
		refuse(text, "the file ends in the middle of a character; save it again, as UTF-8");
	return text->encoding == ENCODING_UTF16_LE ? second << 8 | first : first << 8 | second;
}

/* Every kind of line ending becomes \n. Only ASCII means anything, so the rest becomes '?'. */
static int next_character(struct text *text)
{
	int unit = next_unit(text);

	if (unit == '\n' && text->after_cr)
		unit = next_unit(text);
	text->after_cr = unit == '\r';
	if (unit == '\r' || unit == '\n')
		return '\n';
	if (unit == '\t' || unit == DOS_END_OF_FILE)
		return ' ';
	return unit > '~' || (unit > 0 && unit < ' ') ? '?' : unit;
}

static bool is_spreadsheet_error(const char *line)
{
	static const char *const errors[] = { "#N/A",	 "#VALUE!", "#REF!",
					      "#DIV/0!", "#NAME?",  "#NUM!" };

	for (size_t i = 0; i < ARRAY_SIZE(errors); i++) {
		if (has_prefix(line, errors[i]))
			return true;
	}
	return false;
}

/* DIMACS's start with the word c, SNAP's with #, and those of other collections with %. */
static bool is_comment(const char *line)
{
	line += strspn(line, BLANKS "\"");
	return *line == '#' || *line == '%' || (*line == 'c' && strchr(BLANKS, line[1]));
}

static bool read_line(struct text *text)
{
	size_t length = 0;
	int character = next_character(text);

	if (character == EOF)
		return false;
	text->line_number++;
	for (; character != EOF && character != '\n'; character = next_character(text)) {
		if (!character)
			refuse(text, "a zero byte, so this is not text; save it as plain UTF-8");
		if (length < MAX_LINE)
			text->line[length++] = character;
		else if (!is_comment(text->line))
			refuse(text, "the line is over the limit of %d characters; %s", MAX_LINE,
			       "give each edge a line of its own");
	}
	text->line[length] = '\0';
	return true;
}

static void heed_comment(struct text *text)
{
	const char *words = text->line + strspn(text->line, BLANKS "\"#");

	if (is_spreadsheet_error(text->line))
		refuse(text,
		       "a spreadsheet's error stands for the vertex; correct or delete the row");
	/* Its line of sizes would pass for an edge. */
	if (has_prefix(text->line, "%%MatrixMarket"))
		refuse(text, "this is Matrix Market; delete this line and the line of sizes, %s",
		       "which leaves an edge list");
	if (has_prefix(words, "ToNodeId"))
		refuse(text, "the columns are out of order; put them as 'FROM TO [WEIGHT]'");
	if (has_prefix(words, "undirected graph"))
		text->says_undirected = true;
}

static char *trim(char *field, const char *padding)
{
	size_t length;

	field += strspn(field, padding);
	for (length = strlen(field); length && strchr(padding, field[length - 1]); length--)
		field[length - 1] = '\0';
	return field;
}

/* What follows the first field decides, so that "1 2 3,5" is not taken for four numbers. */
static const char *separator_of(const char *line)
{
	line += strcspn(line, BLANKS SEPARATORS);
	line += strspn(line, BLANKS);
	return *line == ',' ? "," : *line == ';' ? ";" : NULL;
}

static void split(struct text *text)
{
	char *rest = text->line;
	const char *separator;

	rest[strcspn(rest, "#")] = '\0';
	rest += strspn(rest, BLANKS);
	separator = separator_of(rest);
	text->nr_fields = 0;
	for (size_t count = 0; rest;) {
		char *field = trim(strsep(&rest, separator ? separator : BLANKS), BLANKS "\"");

		if (!*field && !separator)
			continue;
		if (count < MAX_FIELDS)
			text->fields[count] = field;
		count++;
		/* A spreadsheet pads its rows with empty fields. */
		if (*field)
			text->nr_fields = count;
	}
}

bool next_line(struct text *text)
{
	while (read_line(text)) {
		if (is_comment(text->line)) {
			heed_comment(text);
			continue;
		}
		split(text);
		if (text->nr_fields)
			return true;
	}
	return false;
}

/* Programs that keep numbers as floats write 7 as 7.0. But 7.000 may be seven thousand. */
static bool parse_whole(const char *field, uint64_t *value)
{
	field += *field == '+';
	if (!take_number(&field, value) || !strcmp(field, ".000"))
		return false;
	return !*field || (*field == '.' && !field[1 + strspn(field + 1, "0")]);
}

uint64_t number_in(const struct text *text, size_t field, const char *what)
{
	uint64_t value;

	if (!parse_whole(text->fields[field], &value))
		refuse(text,
		       "the %s is '%.40s'; write a whole number from 0 to %" PRIu64 ", in digits",
		       what, text->fields[field], UINT64_MAX);
	return value;
}

uint32_t weight_in(const struct text *text, size_t field)
{
	uint64_t value;

	if (!parse_whole(text->fields[field], &value) || value > UINT32_MAX)
		refuse(text,
		       "the weight is '%.40s'; write a whole number from 0 to %u, in digits, %s",
		       text->fields[field], UINT32_MAX, "or pass --unweighted");
	return value;
}

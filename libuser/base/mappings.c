// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include <fcntl.h>

#include "mappings.h"

/* Also steps over the character that ends the number. */
static uint64_t parse_number(const char **text, unsigned int base)
{
	uint64_t value = 0;

	for (char c; (c = *(*text)++) >= '0' && c != ':';)
		value = value * base + (c <= '9' ? c - '0' : c - 'a' + 10);
	return value;
}

/* START-END PERMISSIONS OFFSET MAJOR:MINOR INODE NAME */
static void parse_line(struct mapped *mapped, const char *text)
{
	mapped->range.start = parse_number(&text, 16);
	mapped->range.size = parse_number(&text, 16) - mapped->range.start;
	mapped->readable = text[0] == 'r';
	mapped->writable = text[1] == 'w';
	mapped->executable = text[2] == 'x';
	mapped->shared = text[3] == 's';
	text += sizeof("rwxp");
	mapped->offset = parse_number(&text, 16);
	parse_number(&text, 16);
	parse_number(&text, 16);
	mapped->inode = parse_number(&text, 10);
	while (*text == ' ')
		text++;
	mapped->name = text;
}

bool for_each_mapping(struct maps_buffers *buffers,
		      void (*visit)(const struct mapped *mapped, void *arg), void *arg)
{
	long got, fd = sys(open, "/proc/thread-self/maps", O_RDONLY | O_CLOEXEC);
	struct mapped mapped;
	size_t length = 0;

	if (fd < 0)
		return false;
	while ((got = sys(read, fd, buffers->input, sizeof(buffers->input))) > 0) {
		for (long i = 0; i < got; i++) {
			if (buffers->input[i] == '\n') {
				buffers->line[length] = '\0';
				parse_line(&mapped, buffers->line);
				visit(&mapped, arg);
				length = 0;
			} else if (length < sizeof(buffers->line) - 1) {
				buffers->line[length++] = buffers->input[i];
			}
		}
	}
	sys(close, fd);
	return true;
}

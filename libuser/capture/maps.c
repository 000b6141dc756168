// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Which addresses hold code and constants. Only private read-only mappings of files count, because
 * nothing says when other memory changes. The loader's own lists are behind a lock and on the heap,
 * so this asks the kernel.
 */
#include <fcntl.h>
#include <limits.h>

#include "capture.h"

#define MAX_MAPPINGS 8192
#define MAX_LINE (128 + PATH_MAX)

struct mapping {
	struct range range;
	uint64_t inode, offset;
	bool code;
	bool used; /* by a translation */
};

static struct table {
	unsigned int count;
	struct mapping mappings[MAX_MAPPINGS];
} tables[2], *table = tables;

static struct mapping *find(struct table *in, uintptr_t address)
{
	for (unsigned int i = 0; i < in->count; i++) {
		if (in_range(in->mappings[i].range, address))
			return &in->mappings[i];
	}
	return NULL;
}

/* Also steps over the character that ends the number. */
static uint64_t parse_number(const char **text, unsigned int base)
{
	uint64_t value = 0;

	for (char c; (c = *(*text)++) >= '0' && c != ':';)
		value = value * base + (c <= '9' ? c - '0' : c - 'a' + 10);
	return value;
}

/* START-END PERMISSIONS OFFSET MAJOR:MINOR INODE NAME */
static void parse_line(struct table *into, const char *text)
{
	struct mapping mapping = { .range.start = parse_number(&text, 16) };
	const char *permissions;

	mapping.range.size = parse_number(&text, 16) - mapping.range.start;
	permissions = text;
	text += sizeof("rwxp");
	mapping.offset = parse_number(&text, 16);
	parse_number(&text, 16);
	parse_number(&text, 16);
	mapping.inode = parse_number(&text, 10);
	mapping.code = permissions[2] == 'x';
	while (*text == ' ')
		text++;
	if (perf_map_wanted && mapping.code && mapping.inode)
		perf_map_meet_file(mapping.inode, text);
	if (permissions[3] == 's')
		shared_add(mapping.range, mapping.inode, text);

	if (permissions[0] == 'r' && permissions[1] == '-' && permissions[3] == 'p' &&
	    (mapping.inode || starts_with(text, "[vdso]")) && into->count < MAX_MAPPINGS)
		into->mappings[into->count++] = mapping;
}

static void read_table(struct table *into)
{
	static char buffer[HTMEMU_PAGE_SIZE], line[MAX_LINE];
	long got, fd = sys(open, "/proc/thread-self/maps", O_RDONLY | O_CLOEXEC);
	size_t length = 0;

	if (fd < 0)
		die("cannot open /proc/thread-self/maps; mount /proc, and leave a descriptor free");
	into->count = 0;
	while ((got = sys(read, fd, buffer, sizeof(buffer))) > 0) {
		for (long i = 0; i < got; i++) {
			if (buffer[i] == '\n') {
				line[length] = '\0';
				parse_line(into, line);
				length = 0;
			} else if (length < sizeof(line) - 1) {
				line[length++] = buffer[i];
			}
		}
	}
	sys(close, fd);
}

static void reread(void)
{
	struct table *fresh = &tables[table == tables];

	shared_begin();
	read_table(fresh);
	shared_end();
	for (unsigned int i = 0; i < table->count; i++) {
		const struct mapping *old = &table->mappings[i];
		struct mapping *now = old->used ? find(fresh, old->range.start) : NULL;

		if (now && now->code && now->inode == old->inode)
			now->used = true;
		else if (old->used)
			translations_forget(old->range);
	}
	table = fresh;
}

void maps_refresh(bool forced)
{
	if (table->count || forced)
		reread();
}

bool maps_forget(struct range range)
{
	bool any = false;

	for (unsigned int i = 0; i < table->count; i++) {
		struct mapping *mapping = &table->mappings[i];

		if (mapping->used && ranges_overlap(mapping->range, range)) {
			translations_forget(mapping->range);
			mapping->used = false;
			any = true;
		}
	}
	return any;
}

struct range code_around(uintptr_t pc)
{
	struct mapping *mapping = find(table, pc);

	/* A library that was being loaded at the last look may have been seen with read-only data. */
	if (!mapping || !mapping->used) {
		reread();
		trace_new_code();
		mapping = find(table, pc);
	}
	if (!mapping || !mapping->code)
		return (struct range){ 0, 0 };
	mapping->used = true;
	return mapping->range;
}

void code_name(struct range code, uintptr_t pc)
{
	const struct mapping *mapping = find(table, pc);

	if (mapping && code.size)
		perf_map_add(code, mapping->inode, mapping->offset + pc - mapping->range.start);
}

bool is_constant(uintptr_t address, size_t size)
{
	const struct mapping *mapping = find(table, address);

	return mapping && in_range(mapping->range, address + size - 1);
}

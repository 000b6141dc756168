// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Which addresses hold code and constants. Only private read-only mappings of files count, because
 * nothing says when other memory changes. The loader's own lists are behind a lock and on the heap,
 * so this asks the kernel.
 */
#include "base/mappings.h"
#include "capture.h"

#define MAX_MAPPINGS 8192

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

static void note(const struct mapped *mapped, void *arg)
{
	struct table *into = arg;

	if (perf_map_wanted && mapped->executable && mapped->inode)
		perf_map_meet_file(mapped->inode, mapped->name);
	if (mapped->shared)
		shared_add(mapped->range, mapped->inode, mapped->name);
	else if (mapped->readable && !mapped->writable && into->count < MAX_MAPPINGS &&
		 (mapped->inode || starts_with(mapped->name, "[vdso]")))
		into->mappings[into->count++] = (struct mapping){ .range = mapped->range,
								  .inode = mapped->inode,
								  .offset = mapped->offset,
								  .code = mapped->executable };
}

static void read_table(struct table *into)
{
	static struct maps_buffers buffers;

	into->count = 0;
	if (!for_each_mapping(&buffers, note, into))
		die("cannot open /proc/thread-self/maps; mount /proc, and leave a descriptor free");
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

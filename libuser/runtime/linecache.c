// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Emptying the line cache, in time that follows what was put in it. */
#include "linecache.h"

static void drop_both(struct line_cache *cache, unsigned int index)
{
	cache_drop_read(cache, index);
	cache->write[index % WRITE_LINES].tag = empty_tag(index % WRITE_LINES);
}

void cache_flush_used(struct line_cache *cache)
{
	unsigned int reads = cache->filled.count, writes = cache->nr_written;

	lazy_stop(&cache->filled, true);
	if (reads == LIST_SIZE || writes == ARRAY_SIZE(cache->written)) {
		for (unsigned int i = 0; i < READ_LINES; i++)
			drop_both(cache, i);
	} else {
		for (unsigned int i = 0; i < writes; i++)
			drop_both(cache, cache->written[i]);
	}
	_Pragma("GCC unroll 2") for (unsigned int i = 0; i < reads; i++)
	{
		uintptr_t line = cache->filled.lines[i];

		cache->read_tag[read_index(line)] = 0;
		cache->filled.marks[mark_index(line)] = 0;
	}
	cache_drop_read(cache, 0);
	cache->filled.count = 0;
	cache->nr_written = 0;
}

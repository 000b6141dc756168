// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Emptying the line cache, in time that follows what was put in it. */
#include "linecache.h"

static void drop_write(struct line_cache *cache, unsigned int index)
{
	cache->write[index].tag = empty_tag(index);
}

void cache_flush_used(struct line_cache *cache)
{
	unsigned int reads = cache->filled.count, writes = cache->nr_written;

	lazy_stop(&cache->filled, true);
	for (unsigned int i = 0; i < reads; i++)
		cache_drop_read(cache, read_index(cache->filled.lines[i]));
	for (unsigned int i = 0; i < READ_LINES && reads == LIST_SIZE; i++)
		cache_drop_read(cache, i);
	for (unsigned int i = 0; i < writes; i++)
		drop_write(cache, cache->written[i]);
	for (unsigned int i = 0; i < WRITE_LINES && writes == ARRAY_SIZE(cache->written); i++)
		drop_write(cache, i);
	cache->filled.count = 0;
	cache->nr_written = 0;
}

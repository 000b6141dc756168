/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The line cache, a thread's emulated L1: the lines that it may use with no word to the policy, and
 * where their bytes are. Translated code looks it up inline.
 *
 * An address hits if address - tag is within a line. An empty entry holds a tag that belongs at
 * another index, so no address can hit it.
 */
#ifndef HTMEMU_LINECACHE_H
#define HTMEMU_LINECACHE_H

#include "base/base.h"

#define READ_LINES 1024
#define WRITE_LINES 256
/* Stores of 1, 2, 4 ... 32 bytes can hit. */
#define WRITE_SIZES 6

/* Permission to store is by the byte, because an abort restores only the bytes written. */
struct write_entry {
	uintptr_t tag;
	uintptr_t where;
	/* Bit N of ready[K]: the 2^K bytes at offset N may be written. */
	uint64_t ready[WRITE_SIZES];
};

struct line_cache {
	struct write_entry write[WRITE_LINES];
	uintptr_t read_tag[READ_LINES];
	uintptr_t read_where[READ_LINES];
	/* The policy's, for each entry of @write; NULL at first. */
	void *write_note[WRITE_LINES];
	/* The read entries filled since the last flush, unless there were too many to list. */
	unsigned int nr_filled;
	uint16_t filled[READ_LINES / 2];
};

static inline unsigned int read_index(uintptr_t address)
{
	return address / LINE_SIZE % READ_LINES;
}

static inline unsigned int write_index(uintptr_t address)
{
	return address / LINE_SIZE % WRITE_LINES;
}

static inline uintptr_t empty_tag(unsigned int index)
{
	return (index ^ 1) * LINE_SIZE;
}

/* A line that is filled for writing is filled for reading too, and so is listed here. */
static inline void cache_fill_read(struct line_cache *cache, uintptr_t line, uintptr_t where)
{
	unsigned int index = read_index(line);

	cache->read_tag[index] = line;
	cache->read_where[index] = where;
	if (cache->nr_filled < ARRAY_SIZE(cache->filled))
		cache->filled[cache->nr_filled++] = index;
}

static inline void cache_allow_bytes(struct write_entry *entry, uint64_t bytes)
{
	uint64_t ready = entry->ready[0] | bytes;

	_Pragma("GCC unroll 8") for (unsigned int k = 0; k < WRITE_SIZES; k++)
	{
		entry->ready[k] = ready;
		ready &= ready >> (1 << k);
	}
}

static inline void cache_drop(struct line_cache *cache, unsigned int index)
{
	cache->read_tag[index] = empty_tag(index);
	cache->write[index % WRITE_LINES].tag = empty_tag(index % WRITE_LINES);
}

static inline void cache_drop_all(struct line_cache *cache)
{
	for (unsigned int index = 0; index < READ_LINES; index++)
		cache_drop(cache, index);
	cache->nr_filled = 0;
}

static inline void cache_flush(struct line_cache *cache)
{
	if (cache->nr_filled == ARRAY_SIZE(cache->filled))
		cache_drop_all(cache);
	for (unsigned int i = 0; i < cache->nr_filled; i++)
		cache_drop(cache, cache->filled[i]);
	cache->nr_filled = 0;
}

#endif

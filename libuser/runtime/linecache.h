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

#include "machine/lazy.h"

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

/* In @read_where, unless memory is guarded: the line is not at its own address. */
#define WHERE_MOVED 1

struct line_cache {
	struct write_entry write[WRITE_LINES];
	uintptr_t read_tag[READ_LINES];
	uintptr_t read_where[READ_LINES];
	/* The policy's, for each entry of @write; NULL at first. */
	void *write_note[WRITE_LINES];
	/* What a flush has to empty. If a list is full, that is the whole table. */
	unsigned int nr_written;
	uint16_t written[WRITE_LINES / 2]; /* as read indices */
	/* A line_bit() for each line that is not where its address says, and so is not read lazily. */
	uint64_t diverted;
	struct line_list filled;
};

static inline unsigned int read_index(uintptr_t address)
{
	return address / LINE_SIZE % READ_LINES;
}

static inline unsigned int write_index(uintptr_t address)
{
	return address / LINE_SIZE % WRITE_LINES;
}

static inline uint64_t line_bit(uintptr_t address)
{
	return 1ULL << address / LINE_SIZE % 64;
}

static inline uintptr_t empty_tag(unsigned int index)
{
	return (index ^ 1) * LINE_SIZE;
}

static inline void cache_set_read(struct line_cache *cache, uintptr_t line, uintptr_t where)
{
	cache->read_tag[read_index(line)] = line;
	cache->read_where[read_index(line)] = where;
}

static inline uintptr_t cache_read_where(const struct line_cache *cache, uintptr_t address)
{
	return cache->read_where[read_index(address)] & ~(uintptr_t)WHERE_MOVED;
}

static inline void cache_fill_read(struct line_cache *cache, uintptr_t line, uintptr_t where)
{
	struct line_list *list = &cache->filled;

	cache_set_read(cache, line, where);
	/* A lazy read has listed it already. */
	if (list->count < LIST_SIZE && (!list->count || list->lines[list->count - 1] != line)) {
		list->lines[list->count] = line;
		core_store(&list->count, list->count + 1);
	}
}

static inline void cache_drop_read(struct line_cache *cache, unsigned int index)
{
	cache->read_tag[index] = empty_tag(index);
}

static inline void cache_forget(struct line_cache *cache, uintptr_t line)
{
	if (cache->read_tag[read_index(line)] == line)
		cache_drop_read(cache, read_index(line));
	if (cache->write[write_index(line)].tag == line)
		cache->write[write_index(line)].tag = empty_tag(write_index(line));
}

/* No byte may be stored to yet. */
static inline void cache_fill_write(struct line_cache *cache, uintptr_t line, uintptr_t where)
{
	struct write_entry *entry = &cache->write[write_index(line)];

	entry->tag = line;
	entry->where = where;
	entry->ready[0] = 0;
	if (cache->nr_written < ARRAY_SIZE(cache->written))
		cache->written[cache->nr_written++] = read_index(line);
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

static inline void cache_allow_stores(struct line_cache *cache, uintptr_t line, uintptr_t where,
				      uint64_t bytes, bool any_word)
{
	struct write_entry *entry = &cache->write[write_index(line)];

	if (entry->tag != line)
		cache_fill_write(cache, line, where);
	cache_allow_bytes(entry, bytes);
	if (any_word)
		entry->ready[__builtin_ctz(sizeof(uint64_t))] |= 0x0101010101010101;
}

void cache_flush_used(struct line_cache *cache);

static inline void cache_flush(struct line_cache *cache)
{
	if (cache->filled.count || cache->nr_written || core_load(&cache->filled.state) != LAZY_OFF)
		cache_flush_used(cache);
}

#endif

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * A thread's pseudo-associative cache (sections 3.2 and 3.4).
 *
 * A line that the transaction reads is TR. Its first store makes the line TO, and branches a TN slot
 * in the set whose index has its top bit flipped. A nested transaction branches again, with the next
 * bit. Memory keeps the old value, so an abort only frees slots.
 *
 * The line cache points into slots, so they never move: one that finds no way to spare is made in
 * the overflow pool. Only the owner changes a cache. Others may look into it at any time, and must
 * take what they find as a guess.
 */
#ifndef HTMEMU_PARO_CACHE_H
#define HTMEMU_PARO_CACHE_H

#include "base/bytes.h"

#pragma GCC visibility push(hidden)

#define FILTER_COUNTERS 2048

struct line_slot {
	uint8_t data[HTMEMU_LINE_SIZE];
	uintptr_t line;
	/* TN: the bytes that this level and those above it have written. TO: those forwarded. */
	uint64_t bytes;
	/* TO: the newest TN, if any. TN: the one that it was branched from. */
	struct line_slot *version;
	union {
		struct line_slot *next_mapped; /* TO, in the pool */
		struct line_slot *old; /* TN: its TO */
	};
	struct line_slot *newer, *older; /* among the transaction's slots of the same state */
	uint64_t *tag; /* NULL in the pool */
	unsigned int depth; /* TN: of the transaction that owns it */
	uint8_t p; /* TN: the P tag, which says what bit of the set index it flips */
	bool read; /* TO: the line has been requested for reading */
	bool whole; /* all of @data is filled in, from one copy of memory that the TO slot keeps */
	bool open; /* TN: whole words may be stored with no miss, and so be missing from @bytes */
} __attribute__((aligned(HTMEMU_LINE_SIZE)));

struct mapping_table {
	unsigned int order;
	struct line_slot *buckets[];
};

struct overflow_pool {
	size_t nr_mapped;
	struct mapping_table *table;
	struct line_slot *spare, *fresh, *fresh_end;
	uint8_t filter[FILTER_COUNTERS]; /* a counting Bloom filter of the lines in @table */
	bool saturated; /* some counter has stuck */
};

struct version_cache {
	uint64_t *tags; /* for each way of each set */
	struct line_slot *slots;
	unsigned int set_bits, ways;
	unsigned int next_victim;
	uint64_t epoch; /* a TR tag of another epoch is a line that is merely cached */
	struct line_slot *olds, *news; /* the newest of each */
	struct overflow_pool pool;
};

/* cache.c */
void vcache_init(struct version_cache *cache);
/* The line's TO slot, or NULL. */
struct line_slot *vcache_find(const struct version_cache *cache, uintptr_t line);
bool vcache_holds(const struct version_cache *cache, uintptr_t line);
/* For a line with no TO slot. The first is true if it was TR already. */
bool vcache_mark_read(struct version_cache *cache, uintptr_t line);
void vcache_unmark_read(struct version_cache *cache, uintptr_t line);
struct line_slot *vcache_make_old(struct version_cache *cache, uintptr_t line);
struct line_slot *vcache_branch(struct version_cache *cache, struct line_slot *old,
				unsigned int depth);
uint64_t written_bytes(const struct line_slot *old, const struct line_slot *version);
/* A commit or an abort of the nested transaction at @depth. */
void vcache_merge(struct version_cache *cache, unsigned int depth);
void vcache_discard(struct version_cache *cache, unsigned int depth);
/* Frees all slots. */
void vcache_clear(struct version_cache *cache);

/* overflow.c */
struct line_slot *pool_alloc(struct overflow_pool *pool);
void pool_free(struct overflow_pool *pool, struct line_slot *slot);
void pool_map(struct overflow_pool *pool, struct line_slot *old);
void pool_unmap(struct overflow_pool *pool, const struct line_slot *old);
struct line_slot *pool_find(const struct overflow_pool *pool, uintptr_t line);

#pragma GCC visibility pop

#endif

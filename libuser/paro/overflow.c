// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The reserved pool, for the slots that the cache has no way for (Figure 6). It grows on demand, and
 * is kept for the thread's later transactions. Nothing is ever unmapped, because others may be
 * looking.
 */
#include <sys/mman.h>

#include "cache.h"
#include "core/signature.h"

#define SLAB_SLOTS 4096
#define MIN_TABLE_ORDER 8
/* A 4-bit counter that reaches this stays there until the pool is empty. */
#define SATURATED 15
/* Bounds a walk by another thread, along a chain that is changing. */
#define MAX_CHAIN 4096

struct line_slot *pool_alloc(struct overflow_pool *pool)
{
	struct line_slot *slot = pool->spare;

	if (slot) {
		pool->spare = slot->older;
		return slot;
	}
	if (pool->fresh == pool->fresh_end) {
		pool->fresh = map_private(SLAB_SLOTS * sizeof(*slot));
		pool->fresh_end = pool->fresh + SLAB_SLOTS;
	}
	return pool->fresh++;
}

void pool_free(struct overflow_pool *pool, struct line_slot *slot)
{
	slot->older = pool->spare;
	pool->spare = slot;
}

static unsigned int counter_of(uintptr_t line, unsigned int nth)
{
	return (line_hash(line_of(line)) >> (53 - 11 * nth)) % FILTER_COUNTERS;
}

static size_t bucket_of(unsigned int order, uintptr_t line)
{
	return line_hash(line_of(line)) >> (64 - order);
}

static size_t table_size(unsigned int order)
{
	return sizeof(struct mapping_table) + (sizeof(struct line_slot *) << order);
}

static void insert(struct mapping_table *table, struct line_slot *old)
{
	struct line_slot **bucket = &table->buckets[bucket_of(table->order, old->line)];

	core_store(&old->next_mapped, *bucket);
	core_store(bucket, old);
}

static void grow(struct overflow_pool *pool)
{
	struct mapping_table *small = pool->table;
	unsigned int order = small ? small->order + 2 : MIN_TABLE_ORDER;
	struct mapping_table *table = map_private(table_size(order));

	table->order = order;
	for (size_t i = 0; small && i < 1UL << small->order; i++) {
		for (struct line_slot *old = small->buckets[i], *next; old; old = next) {
			next = old->next_mapped;
			insert(table, old);
		}
	}
	core_store(&pool->table, table);
	/* The first page keeps the order, for those who still look there. */
	if (small)
		sys(madvise, (char *)small + PAGE_BYTES, table_size(small->order) - PAGE_BYTES,
		    MADV_DONTNEED);
}

void pool_map(struct overflow_pool *pool, struct line_slot *old)
{
	if (!pool->table || pool->nr_mapped >> pool->table->order)
		grow(pool);
	insert(pool->table, old);
	for (unsigned int nth = 0; nth < 2; nth++) {
		uint8_t *counter = &pool->filter[counter_of(old->line, nth)];

		*counter += *counter < SATURATED;
	}
	core_store(&pool->nr_mapped, pool->nr_mapped + 1);
}

void pool_unmap(struct overflow_pool *pool, const struct line_slot *old)
{
	struct line_slot **link = &pool->table->buckets[bucket_of(pool->table->order, old->line)];

	while (*link != old)
		link = &(*link)->next_mapped;
	core_store(link, old->next_mapped);
	for (unsigned int nth = 0; nth < 2; nth++) {
		uint8_t *counter = &pool->filter[counter_of(old->line, nth)];

		pool->saturated |= *counter == SATURATED;
		*counter -= *counter < SATURATED;
	}
	core_store(&pool->nr_mapped, pool->nr_mapped - 1);
	if (pool->nr_mapped || !pool->saturated)
		return;
	for (unsigned int i = 0; i < FILTER_COUNTERS; i++)
		pool->filter[i] = 0;
	pool->saturated = false;
}

struct line_slot *pool_find(const struct overflow_pool *pool, uintptr_t line)
{
	const struct mapping_table *table;
	struct line_slot *old;

	if (!core_load(&pool->nr_mapped) || !core_load(&pool->filter[counter_of(line, 0)]) ||
	    !core_load(&pool->filter[counter_of(line, 1)]))
		return NULL;
	table = core_load(&pool->table);
	old = core_load(&table->buckets[bucket_of(table->order, line)]);
	for (unsigned int i = 0; old && i < MAX_CHAIN; i++, old = core_load(&old->next_mapped)) {
		if (core_load(&old->line) == line)
			return old;
	}
	return NULL;
}

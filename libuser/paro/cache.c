// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The sets and ways of the cache that cache.h describes. */
#include "cache.h"

/* A tag is a line's address, with its state below it and, for TR, the epoch above it. */
enum line_state {
	LINE_INVALID,
	LINE_TR,
	LINE_TO,
	LINE_TN,
};

#define STATE_MASK 3
#define ONE_EPOCH (1ULL << 48)

static size_t nr_ways(const struct version_cache *cache)
{
	return (size_t)cache->ways << cache->set_bits;
}

void vcache_init(struct version_cache *cache)
{
	cache->ways = options.cache_ways;
	cache->set_bits = __builtin_ctz(options.cache_kb * 1024 / LINE_SIZE / cache->ways);
	cache->slots = map_private(nr_ways(cache) * sizeof(*cache->slots));
	cache->tags = map_private(nr_ways(cache) * sizeof(*cache->tags));
	cache->epoch = ONE_EPOCH;
}

/* With @p of 0, the line's own set. */
static uint64_t *set_of(const struct version_cache *cache, uintptr_t line, unsigned int p)
{
	size_t sets = 1UL << cache->set_bits;

	return &cache->tags[((line / LINE_SIZE ^ sets >> p) & (sets - 1)) * cache->ways];
}

static uint64_t *find_tag(const struct version_cache *cache, uintptr_t line, enum line_state state)
{
	uint64_t *set = set_of(cache, line, 0);

	for (unsigned int way = 0; way < cache->ways; way++) {
		if (core_load(&set[way]) % ONE_EPOCH == (line | state))
			return &set[way];
	}
	return NULL;
}

/* NULL if every way holds a slot. */
static uint64_t *evict(struct version_cache *cache, uint64_t *set)
{
	for (unsigned int i = 0; i < cache->ways; i++) {
		uint64_t *tag = &set[cache->next_victim++ & (cache->ways - 1)];

		if ((*tag & STATE_MASK) <= LINE_TR)
			return tag;
	}
	return NULL;
}

/* The same, but first looks for a way that holds nothing. */
static uint64_t *spare_way(struct version_cache *cache, uint64_t *set)
{
	for (unsigned int way = 0; way < cache->ways; way++) {
		if (set[way] == LINE_INVALID)
			return &set[way];
	}
	return evict(cache, set);
}

/* The line's TR tag, or else a spare way of its set. With no branch to guess, as it is often run. */
static __always_inline uint64_t *way_for(struct version_cache *cache, uintptr_t line)
{
	uint64_t *set = set_of(cache, line, 0), *found = NULL, *empty = NULL;

	for (uint64_t *tag = set; tag < set + cache->ways; tag++) {
		found = *tag % ONE_EPOCH == (line | LINE_TR) ? tag : found;
		empty = *tag == LINE_INVALID ? tag : empty;
	}
	found = found ? found : empty;
	return likely(found) ? found : evict(cache, set);
}

struct line_slot *vcache_find(const struct version_cache *cache, uintptr_t line)
{
	const uint64_t *tag;

	if (!core_load(&cache->olds))
		return NULL;
	tag = find_tag(cache, line, LINE_TO);
	return tag ? &cache->slots[tag - cache->tags] : pool_find(&cache->pool, line);
}

bool vcache_holds(const struct version_cache *cache, uintptr_t line)
{
	return find_tag(cache, line, LINE_TR) || find_tag(cache, line, LINE_TO);
}

bool vcache_mark_read(struct version_cache *cache, uintptr_t line)
{
	uint64_t *tag = way_for(cache, line), wanted = cache->epoch | line | LINE_TR;

	/* A wild address would spill into the epoch. */
	if (!tag || line >= ONE_EPOCH)
		return false;
	if (*tag == wanted)
		return true;
	core_store(tag, wanted);
	return false;
}

void vcache_unmark_read(struct version_cache *cache, uintptr_t line)
{
	uint64_t *tag = find_tag(cache, line, LINE_TR);

	if (tag)
		core_store(tag, line | LINE_TR);
}

static struct line_slot *take_slot(struct version_cache *cache, uint64_t *tag, uintptr_t line,
				   struct line_slot **list)
{
	struct line_slot *slot = tag ? &cache->slots[tag - cache->tags] : pool_alloc(&cache->pool);

	slot->line = line;
	slot->bytes = 0;
	slot->version = NULL;
	slot->tag = tag;
	slot->read = slot->whole = slot->open = false;
	slot->newer = NULL;
	slot->older = *list;
	if (*list)
		(*list)->newer = slot;
	core_store(list, slot);
	return slot;
}

struct line_slot *vcache_make_old(struct version_cache *cache, uintptr_t line)
{
	uint64_t *tag = way_for(cache, line);
	bool read = tag && *tag == (cache->epoch | line | LINE_TR);
	struct line_slot *old;

	old = take_slot(cache, tag, line, &cache->olds);
	old->read = read;
	if (tag)
		core_store(tag, line | LINE_TO);
	else
		pool_map(&cache->pool, old);
	return old;
}

struct line_slot *vcache_branch(struct version_cache *cache, struct line_slot *old,
				unsigned int depth)
{
	struct line_slot *from = old->version, *slot;
	unsigned int p = from ? from->p + (from->p <= cache->set_bits) : 1;
	uint64_t *tag = NULL;

	if (p <= cache->set_bits)
		tag = spare_way(cache, set_of(cache, old->line, p));
	slot = take_slot(cache, tag, old->line, &cache->news);
	slot->old = old;
	slot->depth = depth;
	slot->p = p;
	if (from) {
		bytes_copy(slot->data, from->data, ~0ULL);
		slot->bytes = from->bytes;
		slot->whole = from->whole;
		slot->open = from->open;
		slot->version = from;
	}
	if (tag)
		core_store(tag, old->line | LINE_TN);
	core_store(&old->version, slot);
	return slot;
}

uint64_t written_bytes(const struct line_slot *old, const struct line_slot *version)
{
	uint64_t bytes = core_load(&version->bytes);

	for (unsigned int offset = 0; offset < LINE_SIZE && version->open; offset += 8) {
		uint8_t known = bytes >> offset;
		bool changed = word_at(version->data, offset) != word_at(old->data, offset);

		if (unlikely(known && known != 0xff))
			changed = !bytes_are_equal(version->data + offset, old->data + offset,
						   (uint8_t)~known);
		bytes |= (changed ? 0xffULL : 0) << offset;
	}
	return bytes;
}

static void free_new(struct version_cache *cache, struct line_slot *slot)
{
	*(slot->newer ? &slot->newer->older : &cache->news) = slot->older;
	if (slot->older)
		slot->older->newer = slot->newer;
	if (slot->tag)
		core_store(slot->tag, LINE_INVALID);
	else
		pool_free(&cache->pool, slot);
}

/* The child's slot takes the place of its parent's. */
void vcache_merge(struct version_cache *cache, unsigned int depth)
{
	for (struct line_slot *slot = cache->news; slot && slot->depth >= depth;
	     slot = slot->older) {
		struct line_slot *from = slot->version;

		slot->depth = depth - 1;
		if (from && from->depth == slot->depth) {
			slot->p = from->p;
			slot->version = from->version;
			free_new(cache, from);
		}
	}
}

void vcache_discard(struct version_cache *cache, unsigned int depth)
{
	for (struct line_slot *slot; (slot = cache->news) && slot->depth >= depth;) {
		core_store(&slot->old->version, slot->version);
		free_new(cache, slot);
	}
}

void vcache_clear(struct version_cache *cache)
{
	vcache_discard(cache, 0);
	for (struct line_slot *old = cache->olds, *older; old; old = older) {
		older = old->older;
		if (old->tag) {
			core_store(old->tag, old->line | LINE_TR);
		} else {
			pool_unmap(&cache->pool, old);
			pool_free(&cache->pool, old);
		}
	}
	core_store(&cache->olds, NULL);

	cache->epoch += ONE_EPOCH;
	if (unlikely(!cache->epoch)) {
		for (size_t i = 0; i < nr_ways(cache); i++)
			cache->tags[i] %= ONE_EPOCH;
		cache->epoch = ONE_EPOCH;
	}
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The paper's Figures 5 and 6, on the cache of versions itself: 32 KB in 4 ways, so 128 sets. */
#include <kselftest_harness.h>
#undef ARRAY_SIZE

#include "paro/cache.h"

#define WAYS 4
#define SETS 128
#define SET_BITS 7
#define SET 0x15
/* The nth line of SET. */
#define LINE(n) ((((n) + 1UL) * SETS + SET) * LINE_SIZE)
#define MANY 40000
#define SATURATED 15

/* The low bits of a tag. */
enum state {
	I,
	TR,
	TO,
	TN
};

struct options options = { .cache_kb = 32, .cache_ways = WAYS };
static struct version_cache cache;

void *map_private(size_t size)
{
	return mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

/* Each test has a process, and so a cache, of its own. */
static void __attribute__((constructor)) make_cache(void)
{
	vcache_init(&cache);
}

static enum state state_in(unsigned int set, uintptr_t line)
{
	for (unsigned int way = 0; way < WAYS; way++) {
		uint64_t tag = cache.tags[set * WAYS + way];

		if (align_down(tag << 16 >> 16, LINE_SIZE) == line)
			return tag % LINE_SIZE;
	}
	return I;
}

static unsigned int flipped(unsigned int nth)
{
	return SET ^ 1 << (SET_BITS - nth);
}

static struct line_slot *store(uintptr_t line, unsigned int depth, uint8_t value)
{
	struct line_slot *old = vcache_find(&cache, line) ?: vcache_make_old(&cache, line);
	struct line_slot *slot = vcache_branch(&cache, old, depth);

	slot->data[depth] = value;
	slot->bytes |= 1ULL << depth;
	return slot;
}

static const struct line_slot *newest(uintptr_t line)
{
	const struct line_slot *old = vcache_find(&cache, line);

	return old ? old->version : NULL;
}

static long filter_sum(void)
{
	long sum = 0;

	for (int i = 0; i < FILTER_COUNTERS; i++)
		sum += cache.pool.filter[i];
	return sum;
}

TEST(figure5a_store_branches_into_the_set_with_the_top_bit_flipped)
{
	EXPECT_FALSE(vcache_mark_read(&cache, LINE(0)));
	EXPECT_EQ(TR, state_in(SET, LINE(0)));
	EXPECT_EQ(1, store(LINE(0), 1, 1)->p);
	EXPECT_EQ(TO, state_in(SET, LINE(0)));
	EXPECT_EQ(TN, state_in(flipped(1), LINE(0)));
	EXPECT_TRUE(vcache_find(&cache, LINE(0))->read);
}

TEST(figure5b_end_frees_the_slot_and_leaves_the_line_cached)
{
	store(LINE(0), 1, 1);
	vcache_clear(&cache);
	EXPECT_EQ(I, state_in(flipped(1), LINE(0)));
	EXPECT_EQ(NULL, vcache_find(&cache, LINE(0)));
	EXPECT_TRUE(vcache_holds(&cache, LINE(0)));
	EXPECT_FALSE(vcache_mark_read(&cache, LINE(0)));
}

TEST(figure5c_child_commit_exposes_the_second_slot)
{
	store(LINE(0), 1, 10);
	EXPECT_EQ(2, store(LINE(0), 2, 20)->p);
	vcache_merge(&cache, 2);
	EXPECT_EQ(I, state_in(flipped(1), LINE(0)));
	EXPECT_EQ(TN, state_in(flipped(2), LINE(0)));
	EXPECT_EQ(1, newest(LINE(0))->depth);
	EXPECT_EQ(10, newest(LINE(0))->data[1]);
	EXPECT_EQ(20, newest(LINE(0))->data[2]);
}

TEST(child_abort_exposes_the_parents_slot)
{
	const struct line_slot *parents = store(LINE(0), 1, 10);

	store(LINE(0), 2, 20);
	store(LINE(1), 2, 20);
	vcache_discard(&cache, 2);
	EXPECT_EQ(parents, newest(LINE(0)));
	EXPECT_EQ(1 << 1, parents->bytes);
	EXPECT_EQ(NULL, newest(LINE(1)));
	EXPECT_EQ(I, state_in(flipped(2), LINE(0)));
}

TEST(p_tag_supports_seven_levels)
{
	for (unsigned int depth = 1; depth <= SET_BITS; depth++) {
		const struct line_slot *slot = store(LINE(0), depth, 1);

		EXPECT_TRUE(slot->p == depth && state_in(flipped(depth), LINE(0)) == TN);
	}
	EXPECT_EQ(NULL, store(LINE(0), SET_BITS + 1, 1)->tag);
	EXPECT_EQ(0x1fe, newest(LINE(0))->bytes);
}

TEST(version_evicts_a_line_that_was_only_read)
{
	for (int n = 0; n < WAYS; n++)
		vcache_mark_read(&cache, LINE(n));
	EXPECT_NE(NULL, store(LINE(WAYS), 1, 1)->old->tag);
	EXPECT_EQ(0, cache.pool.nr_mapped);
}

TEST(figure6_fifth_line_of_a_set_goes_to_the_pool)
{
	const struct line_slot *fifth;

	for (int n = 0; n < WAYS; n++) {
		EXPECT_NE(NULL, store(LINE(n), 1, 1)->tag);
	}
	EXPECT_EQ(0, filter_sum());
	fifth = store(LINE(WAYS), 1, 5);
	EXPECT_EQ(NULL, fifth->tag);
	EXPECT_EQ(fifth->old, pool_find(&cache.pool, LINE(WAYS)));
	EXPECT_EQ(NULL, pool_find(&cache.pool, LINE(0)));
	EXPECT_EQ(2, filter_sum());
	vcache_clear(&cache);
	EXPECT_EQ(NULL, pool_find(&cache.pool, LINE(WAYS)));
	EXPECT_EQ(0, filter_sum());
}

TEST(figure6_pool_is_kept_for_later_transactions)
{
	const struct line_slot *fresh = NULL;

	for (int round = 0; round < 3; round++) {
		for (int n = 0; n < 100; n++)
			store(LINE(100 * round + n), 1, 1);
		vcache_clear(&cache);
		fresh = fresh ?: cache.pool.fresh;
	}
	EXPECT_NE(NULL, fresh);
	EXPECT_EQ(fresh, cache.pool.fresh);
}

TEST(figure6_saturated_counter_hides_no_line)
{
	long lost = 0;

	for (long n = 0; n < MANY; n++)
		store(LINE(n), 1, n);
	EXPECT_EQ(SATURATED, cache.pool.filter[0]);
	for (long n = WAYS; n < MANY - 100; n++)
		pool_unmap(&cache.pool, vcache_find(&cache, LINE(n)));
	for (long n = MANY - 100; n < MANY; n++) {
		lost += !newest(LINE(n)) || newest(LINE(n))->data[1] != (uint8_t)n;
		pool_unmap(&cache.pool, vcache_find(&cache, LINE(n)));
	}
	EXPECT_EQ(0, lost);
	EXPECT_EQ(0, filter_sum());
}

TEST(read_mark_does_not_return_when_the_epoch_wraps)
{
	vcache_mark_read(&cache, LINE(0));
	EXPECT_TRUE(vcache_mark_read(&cache, LINE(0)));
	for (int i = 0; i < UINT16_MAX; i++)
		vcache_clear(&cache);
	EXPECT_FALSE(vcache_mark_read(&cache, LINE(0)));
}

/* A doomed transaction may load from anywhere, and the request comes before the fault. */
TEST(wild_address_marks_no_line_for_a_later_transaction)
{
	vcache_mark_read(&cache, LINE(0) | 2UL << 48);
	vcache_clear(&cache);
	vcache_clear(&cache);
	EXPECT_FALSE(vcache_mark_read(&cache, LINE(0)));
}

TEST_HARNESS_MAIN

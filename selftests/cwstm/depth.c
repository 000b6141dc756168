// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Long chains of nested transactions, and collection while transactions are open. */
#include "cwstm.h"

#define DEPTH 10000
#define MIDDLE 9000
/* Enough to set off several collections. */
#define MANY 24000
#define WIDTH 8

enum {
	ATTEMPTS,
	ROOT_ATTEMPTS,
	HOLDING,
	TAKEN,
	SEEN
};

static struct line levels[DEPTH + 1], total, contested, slots[WIDTH];

/* A loop, because trap capture copies the stack at each begin. Stops short at a cancel. */
static void descend_to(int depth)
{
	while (htm_depth() < depth && htm_begin() == HTM_STARTED) {
		levels[htm_depth()].value++;
		total.value++;
	}
}

static void commit_to(int depth)
{
	while (htm_depth() > depth)
		htm_commit();
}

/* Trap capture takes a few faults for each level. */
static int deep(int depth)
{
	return under_trap() ? depth / 10 : depth;
}

static bool levels_are_set_to(int depth)
{
	for (int i = 1; i <= DEPTH; i++) {
		if (levels[i].value != (i <= depth))
			return false;
	}
	return total.value == depth;
}

TEST(chain_is_not_flattened)
{
	descend_to(DEPTH);
	commit_to(0);
	EXPECT_TRUE(levels_are_set_to(DEPTH));
	EXPECT_EQ(DEPTH, htm_counter("max_depth"));
	EXPECT_EQ(DEPTH, htm_counter("commits"));
	EXPECT_EQ(0, htm_counter("flattened"));
	EXPECT_EQ(0, htm_counter("aborts") + htm_counter("irrevocable"));
}

static void cancel_level(int level, int depth)
{
	descend_to(depth);
	if (pass(ATTEMPTS) == 1) {
		commit_to(level);
		htm_cancel();
	}
	commit_to(0);
}

TEST(cancel_at_the_bottom_undoes_one_level)
{
	int depth = deep(DEPTH);

	cancel_level(depth, depth);
	EXPECT_TRUE(levels_are_set_to(depth - 1));
	EXPECT_EQ(1, htm_counter("aborts"));
	EXPECT_EQ(0, htm_counter("flattened"));
}

TEST(cancel_undoes_the_levels_that_committed_to_it)
{
	cancel_level(deep(DEPTH) / 2, deep(DEPTH));
	EXPECT_TRUE(levels_are_set_to(deep(DEPTH) / 2 - 1));
	EXPECT_EQ(1, htm_counter("aborts"));
}

static void older_writer(void)
{
	htm_begin();
	pass(ROOT_ATTEMPTS);
	await(HOLDING, 1);
	contested.value += 10;
	htm_commit();
	pass(TAKEN);
}

static void hold_at_level(int level, int depth)
{
	await(ROOT_ATTEMPTS, 1);
	descend_to(level);
	if (first_attempt(ATTEMPTS, TAKEN)) {
		contested.value++;
		descend_to(depth);
		pass(HOLDING);
		await_abort();
	}
	contested.value++;
	descend_to(depth);
	commit_to(0);
}

static void hold_at_the_bottom(void)
{
	hold_at_level(deep(DEPTH), deep(DEPTH));
}

static void hold_in_the_middle(void)
{
	hold_at_level(deep(MIDDLE), deep(DEPTH));
}

TEST(conflict_at_the_bottom_undoes_one_level)
{
	run_pair(older_writer, hold_at_the_bottom);
	EXPECT_TRUE(levels_are_set_to(deep(DEPTH)));
	EXPECT_EQ(11, contested.value);
	EXPECT_EQ(1, htm_counter("aborts_conflict"));
	EXPECT_EQ(1, htm_counter("aborts"));
}

TEST(conflict_spares_the_levels_above_the_holder)
{
	run_pair(older_writer, hold_in_the_middle);
	EXPECT_TRUE(levels_are_set_to(deep(DEPTH)));
	EXPECT_EQ(11, contested.value);
	EXPECT_EQ(1, htm_counter("aborts_conflict"));
	EXPECT_EQ(deep(DEPTH) - deep(MIDDLE), htm_counter("aborts_ancestor"));
}

/* Of each three children one commits, one restarts and then commits, and one cancels. */
static void busy_child(long i, void *arg __maybe_unused)
{
	if (htm_begin() == HTM_CANCELLED)
		return;
	slots[i % WIDTH].value++;
	if (i % 3 == 1 && pass(ATTEMPTS) % 2)
		htm_restart();
	if (i % 3 == 2)
		htm_cancel();
	htm_commit();
}

static void busy_children(void *count)
{
	for (long i = 0; i < (long)count; i++)
		busy_child(i, NULL);
}

static long sum_of_slots(void)
{
	long sum = 0;

	for (int i = 0; i < WIDTH; i++)
		sum += slots[i].value;
	return sum;
}

/* Collections happen on a thief's lane, on the root's, and between rounds of short-lived lanes. */
static void long_root_body(long count)
{
	total.value++;
	start_stolen(busy_children, (void *)count);
	busy_children((void *)count);
	htm_sync();
	for (long i = 0; i < count; i += 120)
		htm_parallel_for(i, i + 120, busy_child, NULL);
	note(SEEN, sum_of_slots());
}

static long long_root_count(void)
{
	return under_trap() || cpu_is_emulated() ? MANY / 4 : MANY / 2;
}

TEST(collection_keeps_what_a_long_root_wrote)
{
	long count = long_root_count();

	htm_begin();
	long_root_body(count);
	htm_commit();
	EXPECT_EQ(2 * count, sum_of_slots());
	EXPECT_EQ(2 * count, htm_counter("nested_commits"));
	EXPECT_GE(htm_counter("traces"), 1);
	EXPECT_EQ(0, htm_counter("irrevocable"));
}

TEST(collection_keeps_what_a_long_root_has_to_undo)
{
	long count = long_root_count();

	if (htm_begin() == HTM_STARTED) {
		long_root_body(count);
		htm_cancel();
	}
	EXPECT_EQ(2 * count, peek(SEEN));
	EXPECT_EQ(0, sum_of_slots() + total.value);
	EXPECT_GE(htm_counter("traces"), 1);
}

static void root_that_collects(void)
{
	htm_begin();
	have_stolen(bump_in_child, &contested);
	htm_sync();
	pass(HOLDING);
	for (int i = 0; i < MANY; i++) {
		htm_begin();
		htm_commit();
	}
	bump(&contested);
	htm_commit();
}

static void younger_reader(void)
{
	await(HOLDING, 1);
	htm_begin();
	note(SEEN, contested.value);
	htm_commit();
}

TEST(collection_keeps_a_line_from_a_reader_that_is_asking)
{
	run_pair(root_that_collects, younger_reader);
	EXPECT_EQ(2, peek(SEEN));
	EXPECT_EQ(0, htm_counter("aborts"));
	EXPECT_EQ(1, htm_counter("traces"));
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Transactions inside a team, and Figures 1 to 4 of "NePaLTM: Design and Implementation of Nested
 * Parallelism for Transactional Memory Systems".
 */
#include "teamtest.h"

#define ROUNDS 5

enum {
	ARRIVED,
	TURN,
	INSIDE,
	OVERLAPS,
	SEEN
};

static struct line w, x, y, z, cells[8];

static void figure_1_t1(void)
{
	omp_set_max_active_levels(2);
	htm_begin();
#pragma omp parallel num_threads(2)
	if (!omp_get_thread_num()) {
		cells[0].value = htm_depth();
	} else {
#pragma omp parallel num_threads(2)
		{
			cells[1 + omp_get_thread_num()].value = htm_depth();
			if (omp_get_thread_num())
				add_slowly(&x.value);
		}
	}
	htm_commit();
}

static void figure_1_t2(void)
{
	htm_begin();
#pragma omp parallel num_threads(2)
	{
		htm_begin();
		cells[3 + omp_get_thread_num()].value = htm_depth();
		add_slowly(&x.value);
		htm_commit();
	}
	htm_commit();
}

TEST(figure_1_shallow_beside_deep_nesting)
{
	NEEDS_A_TEAM();
	run_pair(figure_1_t1, figure_1_t2);
	for (int i = 0; i < 5; i++)
		EXPECT_EQ(i < 3 ? 1 : 2, cells[i].value);
	EXPECT_EQ(3, x.value);
	EXPECT_EQ(2, htm_counter("commits") - htm_counter("nested_commits"));
	EXPECT_COUNT(0, "irrevocable");
}

/* One of its two words is shared with its sibling, and the other with the other root. */
static void figure_2_block(struct line *with_sibling)
{
	htm_begin();
	add_slowly(&with_sibling->value);
	add_slowly(omp_get_thread_num() ? &w.value : &x.value);
	htm_commit();
}

static void figure_2_t1(void)
{
	omp_set_max_active_levels(2);
	for (int round = 0; round < ROUNDS; round++) {
		htm_begin();
#pragma omp parallel num_threads(2)
		if (omp_get_thread_num()) {
#pragma omp parallel num_threads(2)
			figure_2_block(&y);
		}
		htm_commit();
	}
}

static void figure_2_t2(void)
{
	for (int round = 0; round < ROUNDS; round++) {
		htm_begin();
#pragma omp parallel num_threads(2)
		figure_2_block(&z);
		if (w.value != x.value)
			cells[0].value++;
		htm_commit();
	}
}

TEST(figure_2_each_level_isolates_its_own_blocks)
{
	NEEDS_A_TEAM();
	run_pair(figure_2_t1, figure_2_t2);
	EXPECT_EQ(2 * ROUNDS, w.value);
	EXPECT_EQ(2 * ROUNDS, x.value);
	EXPECT_EQ(2 * ROUNDS, y.value);
	EXPECT_EQ(2 * ROUNDS, z.value);
	EXPECT_EQ(0, cells[0].value);
	EXPECT_COUNT(0, "irrevocable");
}

/* The raced word may keep a member's value, but the race must not reach its neighbours. */
TEST(figure_3a_racing_stores_spoil_no_other_word)
{
	static long words[3] __attribute__((aligned(LINE_BYTES)));

	NEEDS_A_TEAM();
	if (htm_begin() == HTM_STARTED) {
#pragma omp parallel num_threads(2)
		{
			int me = omp_get_thread_num();

			IN_TURN(TURN, me, WRITE_ONCE(words[2], WRITE_ONCE(words[me], 1 + me)));
		}
		htm_cancel();
	}
	EXPECT_EQ(0, words[0] | words[1]);
	EXPECT_GE(1, words[2]);
	EXPECT_COUNT(0, "irrevocable");
}

TEST(figure_3b_later_region_is_undone_first)
{
	NEEDS_A_TEAM();
	x.value = y.value = 7;
	if (htm_begin() == HTM_STARTED) {
		for (int region = 0; region < 2; region++) {
#pragma omp parallel num_threads(2)
			(omp_get_thread_num() == region ? &x : &y)->value++;
		}
		note(SEEN, x.value + y.value);
		htm_cancel();
	}
	EXPECT_EQ(18, peek(SEEN));
	EXPECT_EQ(7, x.value);
	EXPECT_EQ(7, y.value);
	EXPECT_COUNT(2, "teams");
	EXPECT_COUNT(0, "irrevocable");
}

static void add_in_a_block(void)
{
	htm_begin();
	x.value++;
	htm_commit();
}

/* The member that commits first is the last to finish. */
TEST(figure_4a_blocks_are_undone_against_their_commit_order)
{
	NEEDS_A_TEAM();
	if (htm_begin() == HTM_STARTED) {
#pragma omp parallel num_threads(2)
		{
			IN_TURN(TURN, omp_get_thread_num(), add_in_a_block());
			if (!omp_get_thread_num())
				linger_until(SEEN, 1);
		}
		note(SEEN, x.value);
		htm_cancel();
	}
	EXPECT_EQ(2, peek(SEEN));
	EXPECT_EQ(0, x.value);
	EXPECT_COUNT(2, "nested_commits");
	EXPECT_COUNT(0, "irrevocable");
}

TEST(figure_4b_intermediate_threads_store_is_undone_last)
{
	NEEDS_A_TEAM();
	omp_set_max_active_levels(2);
	if (htm_begin() == HTM_STARTED) {
#pragma omp parallel num_threads(2)
		if (omp_get_thread_num()) {
			x.value = 10;
#pragma omp parallel num_threads(2)
			if (omp_get_thread_num())
				add_in_a_block();
		}
		note(SEEN, x.value);
		htm_cancel();
	}
	EXPECT_EQ(11, peek(SEEN));
	EXPECT_EQ(0, x.value);
	EXPECT_COUNT(1, "nested_commits");
	EXPECT_COUNT(0, "irrevocable");
}

TEST(disjoint_blocks_overlap_except_under_nepaltm)
{
	bool locked = policy_is("nepaltm");

	NEEDS_A_TEAM();
	htm_begin();
#pragma omp parallel num_threads(2)
	{
		meet(ARRIVED, 2);
		htm_begin();
		cells[omp_get_thread_num()].value = 1;
		if (pass(INSIDE) == 1) {
			(locked ? linger_until : await)(INSIDE, 2);
			note(OVERLAPS, peek(INSIDE) > 1);
		}
		htm_commit();
	}
	htm_commit();
	EXPECT_EQ(!locked, peek(OVERLAPS));
	EXPECT_COUNT(locked ? 2 : 0, "locked_blocks");
	EXPECT_COUNT(2, "nested_commits");
	EXPECT_COUNT(0, "irrevocable");
}

TEST(blocks_lose_no_update_to_the_masters_stack)
{
	long sum = 0, rounds = scaled(200);

	htm_begin();
#pragma omp parallel for schedule(dynamic) num_threads(TEAM)
	for (long i = 0; i < rounds; i++) {
		htm_begin();
		sum++;
		htm_commit();
	}
	htm_commit();
	EXPECT_EQ(rounds, sum);
	EXPECT_COUNT(rounds, "nested_commits");
	EXPECT_COUNT(0, "irrevocable");
}

TEST(cancelled_block_lets_its_siblings_in)
{
	htm_begin();
#pragma omp parallel for schedule(static, 1) num_threads(TEAM)
	for (int i = 0; i < 8; i++) {
		if (htm_begin() == HTM_STARTED) {
			x.value++;
			if (i % 2)
				htm_cancel();
			htm_commit();
		}
	}
	htm_commit();
	EXPECT_EQ(4, x.value);
	EXPECT_COUNT(4, "aborts_cancel");
	EXPECT_COUNT(0, "irrevocable");
}

TEST(cancel_reaches_members_in_a_block_and_waiting_for_one)
{
	NEEDS_A_TEAM();
	if (htm_begin() == HTM_STARTED) {
#pragma omp parallel num_threads(TEAM)
		{
			if (!omp_get_thread_num()) {
				await(INSIDE, 1);
				nap_unseen();
				htm_cancel();
			}
			htm_begin();
			WRITE_ONCE(cells[omp_get_thread_num()].value, 1);
			pass(INSIDE);
			await_abort();
		}
	}
	EXPECT_EQ(0, cells[1].value | cells[2].value);
	EXPECT_COUNT(1, "aborts_cancel");
	EXPECT_COUNT(0, "irrevocable");
}

/* Each level has a lock of its own, or the innermost block would wait for its ancestor's. */
TEST(block_in_a_team_opens_a_team_with_blocks)
{
	NEEDS_A_TEAM();
	omp_set_max_active_levels(2);
	htm_begin();
#pragma omp parallel num_threads(2)
	{
		htm_begin();
#pragma omp parallel num_threads(2)
		add_in_a_block();
		htm_commit();
	}
	htm_commit();
	EXPECT_EQ(4, x.value);
	EXPECT_COUNT(0, "irrevocable");
}

TEST(block_that_turns_irrevocable_lets_its_siblings_finish)
{
	htm_begin();
#pragma omp parallel num_threads(TEAM)
	{
		htm_begin();
		if (!omp_get_thread_num())
			htm_become_irrevocable();
		add_slowly(&x.value);
		htm_commit();
	}
	htm_commit();
	EXPECT_EQ(granted(TEAM), x.value);
	EXPECT_COUNT(1, "irrevocable");
}

TEST_HARNESS_MAIN

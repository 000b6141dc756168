// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* An abort ends the whole team, and undoes what its members did in the right order. */
#include "teamtest.h"

enum {
	ARRIVED,
	ATTEMPTS,
	TURN,
	PAST_BARRIER,
	COMMITTED,
	SEEN
};

static struct line cells[TEAM * TEAM];

static long total(void)
{
	long sum = 0;

	for (int i = 0; i < TEAM * TEAM; i++)
		sum += cells[i].value;
	return sum;
}

TEST(cancel_after_the_team_undoes_globals_heap_and_stack)
{
	long *heap = heap_pages(PAGE_BYTES), local[TEAM] = { 0 }, *stack = opaque(local);

	if (htm_begin() == HTM_STARTED) {
#pragma omp parallel num_threads(TEAM)
		{
			int me = omp_get_thread_num();

			cells[me].value = heap[me] = stack[me] = 1;
		}
		note(SEEN, total());
		htm_cancel();
	}
	EXPECT_EQ(granted(TEAM), peek(SEEN));
	for (int i = 0; i < TEAM; i++)
		EXPECT_EQ(0, cells[i].value | heap[i] | READ_ONCE(stack[i]));
	EXPECT_COUNT(1, "aborts_cancel");
	EXPECT_COUNT(0, "irrevocable");
}

TEST(cancel_spares_what_a_team_of_one_has_committed)
{
	htm_begin();
	cells[0].value = 1;
#pragma omp parallel num_threads(1)
	cells[1].value = 1;
	htm_commit();
	if (htm_begin() == HTM_STARTED)
		htm_cancel();
	EXPECT_EQ(2, total());
	EXPECT_COUNT(1, "aborts_cancel");
}

static __noinline void reduce_into(long *sum, double *half)
{
#pragma omp parallel for reduction(+ : sum[:1]) num_threads(TEAM)
	for (int i = 0; i < 10; i++)
		sum[0]++;
#pragma omp parallel for reduction(+ : sum[:1], half[:1]) num_threads(TEAM)
	for (int i = 0; i < 10; i++) {
		sum[0]++;
		half[0] += 0.5;
	}
}

TEST(cancel_undoes_reductions)
{
	long sum = 7;
	double half = 1;

	if (htm_begin() == HTM_STARTED) {
		reduce_into(opaque(&sum), opaque(&half));
		note(SEEN, READ_ONCE(sum));
		htm_cancel();
	}
	EXPECT_EQ(27, peek(SEEN));
	EXPECT_EQ(7, READ_ONCE(sum));
	EXPECT_TRUE(READ_ONCE(half) == 1);
	EXPECT_COUNT(0, "irrevocable");
}

/* The first to add is the last to finish. */
TEST(atomics_are_undone_in_the_order_they_ran)
{
	long local = 7, *word = opaque(&local);
	int size = granted(TEAM);

	if (htm_begin() == HTM_STARTED) {
#pragma omp parallel num_threads(TEAM)
		{
			await(TURN, omp_get_thread_num());
#pragma omp atomic
			++*word;
			meet(TURN, size);
			if (!omp_get_thread_num())
				linger_until(SEEN, 1);
		}
		note(SEEN, *word);
		htm_cancel();
	}
	EXPECT_EQ(7 + size, peek(SEEN));
	EXPECT_EQ(7, READ_ONCE(*word));
	EXPECT_COUNT(0, "irrevocable");
}

TEST(atomic_on_the_stack_of_a_master_in_between_is_undoable)
{
	NEEDS_A_TEAM();
	omp_set_max_active_levels(3);
	if (htm_begin() == HTM_STARTED) {
#pragma omp parallel num_threads(2)
		if (omp_get_thread_num()) {
			long leaves = 0;

#pragma omp parallel num_threads(2)
#pragma omp parallel num_threads(2)
#pragma omp atomic
			leaves++;
			note(SEEN, leaves);
		}
		htm_commit();
	}
	EXPECT_EQ(4, peek(SEEN));
	EXPECT_COUNT(0, "irrevocable");
}

TEST(atomic_on_a_global_is_undoable_only_under_strong_isolation)
{
	NEEDS_A_TEAM();
	htm_begin();
#pragma omp parallel num_threads(TEAM)
#pragma omp atomic
	cells[0].value++;
	htm_commit();
	EXPECT_EQ(TEAM, cells[0].value);
	EXPECT_COUNT(!strongly_isolated(), "irrevocable");
}

/* Each cell is written by one member before the barrier, and by another after it. */
TEST(stores_on_either_side_of_a_barrier_are_undone_in_order)
{
	if (htm_begin() == HTM_STARTED) {
#pragma omp parallel num_threads(TEAM)
		for (int round = 0; round < TEAM; round++) {
#pragma omp for schedule(static, 1)
			for (int i = 0; i < TEAM; i++)
				cells[(i + round) % TEAM].value++;
		}
		note(SEEN, total());
		htm_cancel();
	}
	EXPECT_EQ(TEAM * TEAM, peek(SEEN));
	EXPECT_EQ(0, total());
	EXPECT_COUNT(0, "irrevocable");
}

TEST(cancel_by_any_member_stops_the_others)
{
	int size = granted(TEAM);

	for (int culprit = 0; culprit < size; culprit++) {
		if (htm_begin() == HTM_STARTED) {
#pragma omp parallel num_threads(TEAM)
			{
				cells[omp_get_thread_num()].value = 1;
				meet(ARRIVED, (culprit + 1) * size);
				if (omp_get_thread_num() == culprit)
					htm_cancel();
				await_abort();
			}
		}
		EXPECT_EQ(0, total());
	}
	EXPECT_COUNT(size, "aborts_cancel");
	EXPECT_COUNT(0, "irrevocable");
}

static void cancel_while_others_wait(int culprit)
{
#pragma omp parallel num_threads(TEAM)
	{
#pragma omp for schedule(static, 1)
		for (int i = 0; i < TEAM; i++) {
			cells[i].value = 1;
			pass(ARRIVED);
			if (i == culprit) {
				await(ARRIVED, (culprit + 1) * TEAM);
				nap_unseen();
				htm_cancel();
			}
		}
		pass(PAST_BARRIER);
	}
}

TEST(cancel_frees_the_members_at_a_barrier)
{
	NEEDS_A_TEAM();
	for (int culprit = 0; culprit < TEAM; culprit++) {
		if (htm_begin() == HTM_STARTED) {
			cancel_while_others_wait(culprit);
			htm_commit();
		}
	}
	EXPECT_EQ(0, total());
	EXPECT_EQ(0, peek(PAST_BARRIER));
	EXPECT_COUNT(TEAM, "aborts_cancel");
	EXPECT_COUNT(0, "irrevocable");
}

TEST(cancel_in_a_task_leaves_the_member_fit_for_the_next)
{
	int last = granted(TEAM) - 1;

	for (int round = 0; round < 2; round++) {
		if (htm_begin() == HTM_CANCELLED)
			continue;
#pragma omp parallel num_threads(TEAM)
		if (omp_get_thread_num() == last) {
#pragma omp task final(!round) depend(inout : cells[0])
			{
				cells[0].value += 1 + omp_in_final();
				if (!round)
					htm_cancel();
			}
#pragma omp taskloop
			for (int i = 1; i < 4; i++)
				cells[i].value++;
		}
		htm_commit();
	}
	EXPECT_EQ(4, total());
	EXPECT_COUNT(0, "irrevocable");
}

TEST(cancel_of_an_inner_transactions_team_spares_the_outer)
{
	NEEDS_A_TEAM();
	htm_begin();
	cells[TEAM].value = 5;
	if (htm_begin() == HTM_STARTED) {
		cancel_while_others_wait(0);
		htm_commit();
	}
	htm_commit();
	EXPECT_EQ(5, total());
	EXPECT_EQ(0, peek(PAST_BARRIER));
	EXPECT_COUNT(1, "commits");
	EXPECT_COUNT(0, "irrevocable");
}

TEST(restart_by_a_nested_member_runs_every_team_again)
{
	NEEDS_A_TEAM();
	omp_set_max_active_levels(2);
	htm_begin();
	pass(ATTEMPTS);
#pragma omp parallel num_threads(2)
	{
		int outer = omp_get_thread_num();

#pragma omp parallel num_threads(2)
		{
			int me = 2 * outer + omp_get_thread_num();

			cells[me].value++;
			if (me == 3 && peek(ATTEMPTS) == 1)
				htm_restart();
		}
	}
	htm_commit();
	EXPECT_EQ(2, peek(ATTEMPTS));
	EXPECT_EQ(4, total());
	EXPECT_COUNT(1, "aborts_restart");
	EXPECT_COUNT(0, "irrevocable");
}

static void read_in_a_member(void)
{
	htm_begin();
	if (first_attempt(ATTEMPTS, COMMITTED)) {
#pragma omp parallel num_threads(TEAM)
		{
			cells[1 + omp_get_thread_num()].value = 1;
			if (omp_get_thread_num() == TEAM - 1)
				note(SEEN, READ_ONCE(cells[0].value));
			pass(ARRIVED);
			await_abort();
		}
	}
	htm_commit();
}

static void overwrite_what_it_read(void)
{
	await(ARRIVED, TEAM);
	htm_begin();
	cells[0].value = 10;
	htm_commit();
	pass(COMMITTED);
}

TEST(conflict_on_one_members_line_unwinds_them_all)
{
	NEEDS_A_TEAM();
	run_pair(read_in_a_member, overwrite_what_it_read);
	EXPECT_EQ(10, total());
	EXPECT_LE(2, peek(ATTEMPTS));
	EXPECT_COUNT(2, "commits");
	EXPECT_COUNT(0, "irrevocable");
}

TEST_HARNESS_MAIN

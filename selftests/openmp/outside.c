// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Outside transactions every call reaches libgomp. This is also linked with --as-needed, so it
 * calls only functions that the library defines too.
 */
#include <dlfcn.h>
#include <errno.h>

#include "teamtest.h"

#define N 100

static int order[N];

TEST(libgomp_is_loaded_at_the_start_only_if_it_was_linked)
{
	bool dropped = strstr(program_invocation_short_name, "as_needed");

	EXPECT_EQ(dropped, !dlopen("libgomp.so.1", RTLD_NOW | RTLD_NOLOAD));
}

TEST(barrier_and_single_work)
{
	int arrived = 0, singles = 0, early = 0;

#pragma omp parallel num_threads(TEAM) reduction(+ : early)
	{
#pragma omp atomic
		arrived++;
#pragma omp barrier
		early += arrived != omp_get_num_threads();
#pragma omp single
		singles++;
	}
	EXPECT_EQ(TEAM, arrived);
	EXPECT_EQ(0, early);
	EXPECT_EQ(1, singles);
	EXPECT_COUNT(0, "teams");
}

TEST(ordered_loop_is_shared_out)
{
	int next = 0;

#pragma omp parallel for ordered schedule(static, 1) num_threads(TEAM)
	for (int i = 0; i < N; i++) {
#pragma omp ordered
		order[next++] = omp_get_thread_num();
	}
	for (int i = 0; i < N; i++)
		ASSERT_EQ(i % TEAM, order[i]);
	EXPECT_COUNT(0, "teams");
}

TEST(arguments_on_the_stack_are_passed_on)
{
	long sum = 0, last = 0;

#pragma omp parallel for schedule(dynamic, 3) num_threads(TEAM)
	for (long i = N - 1; i >= 0; i -= 2)
		order[i]++;
#pragma omp parallel num_threads(TEAM)
#pragma omp for schedule(guided) reduction(+ : sum) lastprivate(conditional : last)
	for (long i = 0; i < N; i++) {
		sum += order[i];
		if (i % 7 == 0)
			last = i;
	}
	EXPECT_EQ(N / 2, sum);
	EXPECT_EQ(98, last);
	EXPECT_COUNT(0, "teams");
}

TEST(task_may_be_put_off)
{
	static int made, saw;

#pragma omp parallel num_threads(2)
#pragma omp master
	{
#pragma omp task
		{
			await(0, 1);
			saw = made;
		}
		made = 1;
		pass(0);
	}
	EXPECT_EQ(1, saw);
}

TEST(first_region_may_be_in_a_transaction)
{
	int inside = 0, outside = 0;

	htm_begin();
#pragma omp parallel num_threads(TEAM) reduction(+ : inside)
	inside++;
	htm_commit();
#pragma omp parallel num_threads(TEAM) reduction(+ : outside)
	outside++;
	EXPECT_EQ(granted(TEAM), inside);
	EXPECT_EQ(TEAM, outside);
	EXPECT_COUNT(1, "teams");
	EXPECT_COUNT(0, "irrevocable");
}

TEST_HARNESS_MAIN

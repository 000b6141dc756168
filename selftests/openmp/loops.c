// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Work-sharing in a team that is inside a transaction. */
#include <limits.h>

#include "teamtest.h"

#define N 101

typedef unsigned long long ull;

static int hits[N];
static int owner[N];
/* Variables, so that the compiler leaves the bounds to the library. */
static volatile long zero, count = N;

static int hit_exactly(int times)
{
	int right = 0;

	for (int i = 0; i < N; i++)
		right += hits[i] == times;
	return right;
}

/* Cancels @work, and then commits it. */
static void expect_hits(struct __test_metadata *_metadata, void (*work)(void), int times)
{
	if (htm_begin() == HTM_STARTED) {
		work();
		htm_cancel();
	}
	EXPECT_EQ(N, hit_exactly(0));
	htm_begin();
	work();
	htm_commit();
	EXPECT_EQ(N, hit_exactly(times));
	EXPECT_LE(2, htm_counter("teams"));
	EXPECT_COUNT(1, "commits");
	EXPECT_COUNT(0, "irrevocable");
}

/* clang-format off */
/* Six loops that visit each index once, and two that are empty. */
#define SCHEDULE_TEST(name, ...)						\
	static void name##_loops(void)						\
	{									\
		long n = count, none = zero;					\
		ull top = ULLONG_MAX - 8 - none;				\
										\
		PRAGMA(omp parallel for num_threads(TEAM) __VA_ARGS__)		\
		for (long i = 0; i < N; i++)					\
			hits[i]++;						\
		PRAGMA(omp parallel num_threads(TEAM))				\
		{								\
			PRAGMA(omp for __VA_ARGS__)				\
			for (long i = -7; i < 3 * n - 8; i += 3)		\
				hits[(i + 7) / 3]++;				\
			PRAGMA(omp for __VA_ARGS__)				\
			for (long i = n; i < none; i++)				\
				hits[0]++;					\
			PRAGMA(omp for __VA_ARGS__)				\
			for (long i = 2 * n - 2; i >= 0; i -= 2)		\
				hits[i / 2]++;					\
			PRAGMA(omp for __VA_ARGS__)				\
			for (ull i = top - n; i < top; i++)			\
				hits[top - 1 - i]++;				\
			PRAGMA(omp for __VA_ARGS__)				\
			for (ull i = top; i < top + none; i++)			\
				hits[0]++;					\
			PRAGMA(omp for __VA_ARGS__)				\
			for (ull i = top; i > top - 5 * n; i -= 5)		\
				hits[(top - i) / 5]++;				\
			PRAGMA(omp for collapse(2) __VA_ARGS__)			\
			for (long i = 0; i < 11; i++)				\
				for (long j = 0; j < 10 + none; j++)		\
					if (10 * i + j < n)			\
						hits[10 * i + j]++;		\
		}								\
	}									\
										\
	TEST(name##_schedule_runs_each_iteration_once)				\
	{									\
		expect_hits(_metadata, name##_loops, 6);			\
	}

SCHEDULE_TEST(static, schedule(static))
SCHEDULE_TEST(static_chunked, schedule(static, 4))
SCHEDULE_TEST(dynamic, schedule(dynamic))
SCHEDULE_TEST(monotonic_dynamic, schedule(monotonic: dynamic, 7))
SCHEDULE_TEST(guided, schedule(guided, 2))
SCHEDULE_TEST(runtime, schedule(runtime))
SCHEDULE_TEST(ordered, schedule(dynamic, 3) ordered)
/* clang-format on */

TEST(runtime_schedule_is_the_one_that_was_set)
{
	int size = granted(TEAM);

	omp_set_schedule(omp_sched_static, 2);
	htm_begin();
#pragma omp parallel for schedule(runtime) num_threads(TEAM)
	for (int i = 0; i < N; i++)
		owner[i] = omp_get_thread_num();
	htm_commit();
	for (int i = 0; i < N; i++)
		ASSERT_EQ(i / 2 % size, owner[i]);

	EXPECT_COUNT(0, "irrevocable");
}

TEST(runtime_schedule_may_be_static)
{
	omp_set_schedule(omp_sched_static, 0);
	expect_hits(_metadata, runtime_loops, 6);
}

enum {
	CHAIN_RUN
};

static int chain[4][N];

TEST(member_that_lags_by_several_nowait_loops_repeats_nothing)
{
	htm_begin();
#pragma omp parallel num_threads(TEAM)
	{
		if (omp_get_thread_num())
			await(CHAIN_RUN, 1);
#pragma omp for schedule(dynamic, 8) nowait
		for (long i = 0; i < count; i++)
			chain[0][i]++;
#pragma omp for schedule(static, 5) nowait
		for (long i = 0; i < count; i++)
			chain[1][i]++;
#pragma omp for schedule(guided) nowait
		for (long i = 0; i < count; i++)
			chain[2][i]++;
#pragma omp for schedule(dynamic) nowait
		for (long i = 0; i < count; i++)
			chain[3][i]++;
		pass(CHAIN_RUN);
	}
	htm_commit();
	for (int i = 0; i < 4 * N; i++)
		ASSERT_EQ(1, chain[i / N][i % N]);
	EXPECT_COUNT(0, "irrevocable");
}

TEST(ordered_blocks_run_in_order)
{
	static int next;

	htm_begin();
#pragma omp parallel for ordered schedule(static, 1) num_threads(TEAM)
	for (int i = 0; i < N; i++) {
#pragma omp ordered
		owner[next++] = i;
	}
	htm_commit();
	for (int i = 0; i < N; i++)
		ASSERT_EQ(i, owner[i]);
	EXPECT_COUNT(0, "irrevocable");
}

TEST(firstprivate_and_lastprivate_carry_values_in_and_out)
{
	long base = count, fixed = 0, shared_out = 0;

	htm_begin();
#pragma omp parallel num_threads(TEAM)
	{
#pragma omp for firstprivate(base) lastprivate(base, fixed)
		for (long i = 0; i < count; i++)
			fixed = base + i;
#pragma omp for schedule(dynamic, 7) lastprivate(shared_out)
		for (long i = count; i > 0; i -= 2)
			shared_out = i;
	}
	htm_commit();
	EXPECT_EQ(N, base);
	EXPECT_EQ(2 * N - 1, fixed);
	EXPECT_EQ(1, shared_out);
	EXPECT_COUNT(0, "irrevocable");
}

static void hit_range(int first, int last)
{
	while (first < last)
		hits[first++]++;
}

static void sections(void)
{
#pragma omp parallel sections num_threads(TEAM)
	{
#pragma omp section
		hit_range(0, 50);
#pragma omp section
		hit_range(50, N);
	}
#pragma omp parallel num_threads(2)
	for (int round = 0; round < 2; round++) {
#pragma omp sections
		{
#pragma omp section
			hit_range(0, 10);
#pragma omp section
			hit_range(10, 20);
#pragma omp section
			hit_range(20, N);
		}
	}
}

TEST(each_section_runs_once)
{
	expect_hits(_metadata, sections, 3);
}

TEST(reduction_of_one_variable)
{
	long sum = 5;
	double half = 0.25;

	htm_begin();
#pragma omp parallel for reduction(+ : sum) num_threads(TEAM)
	for (long i = 0; i < count; i++)
		sum += i;
#pragma omp parallel for reduction(+ : half) schedule(dynamic) num_threads(TEAM)
	for (long i = 0; i < count; i++)
		half += 0.5;
	htm_commit();
	EXPECT_EQ(5 + N * (N - 1) / 2, sum);
	EXPECT_TRUE(half == 0.25 + N * 0.5);
	EXPECT_COUNT(0, "irrevocable");
}

TEST(reduction_of_several_variables)
{
	long most = 0, bins[2] = { 0 };
	double half = 0;

	htm_begin();
#pragma omp parallel for reduction(max : most) reduction(+ : half, bins) num_threads(TEAM)
	for (long i = 0; i < count; i++) {
		most = i > most ? i : most;
		half += 0.5;
		bins[i % 2]++;
	}
	htm_commit();
	EXPECT_EQ(N - 1, most);
	EXPECT_TRUE(half == N * 0.5);
	EXPECT_EQ(N / 2 + 1, bins[0]);
	EXPECT_EQ(N / 2, bins[1]);
	EXPECT_COUNT(0, "irrevocable");
}

static void orphaned_loop(void)
{
#pragma omp for schedule(dynamic, 9)
	for (long i = 0; i < count; i++)
		hits[i]++;
}

static void team_around_orphan(void)
{
#pragma omp parallel num_threads(TEAM)
	orphaned_loop();
}

TEST(orphaned_loop_binds_to_the_team)
{
	expect_hits(_metadata, team_around_orphan, 1);
}

static void loop_after_cancelled_loop(void)
{
#pragma omp parallel num_threads(TEAM)
	{
#pragma omp for schedule(dynamic)
		for (long i = 0; i < count; i++) {
#pragma omp cancel for
		}
		orphaned_loop();
	}
}

/* The suite sets OMP_CANCELLATION, which libgomp reads before main(). */
TEST(omp_cancel_does_not_disturb_the_next_loop)
{
	expect_hits(_metadata, loop_after_cancelled_loop, 1);
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* What cannot work inside a transaction ends the process with a message, and never hangs. */
#include <signal.h>

#include "teamtest.h"

static long words[16];
static volatile size_t eight = 8;

static void expect_refusal(struct __test_metadata *_metadata, void (*bug)(void), const char *text)
{
	struct ending ending = run_process(bug);

	EXPECT_EQ(SIGABRT, WTERMSIG(ending.status));
	EXPECT_TRUE(!strncmp(ending.output, "htmemu: ", 8) && strstr(ending.output, text))
	TH_LOG("the message was '%s'", ending.output);
}

/* The body that follows runs in a transaction. */
#define REFUSAL(name, text)                                  \
	static void name##_body(void);                       \
	static void name##_bug(void)                         \
	{                                                    \
		htm_begin();                                 \
		name##_body();                               \
		htm_commit();                                \
	}                                                    \
	TEST(name)                                           \
	{                                                    \
		expect_refusal(_metadata, name##_bug, text); \
	}                                                    \
	static void name##_body(void)

static void meet_barriers(void)
{
	htm_begin();
	for (int i = 0; i < 2; i++) {
#pragma omp parallel num_threads(TEAM)
		{
#pragma omp barrier
		}
	}
	htm_commit();
}

TEST(barrier_in_a_team_gets_one_warning)
{
	struct ending ending = run_process(meet_barriers);

	EXPECT_EQ(0, ending.status);
	EXPECT_EQ(&ending.output[0], strstr(ending.output, "htmemu: 'omp barrier' is not allowed"));
	EXPECT_EQ(NULL, strstr(ending.output + 1, "htmemu: "));
}

static void loop_over_nothing(void)
{
	size_t count = eight - 8;

	htm_begin();
#pragma omp parallel num_threads(TEAM)
	{
#pragma omp for schedule(static)
		for (size_t i = 0; i < count; i++)
			words[i]++;
#pragma omp master
		words[0]++;
	}
	htm_commit();
	exit(words[0] != 1);
}

TEST(barrier_of_an_empty_loop_is_not_refused)
{
	EXPECT_EQ(0, run_process(loop_over_nothing).status);
}

REFUSAL(single_in_a_team, "'omp single' is not allowed")
{
#pragma omp parallel num_threads(TEAM)
#pragma omp single
	words[0]++;
}

REFUSAL(single_with_copyprivate, "'omp single' is not allowed")
{
#pragma omp parallel num_threads(TEAM)
	{
		int me = omp_get_thread_num();

#pragma omp single copyprivate(me)
		me++;
		words[omp_get_thread_num()] = me;
	}
}

REFUSAL(task_reduction, "a task reduction")
{
	long sum = 0;

#pragma omp parallel reduction(task, + : sum) num_threads(TEAM)
	sum++;
	words[0] = sum;
}

REFUSAL(scan, "'scan'")
{
	long sum = 0;

#pragma omp parallel for reduction(inscan, + : sum) num_threads(TEAM)
	for (int i = 0; i < 8; i++) {
		sum++;
#pragma omp scan inclusive(sum)
		words[i] = sum;
	}
}

REFUSAL(doacross_loop, "'ordered(N)'")
{
#pragma omp parallel for ordered(1) num_threads(TEAM)
	for (int i = 1; i < 8; i++) {
#pragma omp ordered depend(sink : i - 1)
		words[i] = words[i - 1] + 1;
#pragma omp ordered depend(source)
	}
}

REFUSAL(unsigned_doacross_loop, "'ordered(N)'")
{
	size_t count = eight;

#pragma omp parallel for ordered(1) schedule(dynamic) num_threads(TEAM)
	for (size_t i = 1; i < count; i++) {
#pragma omp ordered depend(sink : i - 1)
		words[i] = words[i - 1] + 1;
#pragma omp ordered depend(source)
	}
}

REFUSAL(taskloop_with_a_reduction, "a task reduction")
{
#pragma omp parallel num_threads(TEAM)
#pragma omp master
#pragma omp taskloop reduction(+ : words[:1])
	for (int i = 0; i < 8; i++)
		words[0]++;
}

REFUSAL(detached_task, "'detach'")
{
#pragma omp parallel num_threads(TEAM)
	{
		omp_event_handle_t event;

#pragma omp task detach(event)
		omp_fulfill_event(event);
	}
}

REFUSAL(commit_by_a_member, "begun outside this task")
{
#pragma omp parallel num_threads(TEAM)
#pragma omp master
	htm_commit();
}

static void barrier_in_blocks(void)
{
#pragma omp parallel num_threads(2)
	{
		htm_begin();
#pragma omp barrier
		htm_commit();
	}
}

TEST(barrier_in_a_transaction_in_a_native_region)
{
	expect_refusal(_metadata, barrier_in_blocks, "began within the parallel region");
}

static void barrier_in_inner_blocks(void)
{
	htm_begin();
	barrier_in_blocks();
	htm_commit();
}

TEST(barrier_in_a_transaction_in_a_team)
{
	NEEDS_A_TEAM();
	expect_refusal(_metadata, barrier_in_inner_blocks, "began within the parallel region");
}

static void loop_in_blocks(void)
{
#pragma omp parallel num_threads(2)
	{
		htm_begin();
#pragma omp for
		for (int i = 0; i < 2; i++)
			words[8 * i]++;
		htm_commit();
	}
}

TEST(end_of_a_loop_in_a_transaction_in_a_native_region)
{
	expect_refusal(_metadata, loop_in_blocks, "add 'nowait'");
}

static void single_in_blocks(void)
{
#pragma omp parallel num_threads(2)
	{
		htm_begin();
#pragma omp single
		words[0]++;
		htm_commit();
	}
}

TEST(single_in_a_transaction_in_a_native_region)
{
	expect_refusal(_metadata, single_in_blocks, "'omp single' is not allowed");
}

TEST(transaction_inside_single_is_allowed)
{
#pragma omp parallel num_threads(2)
#pragma omp single
	{
		htm_begin();
		words[0]++;
		htm_commit();
	}
	EXPECT_EQ(1, words[0]);
	EXPECT_COUNT(1, "commits");
	EXPECT_COUNT(0, "irrevocable");
}

TEST_HARNESS_MAIN

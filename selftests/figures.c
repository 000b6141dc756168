// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The executions that the FaNTM paper draws in its Figures 3 and 5 to 8, with the same names. */
#include <pthread.h>

#include "lib/test.h"

enum {
	T1_ATTEMPTS,
	T2_ATTEMPTS,
	T3_ATTEMPTS,
	READY,
	HELD,
	T1_DONE,
	T1_SAW,
	T2_SAW,
	WORKER,
	MOVED
};

static struct line x, y;

static void figure3_t3(void)
{
	htm_begin();
	pass(T3_ATTEMPTS);
	y.value = 3;
	htm_commit();
}

static void figure3_t1(void)
{
	htm_begin();
	pass(T1_ATTEMPTS);
	note(T1_SAW, y.value);
	meet(READY, 2);
	x.value = 1;
	run_on_worker(figure3_t3);
	await(T2_ATTEMPTS, 2);
	htm_commit();
	pass(T1_DONE);
}

static void figure3_t2(void)
{
	bool first;

	await(READY, 1);
	htm_begin();
	first = first_attempt(T2_ATTEMPTS, T1_DONE);
	note(T2_SAW, y.value);
	if (first) {
		pass(READY);
		await_abort();
	}
	htm_commit();
}

static void do_nothing(void)
{
}

/* Creating the workers makes plain accesses, which could abort somebody. */
static void start_workers_and_counting(void)
{
	run_on_worker(do_nothing);
	start_counting();
}

TEST(figure3_child_store_aborts_the_stranger_and_spares_the_parent)
{
	start_workers_and_counting();
	run_pair(figure3_t1, figure3_t2);
	EXPECT_EQ(1, peek(T1_ATTEMPTS));
	EXPECT_EQ(2, peek(T2_ATTEMPTS));
	EXPECT_EQ(1, peek(T3_ATTEMPTS));
	EXPECT_EQ(0, peek(T1_SAW));
	EXPECT_EQ(3, peek(T2_SAW));
	EXPECT_EQ(1, x.value);
	EXPECT_EQ(1, counted("aborts_conflict"));
	EXPECT_EQ(1, counted("nested_commits"));
	EXPECT_EQ(3, counted("commits"));
}

static void figure5_body(void)
{
	note(WORKER, (long)pthread_self());
	note(T1_SAW, x.value);
}

static void figure5_t1_1(void)
{
	htm_begin();
	figure5_body();
	htm_commit();
}

static void figure5_t1(void (*on_worker)(void))
{
	if (htm_begin() == HTM_STARTED) {
		x.value = 1;
		run_on_worker(on_worker);
		pass(HELD);
		while (peek(T2_ATTEMPTS) < 2 && !peek(T2_SAW))
			yield_unseen();
		htm_cancel();
	}
	pass(T1_DONE);
}

static void figure5_t2(void)
{
	note(MOVED, peek(WORKER) != (long)pthread_self());
	htm_begin();
	first_attempt(T2_ATTEMPTS, T1_DONE);
	if (x.value)
		pass(T2_SAW);
	htm_commit();
}

static void figure5_thread(long i, void *on_worker)
{
	if (i == 0) {
		figure5_t1(on_worker);
		return;
	}
	await(HELD, 1);
	run_on_worker(figure5_t2);
}

static void check_figure5(struct __test_metadata *_metadata, void (*on_worker)(void))
{
	if (!option_is("workers", "2"))
		SKIP(return, "with more workers, T2 may run on another");
	start_workers_and_counting();
	run_threads(2, figure5_thread, on_worker);
	EXPECT_EQ(0, peek(MOVED));
	EXPECT_EQ(1, peek(T1_SAW));
	EXPECT_EQ(0, peek(T2_SAW));
	EXPECT_EQ(0, x.value);
	EXPECT_EQ(1, counted("aborts_nacked"));
}

TEST(figure5_no_dirty_read_after_a_worker_ran_a_child)
{
	check_figure5(_metadata, figure5_t1_1);
}

TEST(figure5_no_dirty_read_after_a_worker_ran_a_body)
{
	check_figure5(_metadata, figure5_body);
}

/* Each side stores to its own line and, once both have, loads the other's. */
static void cross(long side, bool load_in_child)
{
	struct line *mine = side ? &y : &x, *theirs = side ? &x : &y;

	htm_begin();
	mine->value = 1;
	meet(READY, 2);
	if (load_in_child)
		htm_begin();
	note(T1_SAW + side, theirs->value);
	if (load_in_child)
		htm_commit();
	htm_commit();
}

static void figure6_child(long side, void *arg __maybe_unused)
{
	cross(side, true);
}

TEST(figure6_livelock_dooms_the_parents_but_not_the_common_ancestor)
{
	start_workers_and_counting();
	htm_begin();
	pass(T1_ATTEMPTS);
	htm_parallel_for(0, 2, figure6_child, NULL);
	htm_commit();
	EXPECT_EQ(1, peek(T1_ATTEMPTS));
	EXPECT_EQ(1, peek(T1_SAW) + peek(T2_SAW));
	EXPECT_EQ(2, x.value + y.value);
	EXPECT_GE(counted("aborts_nacked"), 1);
	EXPECT_GE(counted("aborts_livelock"), 1);
	EXPECT_EQ(0, counted("irrevocable"));
}

/* Enough lines for a 2048-bit signature to hit on nearly any address. */
static struct line crowd[2048];

static void figure7_work(void)
{
	note(T1_SAW, x.value);
	htm_begin();
	y.value = x.value + 1;
	htm_commit();
}

/* The workers do not exist yet, so their start-up also meets T1's write signature. */
TEST(figure7_forked_thread_is_not_nacked_by_its_parent)
{
	start_counting();
	htm_begin();
	x.value = 1;
	for (size_t i = 0; i < ARRAY_SIZE(crowd); i++)
		WRITE_ONCE(crowd[i].value, 1);
	run_on_worker(figure7_work);
	htm_commit();
	EXPECT_EQ(1, peek(T1_SAW));
	EXPECT_EQ(2, y.value);
	EXPECT_GE(counted("nested_commits"), 1);
	EXPECT_GE(counted("stolen_tasks"), 1);
	EXPECT_EQ(0, counted("aborts_nacked"));
	EXPECT_EQ(0, counted("serial"));
	EXPECT_EQ(0, counted("irrevocable"));
}

static void figure8_thread(long side, void *arg __maybe_unused)
{
	cross(side, false);
}

TEST(figure8_crosswise_aborts_roll_back_without_deadlock)
{
	start_counting();
	run_threads(2, figure8_thread, NULL);
	EXPECT_EQ(1, peek(T1_SAW) + peek(T2_SAW));
	EXPECT_EQ(2, x.value + y.value);
	EXPECT_GE(counted("aborts_nacked"), 1);
	EXPECT_EQ(2, counted("commits"));
	EXPECT_EQ(0, counted("irrevocable"));
}

TEST_HARNESS_MAIN

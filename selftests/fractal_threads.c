// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A run and the other threads: their transactions, their runs and their plain accesses. */
#include "lib/fractal.h"

enum {
	STARTS,
	STORED,
	ASKING,
	DONE,
	SEEN,
	RESULT,
};

static struct line x, y;
static struct trail trail;

TASK(add_to_x)
{
	x.value++;
}

TASK(add_and_linger)
{
	x.value++;
	pass(STORED);
	await(ASKING, 1);
	linger_until(DONE, 1);
}

static void run_slowly(void)
{
	run_in_order(add_to_x, add_and_linger, add_to_x);
}

static void read_x_in_a_transaction(void)
{
	await(STORED, 1);
	pass(ASKING);
	htm_begin();
	note(SEEN, x.value);
	htm_commit();
	pass(DONE);
}

TEST(transaction_of_another_thread_waits_for_the_whole_run)
{
	run_pair(run_slowly, read_x_in_a_transaction);
	EXPECT_EQ(3, peek(SEEN));
	EXPECT_EQ(4, htm_counter("commits"));
}

static void add_in_a_long_transaction(void)
{
	htm_begin();
	x.value += 100;
	if (pass(STARTS) == 1)
		await_abort();
	htm_commit();
}

static void run_once_started(void)
{
	await(STARTS, 1);
	run_in_order(add_to_x, add_to_x);
}

TEST(run_aborts_the_transactions_that_it_finds)
{
	run_pair(add_in_a_long_transaction, run_once_started);
	EXPECT_EQ(102, x.value);
	EXPECT_EQ(1, htm_counter("aborts_serial"));
}

static void run_often(long thread __maybe_unused, void *arg __maybe_unused)
{
	for (int i = 0; i < 8; i++)
		run_in_order(add_to_x, add_to_x);
}

TEST(runs_on_several_threads_lose_no_task)
{
	run_threads(3, run_often, NULL);
	EXPECT_EQ(48, x.value);
	EXPECT_EQ(48, htm_counter("commits"));
}

TEST(runs_in_the_bodies_of_a_parallel_loop_lose_no_task)
{
	must(htm_parallel_for(0, 3, run_often, NULL));
	EXPECT_EQ(48, x.value);
	EXPECT_EQ(48, htm_counter("commits"));
}

static void enqueue_during_the_run(void)
{
	await(STORED, 1);
	enqueue(add_to_x, 0);
	pass(ASKING);
	pass(DONE);
}

TEST(task_from_another_thread_waits_for_the_next_run)
{
	run_pair(run_slowly, enqueue_during_the_run);
	EXPECT_EQ(3, x.value);
	must(htm_run_tasks(HTM_UNORDERED));
	EXPECT_EQ(4, x.value);
}

#define NEED_STRONG_ISOLATION()                            \
	do {                                               \
		NEED_TWO_WORKERS();                        \
		if (!strongly_isolated())                  \
			SKIP(return, "isolation is weak"); \
	} while (0)

TASK(wait_for_the_other_thread)
{
	await(DONE, 1);
}

TASK(copy_x_to_y)
{
	y.value = x.value + 1;
}

TASK(sign_with_y)
{
	mark(&trail, '0' + y.value);
}

static void run_ahead(void)
{
	run_in_order(wait_for_the_other_thread, copy_x_to_y, sign_with_y);
}

static void read_y_plainly(void)
{
	await_count("out_of_order", 2);
	note(SEEN, READ_ONCE(y.value));
	pass(DONE);
}

TEST(plain_read_does_not_see_a_finished_task_that_has_not_committed)
{
	NEED_STRONG_ISOLATION();
	run_pair(run_ahead, read_y_plainly);
	EXPECT_EQ(0, peek(SEEN));
	EXPECT_STREQ("1", trail.text);
	EXPECT_GT(htm_counter("aborts_plain"), 0);
}

static void write_x_plainly(void)
{
	await_count("out_of_order", 2);
	WRITE_ONCE(x.value, 4);
	pass(DONE);
}

TEST(plain_write_aborts_a_finished_reader_and_its_dependants)
{
	NEED_STRONG_ISOLATION();
	run_pair(run_ahead, write_x_plainly);
	EXPECT_STREQ("5", trail.text);
	EXPECT_GT(htm_counter("aborts_plain"), 0);
	EXPECT_GT(htm_counter("aborts_cascade"), 0);
}

static void write_x_by_system_call(void)
{
	long four = 4;
	int fds[2];

	must(pipe(fds));
	note(RESULT, write(fds[1], &four, sizeof(four)));
	await_count("out_of_order", 2);
	note(RESULT, read(fds[0], &x.value, sizeof(four)));
	pass(DONE);
}

TEST(system_call_of_another_thread_gets_past_finished_tasks)
{
	NEED_STRONG_ISOLATION();
	if (!option_is("backend", "kmod"))
		SKIP(return, "only the module sees the kernel's faults");
	run_pair(run_ahead, write_x_by_system_call);
	EXPECT_EQ(sizeof(long), peek(RESULT));
	EXPECT_STREQ("5", trail.text);
}

static void add_one(long i __maybe_unused, void *arg __maybe_unused)
{
	x.value++;
}

static void add_in_tasks(void)
{
	meet(STARTS, 2);
	must(htm_enqueue_all(HTM_HERE, 0, scaled(400), add_one, 0, NULL));
	must(htm_run_tasks(HTM_UNORDERED));
	pass(DONE);
}

static void add_atomically(void)
{
	long added = 0;

	meet(STARTS, 2);
	for (; !peek(DONE); added++) {
		__atomic_fetch_add(&x.value, 1, __ATOMIC_RELAXED);
		nap_unseen();
	}
	note(SEEN, added);
}

TEST(plain_updates_and_tasks_lose_none_of_each_other)
{
	NEED_STRONG_ISOLATION();
	run_pair(add_in_tasks, add_atomically);
	EXPECT_EQ(scaled(400) + peek(SEEN), x.value);
}

TEST_HARNESS_MAIN

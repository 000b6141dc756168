// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Tasks: what their lanes hand in, their stacks, and their turns at a line. */
#include "cwstm.h"

#define FRAME_WORDS 1024

enum {
	ATTEMPTS,
	HOLDING,
	STARTED,
	JOINED,
	PARKED,
	CANCELLED,
	SEEN
};

static struct line first, second, flag;

static void leave_a_finished_task_unjoined(void *arg __maybe_unused)
{
	pass(STARTED);
	have_stolen(bump_in_child, &first);
	dawdle();
}

/* With two workers, the root's thread is the thief of the inner task. */
static void run_task_with_a_stolen_task(void)
{
	htm_spawn(leave_a_finished_task_unjoined, NULL);
	await(STARTED, 1);
	htm_sync();
}

TEST(cancel_undoes_a_task_that_ended_before_its_spawner_returned)
{
	if (htm_begin() == HTM_STARTED) {
		run_task_with_a_stolen_task();
		htm_cancel();
	}
	EXPECT_EQ(0, first.value);
	EXPECT_EQ(2, htm_counter("traces"));
	EXPECT_EQ(1, htm_counter("nested_commits"));
}

static void fill(long *words, long value)
{
	for (int i = 0; i < FRAME_WORDS; i++)
		WRITE_ONCE(words[i], value);
}

static bool is_filled(const long *words, long value)
{
	for (int i = 0; i < FRAME_WORDS; i++) {
		if (READ_ONCE(words[i]) != value)
			return false;
	}
	return true;
}

static void fill_with_ones(void *words)
{
	fill(words, 1);
}

static void fill_own_frame_in_child(long i __maybe_unused, void *arg __maybe_unused)
{
	long words[FRAME_WORDS];

	htm_begin();
	fill(words, 1);
	htm_commit();
	opaque(words);
}

/* The second return is from the frame that the cancel has put back. */
static __noinline bool begin_in_a_large_frame(void)
{
	long words[FRAME_WORDS];

	fill(words, 2);
	if (htm_begin() == HTM_STARTED)
		return true;
	note(SEEN, is_filled(words, 2));
	return false;
}

TEST(end_of_a_task_keeps_the_undo_of_a_frame_that_had_returned)
{
	if (begin_in_a_large_frame()) {
		have_stolen(bump, &first);
		htm_sync();
		htm_parallel_for(0, 1, fill_own_frame_in_child, NULL);
		htm_cancel();
	}
	EXPECT_EQ(true, peek(SEEN));
	EXPECT_EQ(1, htm_counter("traces"));
	EXPECT_EQ(0, htm_counter("irrevocable"));
}

static void lend_own_frame(void *arg __maybe_unused)
{
	long words[FRAME_WORDS];

	pass(STARTED);
	have_stolen(fill_with_ones, words);
	htm_sync();
}

static void cancel_after_the_worker_moved_on(void)
{
	if (htm_begin() == HTM_STARTED) {
		htm_spawn(lend_own_frame, NULL);
		await(STARTED, 1);
		htm_sync();
		pass(JOINED);
		await(PARKED, 1);
		htm_cancel();
	}
	pass(CANCELLED);
}

static void watch_own_stack(void)
{
	long words[FRAME_WORDS];

	fill(words, 3);
	pass(PARKED);
	await(CANCELLED, 1);
	note(SEEN, is_filled(words, 3));
}

static void reuse_worker(void)
{
	await(JOINED, 1);
	run_on_worker(watch_own_stack);
}

TEST(cancel_spares_a_workers_stack_that_another_lane_wrote_to)
{
	run_pair(cancel_after_the_worker_moved_on, reuse_worker);
	EXPECT_EQ(true, peek(SEEN));
	EXPECT_EQ(2, htm_counter("traces"));
	EXPECT_EQ(1, htm_counter("aborts_cancel"));
}

TEST(cancel_undoes_what_a_thief_wrote_to_the_roots_stack)
{
	long words[FRAME_WORDS];

	fill(words, 2);
	if (htm_begin() == HTM_STARTED) {
		have_stolen(fill_with_ones, words);
		htm_cancel();
	}
	EXPECT_TRUE(is_filled(words, 2));
	EXPECT_EQ(1, htm_counter("traces"));
}

/* The stint is held through a loop that makes no call, so it ends only when asked to. */
static void spin_on_flag(void *arg __maybe_unused)
{
	while (!READ_ONCE(flag.value))
		;
}

static void hold_flag_then_spin(void *arg)
{
	htm_begin();
	opaque((void *)READ_ONCE(flag.value));
	pass(HOLDING);
	dawdle();
	htm_commit();
	spin_on_flag(arg);
}

TEST(task_that_spins_on_a_line_lets_a_sleeping_task_store_to_it)
{
	htm_begin();
	htm_spawn(hold_flag_then_spin, NULL);
	await(HOLDING, 1);
	WRITE_ONCE(flag.value, 1);
	htm_commit();
	EXPECT_EQ(1, flag.value);
	EXPECT_EQ(1, htm_counter("traces"));
	EXPECT_EQ(0, htm_counter("aborts_serial") + htm_counter("irrevocable"));
}

static void spin_in_a_root_with_tasks(void)
{
	htm_begin();
	have_stolen(bump, &first);
	opaque((void *)READ_ONCE(flag.value));
	pass(HOLDING);
	spin_on_flag(NULL);
	htm_commit();
}

static void raise_flag(void)
{
	await(HOLDING, 1);
	htm_begin();
	flag.value = 1;
	htm_commit();
}

TEST(root_with_tasks_that_spins_on_a_line_loses_it_to_a_writer)
{
	run_pair(spin_in_a_root_with_tasks, raise_flag);
	EXPECT_EQ(1, first.value);
	EXPECT_GE(htm_counter("aborts_conflict"), 1);
}

/* Its first attempt is slow to notice that it has lost, so the winner is asleep by then. */
static void take_second_then_first(void *arg __maybe_unused)
{
	await(STARTED, 1);
	htm_begin();
	WRITE_ONCE(second.value, second.value + 1);
	if (pass(ATTEMPTS) == 1) {
		pass(HOLDING);
		for (int i = 0; i < 10; i++)
			stall_until(JOINED, 1);
	}
	WRITE_ONCE(first.value, first.value + 1);
	htm_commit();
}

TEST(loser_that_comes_back_waits_for_the_winner_to_have_the_line)
{
	htm_begin();
	start_stolen(take_second_then_first, NULL);
	htm_begin();
	WRITE_ONCE(first.value, first.value + 1);
	pass(STARTED);
	await(HOLDING, 1);
	WRITE_ONCE(second.value, 10);
	htm_commit();
	htm_commit();
	EXPECT_EQ(2, first.value);
	EXPECT_EQ(11, second.value);
	EXPECT_EQ(1, htm_counter("aborts_conflict"));
}

static struct {
	char before[LINE_BYTES - 4];
	long across;
	char after[LINE_BYTES - 4];
} __attribute__((packed, aligned(LINE_BYTES))) split;

static void hold_second_half(void *arg __maybe_unused)
{
	htm_begin();
	split.after[0] = 1;
	pass(HOLDING);
	await(PARKED, 1);
	htm_commit();
}

static void read_first_half_twice(void *arg __maybe_unused)
{
	const int *half = opaque(split.before + sizeof(split.before));
	int before;

	while (!htm_counter("nacks"))
		yield_unseen();
	htm_begin();
	before = READ_ONCE(*half);
	pass(PARKED);
	stall_until(JOINED, 1);
	note(SEEN, READ_ONCE(*half) != before);
	htm_commit();
}

TEST(store_across_two_lines_holds_both_after_waiting_for_the_second)
{
	if (option_is("workers", "2"))
		SKIP(return, "it needs three workers");
	htm_begin();
	start_stolen(read_first_half_twice, NULL);
	start_stolen(hold_second_half, NULL);
	await(HOLDING, 1);
	asm volatile("movq $-1, (%0)" : : "r"(split.before + sizeof(split.before)) : "memory");
	pass(JOINED);
	htm_commit();
	EXPECT_EQ(false, peek(SEEN));
	EXPECT_EQ(-1, split.across);
	EXPECT_EQ(2, htm_counter("traces"));
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Who waits, who is aborted and who is spared when tasks run out of order. */
#include <pthread.h>

#include "lib/fractal.h"

enum {
	STARTS,
	CHILD_STARTS,
	USER_STARTS,
	BYSTANDER_STARTS,
	AHEAD, /* how many tasks the earliest lets finish */
	STORED,
	RAN_AHEAD,
};

static struct line x, y, seen, child_saw, user_saw, spare;

TASK(hold_back)
{
	await_count("out_of_order", peek(AHEAD));
}

TASK(write_x_late)
{
	hold_back(0, NULL);
	x.value = 1;
}

TASK(read_x_late)
{
	hold_back(0, NULL);
	seen.value = x.value;
}

TASK(read_x)
{
	pass(STARTS);
	seen.value = x.value;
}

TASK(add_to_x)
{
	x.value += 10;
}

TASK(bystander)
{
	pass(BYSTANDER_STARTS);
	spare.value++;
}

TEST(independent_later_task_finishes_first)
{
	NEED_TWO_WORKERS();
	note(AHEAD, 1);
	run_in_order(write_x_late, bystander);
	EXPECT_EQ(1, spare.value);
	EXPECT_EQ(1, htm_counter("out_of_order"));
	EXPECT_EQ(0, htm_counter("aborts"));
}

TEST(earlier_write_aborts_later_reader)
{
	NEED_TWO_WORKERS();
	note(AHEAD, 1);
	run_in_order(write_x_late, read_x);
	EXPECT_EQ(1, seen.value);
	EXPECT_GE(htm_counter("aborts_conflict"), 1);
}

TEST(earlier_read_does_not_see_later_write)
{
	NEED_TWO_WORKERS();
	note(AHEAD, 1);
	run_in_order(read_x_late, add_to_x);
	EXPECT_EQ(0, seen.value);
	EXPECT_EQ(10, x.value);
	EXPECT_GE(htm_counter("aborts_conflict"), 1);
}

TASK(peek_at_x)
{
	user_saw.value = x.value + 1;
}

TEST(readers_do_not_conflict)
{
	NEED_TWO_WORKERS();
	note(AHEAD, 1);
	run_in_order(read_x_late, peek_at_x);
	EXPECT_EQ(1, user_saw.value);
	EXPECT_EQ(0, htm_counter("aborts"));
}

TEST(uncommitted_data_is_forwarded)
{
	NEED_TWO_WORKERS();
	note(AHEAD, 2);
	run_in_order(hold_back, add_to_x, read_x);
	EXPECT_EQ(10, seen.value);
	EXPECT_EQ(1, htm_counter("forwarded"));
	EXPECT_EQ(0, htm_counter("aborts"));
}

TASK(write_x_twice)
{
	WRITE_ONCE(x.value, 1);
	pass(STORED);
	await_count("nacks", 1);
	WRITE_ONCE(x.value, 2);
}

TASK(read_x_once_stored)
{
	await(STORED, 1);
	seen.value = x.value;
}

TEST(later_task_waits_for_a_running_writer)
{
	NEED_TWO_WORKERS();
	run_in_order(write_x_twice, read_x_once_stored);
	EXPECT_EQ(2, seen.value);
	EXPECT_EQ(0, htm_counter("aborts"));
	EXPECT_GT(htm_counter("stalled_ns"), 0);
}

TASK(child)
{
	pass(CHILD_STARTS);
	child_saw.value += (long)arg;
}

TASK(pass_x_on)
{
	pass(STARTS);
	y.value = x.value + 100;
	must(htm_enqueue(HTM_HERE, child, timestamp, (void *)y.value));
}

TASK(use_y)
{
	pass(USER_STARTS);
	user_saw.value = y.value;
}

TEST(abort_takes_only_descendants_and_dependants)
{
	NEED_TWO_WORKERS();
	note(AHEAD, 4);
	run_in_order(write_x_late, pass_x_on, bystander, use_y);
	EXPECT_EQ(101, child_saw.value);
	EXPECT_EQ(101, user_saw.value);
	EXPECT_EQ(2, peek(CHILD_STARTS));
	EXPECT_GE(peek(USER_STARTS), 2);
	EXPECT_EQ(1, peek(BYSTANDER_STARTS));
	EXPECT_EQ(1, htm_counter("aborts_ancestor"));
	EXPECT_EQ(1, htm_counter("aborts_cascade"));
	EXPECT_GE(htm_counter("selective_aborts"), 1);
}

TASK(scribble_if_x_is_zero)
{
	if (!x.value)
		y.value = 1;
}

TASK(scribble_over)
{
	if (y.value)
		y.value++;
}

TEST(stacked_stores_are_undone_from_the_latest)
{
	NEED_TWO_WORKERS();
	note(AHEAD, 4);
	run_in_order(write_x_late, scribble_if_x_is_zero, scribble_over, scribble_over,
		     scribble_over);
	EXPECT_EQ(0, y.value);
	EXPECT_EQ(3, htm_counter("aborts_cascade"));
}

TASK(scribble_and_stall)
{
	if (y.value) {
		y.value++;
		pass(STORED);
		stall_until(RAN_AHEAD, 1);
	}
}

TASK(write_x_and_read_y)
{
	await(STORED, 1);
	WRITE_ONCE(x.value, 1);
	seen.value = READ_ONCE(y.value);
	pass(RAN_AHEAD);
}

TEST(undo_waits_for_a_dependant_that_is_still_running)
{
	NEED_TWO_WORKERS();
	run_in_order(write_x_and_read_y, scribble_if_x_is_zero, scribble_and_stall);
	EXPECT_EQ(0, seen.value);
	EXPECT_EQ(0, y.value);
	EXPECT_EQ(1, htm_counter("aborts_cascade"));
}

TASK(write_x_once_stored)
{
	await(STORED, 1);
	WRITE_ONCE(x.value, 1);
}

/* It is slow to be undone, so the winner is asleep when it comes back for the line. */
TASK(write_x_and_stall)
{
	WRITE_ONCE(x.value, 2);
	if (pass(STORED) == 1)
		stall_until_aborted();
}

TEST(loser_that_comes_back_does_not_starve_the_winner)
{
	NEED_TWO_WORKERS();
	run_in_order(write_x_once_stored, write_x_and_stall);
	EXPECT_EQ(2, x.value);
	EXPECT_EQ(1, htm_counter("aborts_conflict"));
}

TASK(delegate)
{
	must(htm_enqueue(HTM_SUPER, child, htm_timestamp(HTM_SUPER), (void *)1));
}

TASK(make_a_unit_if_x_is_zero)
{
	if (x.value)
		return;
	must(htm_subdomain(HTM_UNORDERED));
	must(htm_enqueue(HTM_SUB, delegate, 0, NULL));
}

TEST(abort_takes_what_the_subdomain_enqueued_outside)
{
	NEED_TWO_WORKERS();
	note(AHEAD, 3);
	run_in_order(write_x_late, make_a_unit_if_x_is_zero);
	EXPECT_EQ(1, peek(CHILD_STARTS));
	EXPECT_EQ(0, child_saw.value);
	EXPECT_EQ(2, htm_counter("aborts_ancestor"));
	EXPECT_EQ(2, htm_counter("commits"));
}

TASK(enqueue_an_early_child)
{
	hold_back(0, NULL);
	enqueue(add_to_x, timestamp);
}

TEST(late_born_earlier_task_aborts_a_finished_one)
{
	NEED_TWO_WORKERS();
	note(AHEAD, 1);
	run_in_order(enqueue_an_early_child, read_x);
	EXPECT_EQ(10, seen.value);
	EXPECT_GE(peek(STARTS), 2);
	EXPECT_EQ(3, htm_counter("commits"));
}

TASK(count_start)
{
	pass(STARTS);
}

TASK(fill_the_commit_queue)
{
	hold_back(0, NULL);
	linger_until(STARTS, peek(AHEAD) + 1);
	note(RAN_AHEAD, peek(STARTS));
	enqueue(add_to_x, timestamp);
}

TEST(full_commit_queue_stalls_all_but_the_earliest)
{
	long room = option_number("workers") * option_number("commit-queue");

	NEED_TWO_WORKERS();
	note(AHEAD, room - 1);
	enqueue(fill_the_commit_queue, 0);
	for (long i = 1; i <= 2 * room; i++)
		enqueue(count_start, i);
	must(htm_run_tasks(HTM_ORDERED32));
	EXPECT_EQ(room - 1, peek(RAN_AHEAD));
	EXPECT_EQ(10, x.value);
	EXPECT_EQ(2 * room + 2, htm_counter("commits"));
	EXPECT_GT(htm_counter("stalled_ns"), 0);
}

TASK(nap_and_read_x)
{
	for (int i = 0; i < 20 && !peek(STARTS); i++)
		nap_unseen();
	read_x(0, NULL);
}

TEST(time_is_split_by_what_became_of_the_work)
{
	static const char *const parts[] = { "committed_ns", "aborted_ns", "spilled_ns",
					     "stalled_ns", "idle_ns" };
	const long naps_ns = 20 * 100000;
	long sum = 0, start, elapsed;

	NEED_TWO_WORKERS();
	note(AHEAD, 1);
	start = clock_ns();
	run_in_order(write_x_late, nap_and_read_x);
	elapsed = clock_ns() - start;
	for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
		sum += htm_counter(parts[i]);

	EXPECT_GT(htm_counter("aborted_ns"), naps_ns * 9 / 10);
	EXPECT_GT(htm_counter("committed_ns"), naps_ns * 9 / 10);
	EXPECT_LT(sum, option_number("workers") * elapsed * 11 / 10);
}

#define HINTED_TASKS 8
#define NR_HINTS 8

static struct line workers[HINTED_TASKS];

TASK(note_worker)
{
	workers[timestamp].value = (long)pthread_self();
	nap_unseen();
}

/* Both workers are in the run once this has seen the other task finish. */
TASK(enqueue_hinted_tasks)
{
	hold_back(0, NULL);
	for (int i = 0; i < HINTED_TASKS; i++)
		must(htm_enqueue_hinted(HTM_HERE, note_worker, i, NULL, (uintptr_t)arg));
}

TEST(tasks_with_one_hint_stay_on_one_worker)
{
	long first_home = 0, strays = 0;
	bool homes_differ = false;

	NEED_TWO_WORKERS();
	for (long hint = 0; hint < NR_HINTS; hint++) {
		note(AHEAD, htm_counter("out_of_order") + 1);
		must(htm_enqueue(HTM_HERE, enqueue_hinted_tasks, 0, (void *)hint));
		enqueue(bystander, 1);
		must(htm_run_tasks(HTM_ORDERED32));
		for (int i = 1; i < HINTED_TASKS; i++)
			strays += workers[i].value != workers[0].value;
		first_home = first_home ?: workers[0].value;
		homes_differ |= workers[0].value != first_home;
	}
	EXPECT_EQ(0, strays);
	EXPECT_TRUE(homes_differ);
}

TASK(wait_for_a_thief)
{
	meet(STARTS, 2);
}

TEST(idle_worker_steals_from_one_that_is_busy_with_another_hint)
{
	NEED_TWO_WORKERS();
	/* Among any three hints, two have the same home. */
	for (long pair = 0; pair < 3; pair++) {
		note(STARTS, 0);
		must(htm_enqueue_hinted(HTM_HERE, wait_for_a_thief, 0, NULL, pair));
		must(htm_enqueue_hinted(HTM_HERE, wait_for_a_thief, 1, NULL, (pair + 1) % 3));
		must(htm_run_tasks(HTM_ORDERED32));
	}
	EXPECT_EQ(6, htm_counter("commits"));
}

TEST_HARNESS_MAIN

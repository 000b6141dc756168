// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Irrevocable children among siblings, and fork(). */
#include "cwstm.h"

#define CHILDREN 24
/* Enough to set off a collection. */
#define MANY 10000

enum {
	ATTEMPTS,
	HOLDING,
	DONE,
	SEEN,
	EFFECTS,
	FORKED
};

static struct line total, held, other;

static void hold_until_aborted(void *arg __maybe_unused)
{
	htm_begin();
	held.value++;
	if (pass(ATTEMPTS) == 1) {
		pass(HOLDING);
		await_abort();
	}
	htm_commit();
}

TEST(irrevocable_child_never_sees_what_an_aborted_sibling_wrote)
{
	htm_begin();
	htm_spawn(hold_until_aborted, NULL);
	await(HOLDING, 1);
	htm_begin();
	htm_become_irrevocable();
	note(SEEN, READ_ONCE(held.value));
	WRITE_ONCE(held.value, 10);
	dawdle();
	note(DONE, peek(ATTEMPTS));
	htm_commit();
	htm_commit();
	EXPECT_EQ(0, peek(SEEN));
	EXPECT_EQ(1, peek(DONE));
	EXPECT_EQ(11, held.value);
	EXPECT_EQ(1, htm_counter("aborts_serial"));
	EXPECT_EQ(1, htm_counter("irrevocable"));
}

static void add_maybe_irrevocably(long i, void *arg __maybe_unused)
{
	long value;

	htm_begin();
	WRITE_ONCE(other.value, other.value + 1);
	if (i % 3 == 0) {
		htm_become_irrevocable();
		pass(EFFECTS);
	}
	value = READ_ONCE(total.value);
	yield_unseen();
	WRITE_ONCE(total.value, value + 1);
	htm_commit();
}

TEST(irrevocable_children_among_siblings_run_once_and_alone)
{
	long rounds = scaled(16);

	for (long i = 0; i < rounds; i++) {
		htm_begin();
		htm_parallel_for(0, CHILDREN, add_maybe_irrevocably, NULL);
		htm_commit();
	}
	EXPECT_EQ(rounds * CHILDREN, total.value);
	EXPECT_EQ(rounds * CHILDREN, other.value);
	EXPECT_EQ(rounds * CHILDREN / 3, peek(EFFECTS));
	EXPECT_EQ(rounds * CHILDREN / 3, htm_counter("irrevocable"));
}

static void bump_total(long i __maybe_unused, void *arg __maybe_unused)
{
	bump_in_child(&total);
}

static void bump_all(void)
{
	htm_begin();
	bump(&held);
	bump(&other);
	htm_parallel_for(0, CHILDREN, bump_total, NULL);
	have_stolen(bump_in_child, &held);
	htm_commit();
}

/* Steals, queries from other threads, and a collection. */
static void __attribute__((noreturn)) exercise_and_exit(void)
{
	long before = total.value;

	for (int i = 0; i < 2; i++) {
		bump_all();
		run_pair(bump_all, dawdle);
		for (int n = 0; n < MANY && !i; n++) {
			htm_begin();
			htm_commit();
		}
	}
	_exit(total.value != before + 4L * CHILDREN || htm_counter("traces") < 4);
}

static void check_child(struct __test_metadata *_metadata, pid_t pid)
{
	int status = -1;

	ASSERT_GT(pid, 0);
	EXPECT_EQ(pid, waitpid(pid, &status, 0));
	EXPECT_EQ(0, status);
}

/* A child that hangs must not outlive the test. */
static pid_t fork_with_alarm(void)
{
	pid_t pid = fork();

	if (!pid) {
		signal(SIGALRM, SIG_DFL);
		alarm(25);
	}
	return pid;
}

static void fork_from_a_second_thread(void)
{
	pid_t pid;

	bump_in_child(&other);
	await(HOLDING, 1);
	pid = fork_with_alarm();
	if (!pid && held.value)
		_exit(2);
	if (!pid)
		exercise_and_exit();
	note(FORKED, pid);
}

static void hold_across_the_fork(void)
{
	htm_begin();
	if (first_attempt(ATTEMPTS, FORKED)) {
		have_stolen(bump_in_child, &held);
		pass(HOLDING);
		await_abort();
	}
	htm_commit();
}

TEST(child_of_fork_has_nothing_of_another_threads_tree)
{
	run_pair(hold_across_the_fork, fork_from_a_second_thread);
	check_child(_metadata, peek(FORKED));
	EXPECT_EQ(1, htm_counter("aborts_serial"));
}

static void write_and_stay(void *arg __maybe_unused)
{
	bump_in_child(&held);
	pass(HOLDING);
	await(FORKED, 1);
}

TEST(child_of_fork_goes_on_without_the_tasks_of_its_transaction)
{
	pid_t pid;

	htm_begin();
	htm_spawn(write_and_stay, NULL);
	await(HOLDING, 1);
	htm_spawn(bump_in_child, &other);
	pid = fork_with_alarm();
	pass(FORKED);
	bump_in_child(&held);
	htm_commit();
	if (!pid)
		exercise_and_exit();
	check_child(_metadata, pid);
	EXPECT_EQ(2, held.value);
	EXPECT_GE(htm_counter("traces"), 1);
}

TEST_HARNESS_MAIN

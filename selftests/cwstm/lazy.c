// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * What a nested abort leaves to be cleaned up later is never seen, and never lands too late. An
 * escape cleans up, so a transaction that is to stay dirty passes no point.
 */
#include "cwstm.h"

#define CLEAN 7
#define DIRTY 666
#define REUSED 42

enum {
	SEEN,
	ATTEMPTS
};

static struct line data = { CLEAN }, go;
static struct {
	struct line *node;
} __attribute__((aligned(LINE_BYTES))) shared = { &data };

/* No abort puts back a word that is far below the stack pointer. */
static __noinline long exchange_unseen(long value)
{
	long old;

	asm volatile("mov -16384(%%rsp), %0; mov %1, -16384(%%rsp)" : "=&r"(old) : "r"(value));
	return old;
}

/* A child stores through the pointer and restarts, and its second attempt does nothing. */
static __noinline void leave_dirt(void)
{
	exchange_unseen(true);
	htm_begin();
	if (exchange_unseen(false)) {
		WRITE_ONCE(READ_ONCE(shared.node)->value, DIRTY);
		htm_restart();
	}
	htm_commit();
	opaque(NULL);
}

static void spin_until_go(void)
{
	while (!READ_ONCE(go.value))
		;
}

static void await_dirt(void)
{
	while (!htm_counter("nested_commits"))
		yield_unseen();
}

static void look(void *arg __maybe_unused)
{
	note(SEEN, READ_ONCE(data.value));
}

static void look_in_escape(void *arg __maybe_unused)
{
	htm_escape(look, NULL);
}

static void check_unseen(struct __test_metadata *_metadata)
{
	EXPECT_EQ(CLEAN, peek(SEEN));
	EXPECT_EQ(1, htm_counter("aborts_restart"));
}

static void stay_dirty(void)
{
	htm_begin();
	if (pass(ATTEMPTS) == 1) {
		leave_dirt();
		spin_until_go();
	}
	htm_commit();
}

static void look_plainly(void)
{
	await_dirt();
	look(NULL);
	WRITE_ONCE(go.value, 1);
}

/* If this failed, the other tests would prove nothing. */
TEST(racing_load_under_weak_isolation_shows_that_clean_up_is_lazy)
{
	if (under_trap() || strongly_isolated())
		SKIP(return, "plain loads are seen");
	run_pair(stay_dirty, look_plainly);
	EXPECT_EQ(DIRTY, peek(SEEN));
	EXPECT_EQ(CLEAN, data.value);
	EXPECT_EQ(1, htm_counter("aborts"));
}

TEST(unseen_by_plain_code_under_strong_isolation)
{
	if (!strongly_isolated())
		SKIP(return, "isolation is weak");
	run_pair(stay_dirty, look_plainly);
	check_unseen(_metadata);
}

TEST(unseen_by_the_parent)
{
	htm_begin();
	leave_dirt();
	look(NULL);
	htm_commit();
	check_unseen(_metadata);
}

TEST(unseen_after_the_commit)
{
	htm_begin();
	leave_dirt();
	htm_commit();
	look(NULL);
	check_unseen(_metadata);
}

TEST(unseen_after_a_cancel)
{
	if (htm_begin() == HTM_STARTED) {
		data.value++;
		leave_dirt();
		htm_cancel();
	}
	look(NULL);
	check_unseen(_metadata);
}

TEST(unseen_by_an_escape)
{
	htm_begin();
	leave_dirt();
	look_in_escape(NULL);
	htm_commit();
	check_unseen(_metadata);
}

static void look_in_escape_and_go(void *arg)
{
	look_in_escape(arg);
	WRITE_ONCE(go.value, 1);
}

TEST(unseen_by_an_escape_in_a_later_task)
{
	htm_begin();
	leave_dirt();
	htm_spawn(look_in_escape_and_go, NULL);
	spin_until_go();
	htm_commit();
	check_unseen(_metadata);
	EXPECT_EQ(1, htm_counter("traces"));
}

static void privatize_and_escape(void *arg)
{
	await_dirt();
	htm_begin();
	shared.node = NULL;
	htm_commit();
	look_in_escape_and_go(arg);
}

TEST(unseen_by_an_escape_in_a_task_that_privatizes)
{
	htm_begin();
	start_stolen(privatize_and_escape, NULL);
	leave_dirt();
	spin_until_go();
	htm_commit();
	check_unseen(_metadata);
	EXPECT_EQ(1, htm_counter("traces"));
}

TEST(unseen_by_a_system_call)
{
	long copy = 0;
	int fds[2];

	ASSERT_EQ(0, pipe(fds));
	htm_begin();
	leave_dirt();
	if (write(fds[1], &data.value, sizeof(copy)) < 0)
		abort();
	htm_commit();
	ASSERT_EQ(sizeof(copy), read(fds[0], &copy, sizeof(copy)));
	note(SEEN, copy);
	check_unseen(_metadata);
	EXPECT_EQ(1, htm_counter("irrevocable"));
}

TEST(unseen_by_plain_loads_of_a_barrier_parent)
{
	htm_begin_barriers();
	leave_dirt();
	look(NULL);
	htm_commit();
	check_unseen(_metadata);
}

TEST(unseen_by_plain_loads_of_a_barrier_grandparent)
{
	htm_begin_barriers();
	htm_begin();
	leave_dirt();
	htm_commit();
	look(NULL);
	htm_commit();
	check_unseen(_metadata);
}

static void look_through_barriers(void)
{
	await_dirt();
	htm_begin_barriers();
	note(SEEN, htm_load(&data.value));
	htm_store(&go.value, 1);
	htm_commit();
}

TEST(unseen_by_another_threads_barriers)
{
	run_pair(stay_dirty, look_through_barriers);
	check_unseen(_metadata);
}

static void privatize_and_reuse(void)
{
	await_dirt();
	htm_begin();
	shared.node = NULL;
	htm_commit();
	look(NULL);
	WRITE_ONCE(data.value, REUSED);
	WRITE_ONCE(go.value, 1);
}

TEST(unseen_by_a_thread_that_privatizes)
{
	run_pair(stay_dirty, privatize_and_reuse);
	check_unseen(_metadata);
	EXPECT_EQ(REUSED, data.value);
}

static void allocate_node(long value)
{
	shared.node = malloc(sizeof(*shared.node));
	WRITE_ONCE(shared.node->value, value);
}

/* The allocator hands out the block that it was given last. */
static long value_in_reused_block(void)
{
	long value;

	allocate_node(REUSED);
	htm_begin();
	value = READ_ONCE(shared.node->value);
	htm_commit();
	return value;
}

TEST(never_lands_in_a_block_that_a_commit_freed)
{
	allocate_node(CLEAN);
	htm_begin();
	leave_dirt();
	free(shared.node);
	htm_commit();
	EXPECT_EQ(REUSED, value_in_reused_block());
	EXPECT_EQ(1, htm_counter("aborts_restart"));
}

TEST(never_lands_in_a_block_that_an_abort_freed)
{
	htm_begin();
	htm_begin();
	if (pass(ATTEMPTS) == 1) {
		allocate_node(CLEAN);
		leave_dirt();
		htm_restart();
	}
	shared.node = calloc(1, sizeof(*shared.node));
	htm_commit();
	htm_commit();
	EXPECT_EQ(0, READ_ONCE(shared.node->value));
	EXPECT_EQ(2, htm_counter("aborts_restart"));
}

TEST(unseen_by_realloc)
{
	struct line *moved;

	allocate_node(CLEAN);
	htm_begin();
	leave_dirt();
	moved = realloc(shared.node, PAGE_BYTES);
	htm_commit();
	note(SEEN, moved->value);
	check_unseen(_metadata);
	free(moved);
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* New, delete and exceptions in blocks. */
#include "cxx.h"
#include "itmtest.h"

TEST(cancel_deletes_what_was_created)
{
	start_counting();
	create_objects(true);
	EXPECT_EQ(0, peek(LIVE_BLOCKS));
	create_objects(false);
	EXPECT_EQ(2, peek(LIVE_BLOCKS));
	EXPECT_NEVER_ALONE();
}

TEST(delete_waits_for_the_commit)
{
	create_objects(false);
	start_counting();
	destroy_objects(true);
	EXPECT_EQ(2, peek(LIVE_BLOCKS));
	destroy_objects(false);
	EXPECT_EQ(0, peek(LIVE_BLOCKS));
	EXPECT_NEVER_ALONE();
}

TEST(exception_that_leaves_a_block_commits_it)
{
	start_counting();
	EXPECT_EQ(7, throw_out_of_a_block());
	EXPECT_EQ(1, shared_value());
	EXPECT_EQ(0, htm_depth());
	EXPECT_EQ(1, counted("commits"));
	EXPECT_EQ(1, counted("irrevocable"));
}

TEST(exception_is_caught_in_a_block)
{
	start_counting();
	EXPECT_EQ(7, catch_in_a_block(false));
	EXPECT_EQ(1, shared_value());
	EXPECT_EQ(1, counted("commits"));
}

static void cancel_after_a_catch(void)
{
	catch_in_a_block(true);
}

TEST(cancel_after_an_exception_is_refused)
{
	expect_complaint(_metadata, cancel_after_a_catch, "a C++ exception");
}

enum {
	HELD = ATTEMPTS + 1,
	DONE,
	CAUGHT,
};

static void stall_first_attempt(void *arg __attribute__((unused)))
{
	if (pass(ATTEMPTS) > 1)
		return;
	pass(HELD);
	stall_until(DONE, 1);
}

/* In one escape, because a doomed transaction aborts as it enters the next. */
static void be_overtaken(void)
{
	htm_escape(stall_first_attempt, NULL);
}

static void throw_while_doomed(void)
{
	note(CAUGHT, throw_from_pure_code(be_overtaken));
}

static void overtake(void)
{
	await(HELD, 1);
	htm_begin();
	htm_become_irrevocable();
	htm_commit();
	pass(DONE);
}

TEST(exception_of_a_lost_attempt_is_destroyed)
{
	run_pair(throw_while_doomed, overtake);
	EXPECT_EQ(7, peek(CAUGHT));
	EXPECT_EQ(1, shared_value());
	EXPECT_EQ(0, peek(LIVE_EXCEPTIONS));
}

TEST_HARNESS_MAIN

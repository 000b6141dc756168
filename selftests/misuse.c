// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A call that can only be a bug names itself and aborts the process. */
#include <signal.h>

#include "lib/test.h"

static void expect_complaint(struct __test_metadata *_metadata, void (*bug)(void), const char *name)
{
	struct ending ending = run_process(bug);

	EXPECT_EQ(SIGABRT, WTERMSIG(ending.status));
	EXPECT_TRUE(!strncmp(ending.output, "htmemu: ", 8) && strstr(ending.output, name))
	TH_LOG("the message was '%s'", ending.output);
}

TEST(commit_with_no_begin)
{
	expect_complaint(_metadata, htm_commit, "htm_commit");
}

TEST(cancel_with_no_begin)
{
	expect_complaint(_metadata, htm_cancel, "htm_cancel");
}

TEST(restart_with_no_begin)
{
	expect_complaint(_metadata, htm_restart, "htm_restart");
}

static void commit_twice(void)
{
	htm_begin();
	htm_commit();
	htm_commit();
}

TEST(one_commit_too_many)
{
	expect_complaint(_metadata, commit_twice, "htm_commit");
}

static void cancel_too_late(void)
{
	if (htm_begin() == HTM_STARTED) {
		htm_become_irrevocable();
		htm_cancel();
	}
}

TEST(cancel_of_an_irrevocable_transaction)
{
	expect_complaint(_metadata, cancel_too_late, "htm_cancel");
}

static void commit_from_body(void)
{
	htm_begin();
	run_on_worker(htm_commit);
}

TEST(commit_in_a_body)
{
	expect_complaint(_metadata, commit_from_body, "htm_commit");
}

TEST_HARNESS_MAIN

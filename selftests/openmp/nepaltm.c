// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* How nepaltm settles conflicts between root blocks, and keeps what finished members held. */
#include "teamtest.h"

/* On either side of the concatenation threshold. */
#define FEW 8
#define MANY 300
#define MAX_FRAGMENTS 8

enum {
	ATTEMPTS,
	HELD,
	RIVAL_ATTEMPTS,
	RIVAL_DONE
};

static struct line lines[MANY], seen;
/* Constant while transactions run. */
static struct {
	int nr_lines;
	bool in_member, writes, is_locked;
} plan __attribute__((aligned(PAGE_BYTES)));

static bool members_have_own_sets(void)
{
	return !strongly_isolated() && !under_trap();
}

static void touch(int nr_lines, bool writes)
{
	for (int i = 0; i < nr_lines; i++) {
		if (writes)
			lines[i].value++;
		else
			(void)READ_ONCE(lines[i].value);
	}
}

static void touch_in_a_member(int nr_lines, bool writes)
{
#pragma omp parallel num_threads(2)
	if (omp_get_thread_num())
		touch(nr_lines, writes);
}

static void hold_lines(void)
{
	if (htm_begin() == HTM_CANCELLED)
		return;
	if (first_attempt(ATTEMPTS, RIVAL_DONE)) {
		(plan.in_member ? touch_in_a_member : touch)(plan.nr_lines, plan.writes);
		pass(HELD);
		if (!plan.is_locked)
			await_abort();
		await(RIVAL_ATTEMPTS, 2);
	}
	htm_cancel();
}

static void use_last_line(void)
{
	long *word = &lines[plan.nr_lines - 1].value;

	await(HELD, 1);
	htm_begin();
	/* So that it never fails often enough to run alone. */
	if (pass(RIVAL_ATTEMPTS) > 1) {
		while (!htm_counter("aborts_cancel") && peek(ATTEMPTS) == 1)
			yield_unseen();
	}
	if (plan.writes)
		seen.value = *word;
	else
		*word = 10;
	htm_commit();
	pass(RIVAL_DONE);
}

/* A lock turns the rival away. An optimistic read is no lock, so the rival wins. */
static void expect_conflict(struct __test_metadata *_metadata, bool in_member, int nr_lines,
			    bool writes)
{
	plan.nr_lines = nr_lines;
	plan.in_member = in_member;
	plan.writes = writes;
	plan.is_locked = writes || option_is("reads", "pessimistic");
	run_pair(hold_lines, use_last_line);

	EXPECT_EQ(0, seen.value);
	EXPECT_EQ(writes ? 0 : 10, lines[nr_lines - 1].value);
	EXPECT_EQ(plan.is_locked ? 1 : 2, peek(ATTEMPTS));
	EXPECT_COUNT(plan.is_locked, "aborts_nacked");
	EXPECT_COUNT(!plan.is_locked, "aborts_conflict");
	EXPECT_COUNT(0, "irrevocable");
	if (in_member && members_have_own_sets()) {
		EXPECT_COUNT(nr_lines == MANY, "concatenated");
		EXPECT_COUNT(2 - (nr_lines == MANY), "copied_back");
	}
}

TEST(only_a_pessimistic_reader_keeps_a_writer_out)
{
	expect_conflict(_metadata, false, 1, false);
}

TEST(writer_keeps_a_reader_out)
{
	expect_conflict(_metadata, false, 1, true);
}

TEST(copied_back_reads_still_conflict)
{
	expect_conflict(_metadata, true, FEW, false);
}

TEST(copied_back_writes_still_conflict)
{
	expect_conflict(_metadata, true, FEW, true);
}

TEST(concatenated_reads_still_conflict)
{
	expect_conflict(_metadata, true, MANY, false);
}

TEST(concatenated_writes_still_conflict)
{
	expect_conflict(_metadata, true, MANY, true);
}

TEST(later_members_and_the_root_may_use_concatenated_lines)
{
	int regions = MAX_FRAGMENTS + 2;

	htm_begin();
	for (int i = 0; i < regions; i++)
		touch_in_a_member(MANY, true);
	touch(MANY, true);
	htm_commit();
	EXPECT_EQ(regions + 1, lines[MANY - 1].value);
	EXPECT_COUNT(members_have_own_sets() ? MAX_FRAGMENTS : 0, "concatenated");
	EXPECT_COUNT(0, "aborts");
	EXPECT_COUNT(0, "irrevocable");
}

/* There are more rounds than TMBs. */
TEST(commits_and_cancels_give_the_fragments_back)
{
	int rounds = 600;

	if (!members_have_own_sets())
		SKIP(return, "members use the root's TMB");
	for (int i = 0; i < rounds; i++) {
		if (htm_begin() == HTM_CANCELLED)
			continue;
		touch_in_a_member(MANY, true);
		if (i % 2)
			htm_cancel();
		htm_commit();
	}
	EXPECT_EQ(rounds / 2, lines[0].value);
	EXPECT_COUNT(rounds, "concatenated");
	EXPECT_COUNT(0, "conflict_aborts");
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Who conflicts with whom, and who wins. */
#include "lib/test.h"

#define WORDS_PER_LINE (LINE_BYTES / sizeof(long))

enum {
	HOLDER_ATTEMPTS,
	RIVAL_ATTEMPTS,
	HELD,
	HOLDER_DONE,
	RIVAL_DONE,
	SEEN
};

enum access {
	LOAD,
	STORE
};

static long page[PAGE_BYTES / sizeof(long)] __attribute__((aligned(PAGE_BYTES)));

/* The holder accesses page[0] and stays in its transaction; then the rival comes. */
struct duel {
	enum access holder, rival;
	int rival_word;
	void (*holder_then)(void);
};

static void touch(enum access access, int word, long value)
{
	if (access == STORE)
		page[word] = value;
	else
		note(SEEN, page[word]);
}

static void hold(const struct duel *duel)
{
	bool first;

	htm_begin();
	first = first_attempt(HOLDER_ATTEMPTS, RIVAL_DONE);
	touch(duel->holder, 0, 1);
	if (duel->holder_then)
		duel->holder_then();
	pass(HELD);
	while (first && !peek(RIVAL_DONE) && peek(RIVAL_ATTEMPTS) < 2)
		yield_unseen();
	htm_commit();
	pass(HOLDER_DONE);
}

static void challenge(const struct duel *duel)
{
	await(HELD, 1);
	htm_begin();
	first_attempt(RIVAL_ATTEMPTS, HOLDER_DONE);
	touch(duel->rival, duel->rival_word, 2);
	htm_commit();
	pass(RIVAL_DONE);
}

static void duellist(long i, void *duel)
{
	if (i == 0)
		hold(duel);
	else
		challenge(duel);
}

static const char *verdict(void)
{
	if (counted("irrevocable") || counted("serial"))
		return "fallback";
	if (peek(HOLDER_ATTEMPTS) == 1 && peek(RIVAL_ATTEMPTS) == 1 && !counted("nacks"))
		return "no conflict";
	if (peek(HOLDER_ATTEMPTS) == 1 && peek(RIVAL_ATTEMPTS) == 2 &&
	    counted("aborts_nacked") == 1)
		return "rival nacked";
	if (peek(HOLDER_ATTEMPTS) == 2 && peek(RIVAL_ATTEMPTS) == 1 &&
	    counted("aborts_conflict") == 1)
		return "holder aborted";
	return "other aborts";
}

static const char *fight(struct duel duel)
{
	start_counting();
	run_threads(2, duellist, &duel);
	return counted("commits") < 2 ? "too few commits" : verdict();
}

static const char *fight_as_siblings(struct duel duel)
{
	start_counting();
	htm_begin();
	htm_parallel_for(0, 2, duellist, &duel);
	htm_commit();
	return counted("nested_commits") != 2 ? "not two children" : verdict();
}

TEST(neighbouring_lines_do_not_conflict)
{
	EXPECT_STREQ("no conflict", fight((struct duel){ STORE, STORE, WORDS_PER_LINE, NULL }));
	EXPECT_EQ(1, page[0]);
	EXPECT_EQ(2, page[WORDS_PER_LINE]);
}

static void count_on_own_lines(long thread, void *rounds)
{
	for (long i = 0; i < *(long *)rounds; i++) {
		htm_begin();
		page[(i % 16 * 4 + thread) * WORDS_PER_LINE]++;
		if (i % 8 == 0)
			yield_unseen();
		htm_commit();
	}
}

TEST(interleaved_lines_of_one_page_never_conflict)
{
	long rounds = scaled(4000), sum = 0;

	if (!option_is("filter", "exact"))
		SKIP(return, "a Bloom filter has false positives");
	start_counting();
	run_threads(4, count_on_own_lines, &rounds);
	for (size_t i = 0; i < ARRAY_SIZE(page); i++)
		sum += page[i];
	EXPECT_EQ(4 * rounds, sum);
	EXPECT_EQ(4 * rounds, counted("commits"));
	EXPECT_EQ(0, counted("aborts"));
	EXPECT_EQ(0, counted("nacks"));
}

TEST(different_words_of_one_line_conflict)
{
	EXPECT_STREQ("rival nacked",
		     fight((struct duel){ STORE, STORE, WORDS_PER_LINE - 1, NULL }));
	EXPECT_EQ(1, page[0]);
	EXPECT_EQ(2, page[WORDS_PER_LINE - 1]);
}

TEST(readers_share_a_line)
{
	EXPECT_STREQ("no conflict", fight((struct duel){ LOAD, LOAD, 0, NULL }));
}

TEST(load_of_a_written_line_is_nacked)
{
	EXPECT_STREQ("rival nacked", fight((struct duel){ STORE, LOAD, 0, NULL }));
	EXPECT_EQ(1, peek(SEEN));
}

TEST(store_aborts_a_reader)
{
	EXPECT_STREQ("holder aborted", fight((struct duel){ LOAD, STORE, 0, NULL }));
	EXPECT_EQ(2, peek(SEEN));
}

static void store_to_first_line(void)
{
	page[0] = 1;
}

TEST(store_after_load_takes_the_line)
{
	EXPECT_STREQ("rival nacked", fight((struct duel){ LOAD, LOAD, 0, store_to_first_line }));
}

static void store_across_lines(void)
{
	asm volatile("movq $-1, 60(%0)" : : "r"(page) : "memory");
}

TEST(store_across_two_lines_takes_both)
{
	EXPECT_STREQ("rival nacked",
		     fight((struct duel){ LOAD, LOAD, WORDS_PER_LINE, store_across_lines }));
}

TEST(siblings_conflict_on_one_line)
{
	EXPECT_STREQ("rival nacked", fight_as_siblings((struct duel){ STORE, STORE, 0, NULL }));
	EXPECT_EQ(2, page[0]);
}

TEST(store_aborts_a_reading_sibling)
{
	EXPECT_STREQ("holder aborted", fight_as_siblings((struct duel){ LOAD, STORE, 0, NULL }));
	EXPECT_EQ(2, peek(SEEN));
}

static void child_loads_second_line(void)
{
	htm_begin();
	touch(LOAD, WORDS_PER_LINE, 0);
	htm_commit();
}

TEST(parent_inherits_what_its_child_read)
{
	EXPECT_STREQ("holder aborted",
		     fight((struct duel){ LOAD, STORE, WORDS_PER_LINE, child_loads_second_line }));
}

static void child_stores_second_line(void)
{
	htm_begin();
	touch(STORE, WORDS_PER_LINE, 1);
	htm_commit();
}

TEST(parent_inherits_what_its_child_wrote)
{
	EXPECT_STREQ("rival nacked",
		     fight((struct duel){ LOAD, LOAD, WORDS_PER_LINE, child_stores_second_line }));
}

static void release_once(void)
{
	htm_release(page);
}

TEST(released_line_does_not_conflict)
{
	EXPECT_STREQ("no conflict", fight((struct duel){ LOAD, STORE, 0, release_once }));
}

/* As STAMP's labyrinth does, which takes lines to be 32 bytes. */
static void release_both_halves(void)
{
	touch(LOAD, WORDS_PER_LINE, 0);
	htm_release(page);
	htm_release(page + WORDS_PER_LINE / 2);
}

TEST(double_release_frees_the_line)
{
	EXPECT_STREQ("no conflict", fight((struct duel){ LOAD, STORE, 0, release_both_halves }));
}

TEST(double_release_keeps_other_lines)
{
	EXPECT_STREQ("holder aborted",
		     fight((struct duel){ LOAD, STORE, WORDS_PER_LINE, release_both_halves }));
}

TEST(release_keeps_a_written_line)
{
	EXPECT_STREQ("rival nacked", fight((struct duel){ STORE, LOAD, 0, release_once }));
}

static void release_and_reload(void)
{
	htm_release(page);
	touch(LOAD, 0, 0);
}

TEST(load_after_release_is_seen_again)
{
	EXPECT_STREQ("holder aborted", fight((struct duel){ LOAD, STORE, 0, release_and_reload }));
}

static void hold_until_aborted(void)
{
	htm_begin();
	if (first_attempt(HOLDER_ATTEMPTS, RIVAL_DONE)) {
		page[0] = 1;
		pass(HELD);
		await_abort();
	}
	htm_commit();
}

static void insist(bool cancel)
{
	await(HELD, 1);
	if (htm_begin() == HTM_STARTED) {
		page[0] += 2;
		if (cancel)
			htm_cancel();
		htm_commit();
	}
	pass(RIVAL_DONE);
}

static void insist_and_commit(void)
{
	insist(false);
}

static void insist_and_cancel(void)
{
	insist(true);
}

TEST(last_resort_beats_a_holder_that_never_lets_go)
{
	start_counting();
	run_pair(hold_until_aborted, insist_and_commit);
	EXPECT_EQ(2, page[0]);
	EXPECT_EQ(1, counted("serial"));
	EXPECT_EQ(1, counted("aborts_serial"));
	EXPECT_EQ(0, counted("irrevocable"));
}

TEST(last_resort_can_be_cancelled)
{
	start_counting();
	run_pair(hold_until_aborted, insist_and_cancel);
	EXPECT_EQ(0, page[0]);
	EXPECT_EQ(1, counted("serial"));
	EXPECT_EQ(1, counted("aborts_cancel"));
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Who conflicts with whom, and who wins. */
#include "lib/test.h"

#define WORDS_PER_LINE (LINE_BYTES / sizeof(long))
/* How many lines a thread can read lazily. */
#define LAZY_LINES 2047

enum {
	HOLDER_ATTEMPTS,
	RIVAL_ATTEMPTS,
	HELD,
	HOLDER_DONE,
	RIVAL_DONE,
	SPINNING,
	WRITING,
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

static void hold_then_set_flag(void)
{
	htm_begin();
	if (pass(HOLDER_ATTEMPTS) == 1) {
		page[0] = 1;
		pass(HELD);
		await_abort();
	}
	page[WORDS_PER_LINE] = 1;
	htm_commit();
}

static void insist_and_wait_for_flag(void)
{
	await(HELD, 1);
	htm_begin();
	page[0] += 2;
	htm_begin();
	if (!page[WORDS_PER_LINE])
		htm_restart();
	htm_commit();
	htm_commit();
}

TEST(last_resort_gives_way_when_its_child_keeps_restarting)
{
	start_counting();
	run_pair(hold_then_set_flag, insist_and_wait_for_flag);
	EXPECT_EQ(2, page[0]);
	EXPECT_EQ(1, page[WORDS_PER_LINE]);
	EXPECT_GE(counted("serial"), 1);
	EXPECT_GT(counted("aborts_restart"), 0);
	EXPECT_EQ(0, counted("irrevocable"));
}

static void spin(void *arg __maybe_unused)
{
	pass(SPINNING);
	for (;;)
		(void)READ_ONCE(page[0]);
}

static void insist_and_cancel_a_spinning_task(void)
{
	await(HELD, 1);
	if (htm_begin() == HTM_STARTED) {
		page[0] += 2;
		htm_spawn(spin, NULL);
		await(SPINNING, 1);
		htm_cancel();
	}
	pass(RIVAL_DONE);
}

TEST(cancel_of_a_last_resort_stops_its_spinning_task)
{
	run_on_worker(yield_unseen);
	start_counting();
	run_pair(hold_until_aborted, insist_and_cancel_a_spinning_task);
	EXPECT_EQ(0, page[0]);
	EXPECT_EQ(1, counted("serial"));
	EXPECT_EQ(1, counted("aborts_cancel"));
}

/*
 * Lazy reads: while nobody writes, a reader only lists its lines, and the first writer has to find
 * them there. Where memory is guarded, these are ordinary reads, and the outcome is the same.
 */
static struct line lines[LAZY_LINES + 100];

struct ambush {
	void (*read)(void);
	void (*wait)(void); /* passes HELD */
	size_t victim;
};

static void be_ambushed(const struct ambush *ambush)
{
	htm_begin();
	if (first_attempt(HOLDER_ATTEMPTS, RIVAL_DONE)) {
		ambush->read();
		ambush->wait();
		await(RIVAL_DONE, 1);
	}
	note(SEEN, lines[ambush->victim].value);
	htm_commit();
}

static void play_ambush(long thread, void *arg)
{
	const struct ambush *ambush = arg;

	if (thread == 0) {
		be_ambushed(ambush);
		return;
	}
	await(HELD, 1);
	htm_begin();
	pass(WRITING);
	lines[ambush->victim].value = 7;
	htm_commit();
	pass(RIVAL_DONE);
}

static void expect_abort(struct __test_metadata *_metadata, struct ambush ambush)
{
	start_counting();
	run_threads(2, play_ambush, &ambush);
	EXPECT_EQ(7, peek(SEEN));
	EXPECT_EQ(2, peek(HOLDER_ATTEMPTS));
	EXPECT_EQ(1, counted("aborts_conflict"));
	EXPECT_EQ(0, counted("serial") + counted("irrevocable"));
}

static void read_lines(size_t first, size_t last)
{
	for (size_t i = first; i < last; i++)
		(void)READ_ONCE(lines[i].value);
}

static void read_a_few(void)
{
	read_lines(0, 8);
}

/* The waits are bounded, because the writer waits for a reader that has stores. */
static void do_spin(void *rounds)
{
	pass(HELD);
	await(WRITING, 1);
	for (long i = 0; i < (long)rounds && !peek(RIVAL_DONE); i++)
		;
}

static void spin_in_an_escape(void)
{
	htm_escape(do_spin, (void *)1000000);
}

TEST(store_aborts_a_lazy_reader_that_is_busy_in_an_escape)
{
	expect_abort(_metadata, (struct ambush){ read_a_few, spin_in_an_escape, 7 });
}

static void do_sleep(void *arg __maybe_unused)
{
	pass(HELD);
	await(WRITING, 1);
	stall_until(RIVAL_DONE, 1);
}

static void sleep_in_an_escape(void)
{
	htm_escape(do_sleep, NULL);
}

TEST(store_aborts_a_lazy_reader_that_is_asleep)
{
	expect_abort(_metadata, (struct ambush){ read_a_few, sleep_in_an_escape, 7 });
}

/* Each new line is a chance to answer. A writer that runs out of patience first is as good. */
static void keep_missing(void)
{
	pass(HELD);
	while (!peek(WRITING))
		;
	for (size_t i = 8; i < LAZY_LINES && !peek(RIVAL_DONE); i++)
		read_lines(i, i + 1);
}

TEST(store_aborts_a_lazy_reader_that_answers)
{
	expect_abort(_metadata, (struct ambush){ read_a_few, keep_missing, 7 });
}

static void read_all(void)
{
	read_lines(0, ARRAY_SIZE(lines));
}

static void expect_abort_in_a_new_round(struct __test_metadata *_metadata, size_t victim)
{
	for (int point = HOLDER_ATTEMPTS; point <= SEEN; point++)
		note(point, 0);
	expect_abort(_metadata, (struct ambush){ read_all, sleep_in_an_escape, victim });
}

TEST(no_line_is_lost_when_the_lazy_list_overflows)
{
	expect_abort_in_a_new_round(_metadata, 0);
	expect_abort_in_a_new_round(_metadata, ARRAY_SIZE(lines) - 1);
	/* The reader's other lines bring the end of the list forward by a few. */
	for (size_t victim = LAZY_LINES - 16; victim <= LAZY_LINES + 1; victim++)
		expect_abort_in_a_new_round(_metadata, victim);
}

static void read_in_a_child(void)
{
	htm_begin();
	read_a_few();
	htm_commit();
}

TEST(parent_inherits_what_its_child_read_lazily)
{
	expect_abort(_metadata, (struct ambush){ read_in_a_child, sleep_in_an_escape, 7 });
}

static void read_in_a_parallel_child(void)
{
	run_on_worker(read_in_a_child);
}

TEST(parent_inherits_what_its_parallel_child_read_lazily)
{
	run_on_worker(yield_unseen);
	expect_abort(_metadata, (struct ambush){ read_in_a_parallel_child, sleep_in_an_escape, 7 });
}

TEST_HARNESS_MAIN

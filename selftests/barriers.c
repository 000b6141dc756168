// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Untranslated transactions that announce their accesses with htm_load() and htm_store(). */
#include "lib/test.h"

enum {
	ATTEMPTS,
	HELD,
	DONE,
	SEEN
};

static struct line x, y;

/* Odd offsets, so that some members cross a line. */
struct __attribute__((packed)) record {
	char padding[59];
	uint8_t byte;
	uint16_t half;
	uint32_t word;
	uint64_t quad;
	char text[150];
};

static void store_everything(struct record *record)
{
	char text[sizeof(record->text)];

	memset(text, 't', sizeof(text));
	htm_store8(&record->byte, 1);
	htm_store16(&record->half, htm_load8(&record->byte) + 0x100);
	htm_store32(&record->word, htm_load16(&record->half) + 0x1000000);
	htm_store64(&record->quad, htm_load32(&record->word) + (1UL << 56));
	htm_write(record->text, text, sizeof(text));
	memset(text, 0, sizeof(text));
	htm_read(text, record->text, sizeof(text));
	note(SEEN, htm_load64(&record->quad) + text[sizeof(text) - 1]);
}

#define EVERYTHING (0x0100000001000101 + 't')

TEST(barriers_are_plain_outside_transactions)
{
	store_everything(heap_pages(PAGE_BYTES));
	EXPECT_EQ(EVERYTHING, peek(SEEN));
}

TEST(commit_keeps_every_width)
{
	struct record *record = heap_pages(PAGE_BYTES), expected = { 0 };

	store_everything(&expected);
	start_counting();
	htm_begin_barriers();
	store_everything(record);
	htm_commit();
	EXPECT_EQ(0, memcmp(&expected, record, sizeof(expected)));
	EXPECT_EQ(1, counted("commits"));
	EXPECT_EQ(0, counted("irrevocable"));
}

static void check_cancel(struct __test_metadata *_metadata, struct record *record)
{
	start_counting();
	if (htm_begin_barriers() == HTM_STARTED) {
		store_everything(record);
		htm_cancel();
	}
	EXPECT_EQ(EVERYTHING, peek(SEEN));
	EXPECT_EQ(0, memcmp(&(struct record){ 0 }, record, sizeof(*record)));
	EXPECT_EQ(1, counted("aborts_cancel"));
}

TEST(cancel_undoes_every_width)
{
	check_cancel(_metadata, heap_pages(PAGE_BYTES));
}

TEST(cancel_undoes_barriers_on_unguarded_memory)
{
	check_cancel(_metadata, unguarded_pages(PAGE_BYTES));
}

TEST(macros_keep_the_type)
{
	static struct {
		double real;
		float single;
		short negative;
	} values = { 1.5, 2.5f, -3 };

	htm_begin_barriers();
	htm_store(&values.real, htm_load(&values.real) * 2);
	htm_store(&values.single, htm_load(&values.single) * 2);
	htm_store(&values.negative, htm_load(&values.negative) * 2);
	htm_commit();
	EXPECT_TRUE(values.real == 3 && values.single == 5);
	EXPECT_EQ(-6, values.negative);
}

static void increment(struct line *line)
{
	htm_store(&line->value, htm_load(&line->value) + 1);
}

static void add_unless_odd(long i, void *arg __maybe_unused)
{
	if (htm_begin_barriers() == HTM_CANCELLED)
		return;
	increment(&x);
	if (i % 2)
		htm_cancel();
	htm_commit();
}

TEST(parallel_children_commit_and_cancel)
{
	start_counting();
	htm_begin_barriers();
	increment(&x);
	htm_parallel_for(0, 32, add_unless_odd, NULL);
	htm_commit();
	EXPECT_EQ(17, x.value);
	EXPECT_EQ(16, counted("nested_commits"));
	EXPECT_EQ(0, counted("irrevocable"));
}

TEST(barrier_child_of_a_plain_transaction)
{
	start_counting();
	if (htm_begin() == HTM_STARTED) {
		x.value = 10;
		add_unless_odd(0, NULL);
		add_unless_odd(1, NULL);
		note(SEEN, x.value);
		htm_cancel();
	}
	EXPECT_EQ(11, peek(SEEN));
	EXPECT_EQ(0, x.value);
	EXPECT_EQ(2, counted("aborts_cancel"));
}

static void load_until_aborted(void)
{
	htm_begin_barriers();
	if (first_attempt(ATTEMPTS, DONE)) {
		note(SEEN, htm_load(&x.value));
		pass(HELD);
		await_abort();
	}
	htm_store(&y.value, htm_load(&x.value));
	htm_commit();
}

static void store_without_barriers(void)
{
	await(HELD, 1);
	htm_begin();
	x.value = 5;
	htm_commit();
	pass(DONE);
}

TEST(barriers_conflict_with_plain_transactions)
{
	start_counting();
	run_pair(load_until_aborted, store_without_barriers);
	EXPECT_EQ(5, y.value);
	EXPECT_EQ(1, counted("aborts_conflict"));
}

static void increment_both(void)
{
	htm_begin_barriers();
	increment(&x);
	yield_unseen();
	increment(&y);
	htm_commit();
}

static void count(long thread __maybe_unused, void *rounds)
{
	for (long i = 0; i < *(long *)rounds; i++)
		increment_both();
}

TEST(contended_counters_lose_no_update)
{
	long rounds = scaled(400);

	start_counting();
	run_threads(4, count, &rounds);
	EXPECT_EQ(4 * rounds, x.value);
	EXPECT_EQ(4 * rounds, y.value);
	EXPECT_EQ(4 * rounds, counted("commits"));
	EXPECT_EQ(0, counted("irrevocable"));
}

TEST_HARNESS_MAIN

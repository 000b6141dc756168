// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The program of the paper's Figure 3, which may print 111 or 1111, and never 1011. */
#include "cwstm.h"

enum {
	ORDER,
	TURN,
	ATTEMPTS,
	RANDOM
};

/* Which of lines 8 and 9 reads first, and where the other comes in. */
enum order {
	FREE,
	LINE_8_THEN_9,
	LINE_9_THEN_8,
	LINE_9_INSIDE_8,
	LINE_8_INSIDE_9,
};

static struct line x;

static void jitter(void)
{
	uint64_t state = pass(RANDOM);

	if (peek(ORDER) == FREE && random_below(&state, 2))
		yield_unseen();
}

static void add(long amount, void (*between)(void))
{
	long value;

	jitter();
	value = READ_ONCE(x.value);
	between();
	WRITE_ONCE(x.value, value + amount);
}

static void inside_line_8(void)
{
	jitter();
	if (peek(ORDER) == LINE_9_INSIDE_8) {
		pass(TURN);
		await(TURN, 2);
	} else if (peek(ORDER) == LINE_8_INSIDE_9) {
		pass(TURN);
	}
}

static void inside_line_9(void)
{
	jitter();
	if (peek(ORDER) == LINE_8_INSIDE_9 && pass(ATTEMPTS) == 1) {
		pass(TURN);
		await(TURN, 2);
		/* Line 8 has read, and its store has to wait, or to abort this. */
		linger_until(TURN, 3);
	}
}

static void line_8(void)
{
	if (peek(ORDER) == LINE_9_THEN_8 || peek(ORDER) == LINE_8_INSIDE_9)
		await(TURN, 1);
	add(100, inside_line_8);
	pass(TURN);
}

static void line_9(void *arg __maybe_unused)
{
	if (peek(ORDER) == LINE_8_THEN_9 || peek(ORDER) == LINE_9_INSIDE_8)
		await(TURN, 1);
	htm_begin();
	add(1000, inside_line_9);
	htm_commit();
	pass(TURN);
}

static void line_4(void *arg __maybe_unused)
{
	htm_begin();
	add(1, jitter);
	htm_commit();
}

static void lines_5_to_10(void)
{
	htm_begin();
	add(10, jitter);
	htm_spawn(line_9, NULL);
	line_8();
	htm_commit();
}

static long run(enum order order)
{
	note(ORDER, order);
	htm_begin();
	x.value = 0;
	if (order == FREE)
		htm_spawn(line_4, NULL);
	else
		have_stolen(line_4, NULL);
	lines_5_to_10();
	htm_commit();
	return x.value;
}

static void check_forced(struct __test_metadata *_metadata, enum order order, long expected)
{
	EXPECT_EQ(expected, run(order));
	EXPECT_EQ(3, htm_counter("nested_commits"));
	EXPECT_GE(htm_counter("traces"), order == LINE_8_THEN_9 ? 1 : 2);
	EXPECT_EQ(0, htm_counter("irrevocable"));
}

TEST(line_8_first_gives_1111)
{
	check_forced(_metadata, LINE_8_THEN_9, 1111);
}

TEST(line_9_first_gives_1111)
{
	check_forced(_metadata, LINE_9_THEN_8, 1111);
}

TEST(line_9_inside_line_8_is_lost)
{
	check_forced(_metadata, LINE_9_INSIDE_8, 111);
}

/* The store of line 8 either follows the commit, or makes line 9 run again. */
TEST(line_8_inside_line_9_is_not_lost)
{
	long printed = run(LINE_8_INSIDE_9);

	EXPECT_TRUE(printed == 111 || printed == 1111);
	EXPECT_GE(htm_counter("nacks") + htm_counter("aborts_conflict"), 1);
	EXPECT_EQ(0, htm_counter("irrevocable"));
}

TEST(free_interleavings_give_111_or_1111)
{
	long runs = scaled(300);

	note(RANDOM, pick_seed() >> 1);
	for (long i = 0; i < runs; i++) {
		long printed = run(FREE);

		ASSERT_EQ(111, printed == 1111 ? 111 : printed);
	}
	EXPECT_EQ(runs, htm_counter("commits") - htm_counter("nested_commits"));
	EXPECT_GE(htm_counter("nested_commits"), 3 * runs);
	EXPECT_EQ(0, htm_counter("irrevocable"));
}

TEST_HARNESS_MAIN

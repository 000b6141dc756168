// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* What --timing and --hit-rates count, for Figure 8 and Table III. It needs both to be on. */
#include <time.h>

#include "../lib/test.h"

#define NAP_NS 20000000L
#define LINES 64
#define BIG_LINES 2048

enum {
	ATTEMPTS,
	HELD,
	ASKED
};

static struct line x;

static void nap(void *arg __maybe_unused)
{
	nanosleep(&(struct timespec){ .tv_nsec = NAP_NS }, NULL);
}

static long accounted_ns(void)
{
	static const char *const phases[] = { "plain_ns",   "committed_ns", "aborted_ns",
					      "stalled_ns", "back_off_ns",  "rollback_ns",
					      "commit_ns" };
	long sum = 0;

	for (size_t i = 0; i < ARRAY_SIZE(phases); i++)
		sum += htm_counter(phases[i]);
	return sum;
}

static void tick(void)
{
	htm_begin();
	htm_commit();
}

TEST(phases_add_up_to_the_time_that_passed)
{
	long outer = clock_ns(), inner, accounted;

	tick();
	inner = clock_ns();
	nap(NULL);
	htm_begin();
	x.value++;
	htm_escape(nap, NULL);
	if (htm_begin() == HTM_STARTED) {
		htm_escape(nap, NULL);
		htm_cancel();
	}
	if (pass(ATTEMPTS) == 1)
		htm_restart();
	htm_commit();
	inner = clock_ns() - inner;
	tick();
	outer = clock_ns() - outer;
	accounted = accounted_ns();

	/* The rate of the cycle counter is measured, to about a hundredth. */
	EXPECT_GE(accounted, inner * 95 / 100);
	EXPECT_LE(accounted, outer * 105 / 100);
	EXPECT_GE(htm_counter("plain_ns"), NAP_NS * 95 / 100);
	EXPECT_GE(htm_counter("committed_ns"), NAP_NS * 95 / 100);
	EXPECT_GE(htm_counter("aborted_ns"), 3 * NAP_NS * 95 / 100);
	EXPECT_GT(htm_counter("rollback_ns"), 0);
	EXPECT_GT(htm_counter("commit_ns"), 0);
}

static void hold_x(void)
{
	htm_begin();
	x.value++;
	pass(HELD);
	await(ASKED, 1);
	for (int i = 0; i < 5; i++)
		htm_escape(nap, NULL);
	htm_commit();
}

static void follow(void)
{
	await(HELD, 1);
	htm_begin();
	x.value++;
	pass(ASKED);
	htm_commit();
}

TEST(wait_for_a_turn_to_commit_is_a_stall)
{
	start_counting();
	run_pair(hold_x, follow);
	EXPECT_EQ(2, x.value);
	EXPECT_EQ(0, counted("aborts"));
	EXPECT_GT(htm_counter("stalled_ns"), 0);
	EXPECT_EQ(0, htm_counter("aborted_ns"));
}

/* Makes no access but to @lines, and to its stack. */
static __noinline void sweep(struct line *lines, long count, bool store)
{
	htm_begin();
	for (int round = 0; round < 3; round++) {
		for (long i = 0; i < count; i++) {
			if (store)
				WRITE_ONCE(lines[i].value, 1);
			else
				(void)READ_ONCE(lines[i].value);
		}
	}
	htm_commit();
}

/* The call to htm_commit() loads its address. */
#define EXPECT_ABOUT(expected, counter)                      \
	do {                                                 \
		EXPECT_GE(counted(counter), expected);       \
		EXPECT_LE(counted(counter), (expected) + 2); \
	} while (0)

TEST(line_that_is_read_again_is_a_fast_hit)
{
	struct line *lines = heap_pages(LINES * sizeof(*lines));

	start_counting();
	sweep(lines, LINES, false);
	EXPECT_ABOUT(LINES, "memory_hits");
	EXPECT_ABOUT(2 * LINES, "fast_hits");
	EXPECT_EQ(0, counted("pseudo_hits"));
}

TEST(line_that_is_written_again_is_a_pseudo_hit)
{
	struct line *lines = heap_pages(LINES * sizeof(*lines));

	start_counting();
	sweep(lines, LINES, true);
	EXPECT_ABOUT(LINES, "memory_hits");
	EXPECT_EQ(2 * LINES, counted("pseudo_hits"));
	EXPECT_EQ(0, counted("pool_hits"));
}

TEST(line_that_has_overflowed_is_a_pool_hit)
{
	struct line *lines = heap_pages(BIG_LINES * sizeof(*lines));

	start_counting();
	sweep(lines, BIG_LINES, true);
	EXPECT_EQ(2 * BIG_LINES, counted("pseudo_hits") + counted("pool_hits"));
	EXPECT_GT(counted("pool_hits"), BIG_LINES);
}

TEST_HARNESS_MAIN

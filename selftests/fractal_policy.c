// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* htm_begin() under the fractal policy: the transaction that began first wins every conflict. */
#include "lib/fractal.h"

enum {
	EARLIER_STARTS,
	LATER_STARTS,
	HELD,
	DONE,
	PARENT_STARTS,
};

static struct line x, seen;

static void read_x(void)
{
	seen.value = READ_ONCE(x.value);
}

static void add_to_x(void)
{
	x.value = 10 * x.value + 1;
}

static void add_two_to_x(void)
{
	x.value = 10 * x.value + 2;
}

/* What each side does to x, and which gets there first. */
static struct duel {
	void (*earlier)(void);
	void (*later)(void);
	bool earlier_holds;
} __attribute__((aligned(LINE_BYTES))) duel;

static void be_earlier(void)
{
	htm_begin();
	pass(EARLIER_STARTS);
	if (!duel.earlier_holds)
		await(HELD, 1);
	duel.earlier();
	if (duel.earlier_holds) {
		pass(HELD);
		await_count("nacks", 1);
	}
	htm_commit();
	pass(DONE);
}

static void contend_later(void)
{
	bool first;

	htm_begin();
	first = first_attempt(LATER_STARTS, DONE);
	if (duel.earlier_holds)
		await(HELD, 1);
	duel.later();
	if (first && !duel.earlier_holds) {
		pass(HELD);
		await_abort();
	}
	htm_commit();
}

static void be_later(void)
{
	await(EARLIER_STARTS, 1);
	contend_later();
}

static void expect_aborts(struct __test_metadata *_metadata, long aborts)
{
	EXPECT_EQ(1, peek(EARLIER_STARTS));
	EXPECT_EQ(1 + aborts, peek(LATER_STARTS));
	EXPECT_EQ(aborts, htm_counter("aborts_conflict"));
	EXPECT_EQ(aborts, htm_counter("aborts"));
}

TEST(earlier_writer_aborts_later_writer)
{
	duel = (struct duel){ add_to_x, add_two_to_x, false };
	run_pair(be_earlier, be_later);
	EXPECT_EQ(12, x.value);
	expect_aborts(_metadata, 1);
}

TEST(earlier_reader_aborts_later_writer)
{
	duel = (struct duel){ read_x, add_two_to_x, false };
	run_pair(be_earlier, be_later);
	EXPECT_EQ(0, seen.value);
	EXPECT_EQ(2, x.value);
	expect_aborts(_metadata, 1);
}

TEST(earlier_writer_aborts_later_reader)
{
	duel = (struct duel){ add_to_x, read_x, false };
	run_pair(be_earlier, be_later);
	EXPECT_EQ(1, seen.value);
	expect_aborts(_metadata, 1);
}

TEST(later_reader_waits_for_earlier_writer)
{
	duel = (struct duel){ add_to_x, read_x, true };
	run_pair(be_earlier, be_later);
	EXPECT_EQ(1, seen.value);
	expect_aborts(_metadata, 0);
}

static void set_x(void)
{
	WRITE_ONCE(x.value, 1);
}

/* It is slow to be undone, so the winner is asleep when it comes back for the line. */
static void be_later_and_eager(void)
{
	await(EARLIER_STARTS, 1);
	htm_begin();
	pass(LATER_STARTS);
	WRITE_ONCE(x.value, 2);
	if (pass(HELD) == 1)
		stall_until_aborted();
	htm_commit();
}

TEST(loser_that_comes_back_does_not_starve_the_winner)
{
	duel = (struct duel){ set_x, NULL, false };
	run_pair(be_earlier, be_later_and_eager);
	EXPECT_EQ(2, x.value);
	expect_aborts(_metadata, 1);
}

static void take_a_side(long i, void *arg __maybe_unused)
{
	if (i)
		be_later();
	else
		be_earlier();
}

static void duel_as_siblings(struct __test_metadata *_metadata, bool earlier_holds)
{
	duel = (struct duel){ add_to_x, add_two_to_x, earlier_holds };
	htm_begin();
	pass(PARENT_STARTS);
	must(htm_parallel_for(0, 2, take_a_side, NULL));
	htm_commit();
	EXPECT_EQ(12, x.value);
	EXPECT_EQ(1, peek(PARENT_STARTS));
	expect_aborts(_metadata, !earlier_holds);
}

TEST(earlier_sibling_aborts_later_sibling)
{
	NEED_TWO_WORKERS();
	duel_as_siblings(_metadata, false);
}

TEST(later_sibling_waits_for_earlier_sibling)
{
	NEED_TWO_WORKERS();
	duel_as_siblings(_metadata, true);
}

static void be_a_late_child_of_the_earlier(void)
{
	htm_begin();
	pass(EARLIER_STARTS);
	await(HELD, 1);
	htm_begin();
	add_to_x();
	htm_commit();
	htm_commit();
	pass(DONE);
}

TEST(child_has_its_parents_place_in_the_order)
{
	duel = (struct duel){ NULL, add_two_to_x, false };
	run_pair(be_a_late_child_of_the_earlier, be_later);
	EXPECT_EQ(12, x.value);
	expect_aborts(_metadata, 1);
}

static void spin_until_x_is_set(void)
{
	htm_begin();
	READ_ONCE(x.value);
	pass(EARLIER_STARTS);
	while (!READ_ONCE(x.value))
		;
	htm_commit();
}

static void set_x_later(void)
{
	await(EARLIER_STARTS, 1);
	htm_begin();
	x.value = 1;
	htm_commit();
}

TEST(earlier_reader_that_spins_gives_way_in_the_end)
{
	run_pair(spin_until_x_is_set, set_x_later);
	EXPECT_GT(htm_counter("nacks"), 0);
	EXPECT_GT(htm_counter("aborts_conflict"), 0);
	EXPECT_EQ(2, htm_counter("commits"));
}

int main(int argc, char **argv)
{
	if (!option_is("policy", "fractal"))
		ksft_exit_skip("needs HTMEMU_POLICY=fractal\n");
	return test_harness_run(argc, argv);
}

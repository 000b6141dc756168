// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Relaxed ordering: the paper's figures, cycles and cascades, and the optimisations of 4.2. */
#include "../lib/test.h"
#include "script.h"

#define NEEDS_FORWARDING()                                                         \
	do {                                                                       \
		if (!data_is_forwarded())                                          \
			SKIP(return, "only translated code takes forwarded data"); \
	} while (0)

/* clang-format off */

TEST(figure2_all_three_commit_with_no_abort_or_stall)
{
	const struct move script[] = {
		BEGIN(T1, LONG), BEGIN(T2, MEDIUM), BEGIN(T3, SHORT),
		STORE(T1, A, 100),
		STORE(T2, A, 200),
		LOAD(T3, A),
		COMMIT(T3), COMMIT(T2), COMMIT(T1),
	};
	struct outcome outcome;

	cells[A].value = 80;
	outcome = PLAY(script);
	EXPECT_EQ(80, outcome.saw[T3][A]);
	EXPECT_EQ(100, outcome.cells[A]);
	EXPECT_EQ(3, counted("commits"));
	EXPECT_EQ(0, counted("aborts"));
	EXPECT_EQ(0, counted("nacks"));
	EXPECT_EQ(1, counted("ordered"));
	EXPECT_EQ(2, counted("old_versions"));
}

TEST(figure5a_reader_with_less_work_left_gets_the_old_version)
{
	const struct move script[] = {
		BEGIN(T1, LONG), STORE(T1, A, 1),
		BEGIN(T2, SHORT), LOAD(T2, A),
		QUEUE(T1), COMMIT(T2),
	};
	struct outcome outcome = PLAY(script);

	EXPECT_TRUE(AS_IF_SERIAL(outcome, script, T2, T1));
	EXPECT_FALSE(outcome.ended_early[T1]);
	EXPECT_EQ(1, counted("old_versions"));
	EXPECT_EQ(0, counted("aborts"));
}

/* Code that is not sandboxed gets the same value, by waiting for it. */
TEST(figure5b_reader_with_more_work_left_gets_the_new_version)
{
	const struct move script[] = {
		BEGIN(T1, SHORT), STORE(T1, A, 1),
		BEGIN(T2, LONG), LOAD(T2, A),
		COMMIT(T1), COMMIT(T2),
	};
	struct outcome outcome = PLAY(script);

	EXPECT_TRUE(AS_IF_SERIAL(outcome, script, T1, T2));
	EXPECT_EQ(data_is_forwarded(), counted("forwarded"));
	EXPECT_EQ(!data_is_forwarded(), counted("nacks"));
	EXPECT_EQ(0, counted("aborts"));
}

/* T4 has the least work left, but T3 has read C. The commits are asked for in the wrong order. */
TEST(figure7_four_transactions_commit_in_the_listed_order)
{
	const struct move script[] = {
		BEGIN(T1, SHORT), BEGIN(T2, MEDIUM), BEGIN(T3, LONG), BEGIN(T4, SHORT),
		STORE(T1, A, 1), LOAD(T1, B),
		LOAD(T2, A), LOAD(T2, B),
		STORE(T1, C, 2),
		STORE(T2, C, 3),
		LOAD(T3, C), LOAD(T3, A),
		LOAD(T4, D), STORE(T4, C, 5),
		STORE(T3, B, 4),
		LOAD(T4, B),
		QUEUE(T4), QUEUE(T3), QUEUE(T2), COMMIT(T1),
	};
	struct outcome outcome;

	NEEDS_FORWARDING();
	outcome = PLAY(script);
	EXPECT_TRUE(AS_IF_SERIAL(outcome, script, T1, T2, T3, T4));
	EXPECT_EQ(3, outcome.saw[T3][C]);
	EXPECT_EQ(5, outcome.cells[C]);
	for (int actor = T2; actor <= T4; actor++)
		EXPECT_FALSE(outcome.ended_early[actor]);
	EXPECT_EQ(4, counted("forwarded"));
	EXPECT_EQ(4, counted("commits"));
	EXPECT_EQ(0, counted("aborts"));
	EXPECT_EQ(0, counted("nacks"));
}

TEST(reader_between_two_writers_gets_the_middle_version)
{
	const struct move script[] = {
		BEGIN(T1, SHORT), STORE(T1, A, 1),
		BEGIN(T2, LONG), STORE(T2, A, 2),
		BEGIN(T3, MEDIUM), LOAD(T3, A),
		COMMIT(T1), COMMIT(T3), COMMIT(T2),
	};
	struct outcome outcome;

	NEEDS_FORWARDING();
	outcome = PLAY(script);
	EXPECT_TRUE(AS_IF_SERIAL(outcome, script, T1, T3, T2));
	EXPECT_EQ(1, counted("forwarded"));
	EXPECT_EQ(1, counted("old_versions"));
	EXPECT_EQ(0, counted("aborts"));
}

/* By their work, T1 would go after T3. But it is before T2, which is before T3. */
TEST(order_through_a_third_transaction_outweighs_residual_work)
{
	const struct move script[] = {
		BEGIN(T1, LONG), BEGIN(T2, UNKNOWN), BEGIN(T3, SHORT),
		LOAD(T1, A), STORE(T2, A, 2),
		LOAD(T2, B), STORE(T3, B, 3),
		STORE(T3, C, 3), LOAD(T1, C),
		COMMIT(T1), COMMIT(T2), COMMIT(T3),
	};
	struct outcome outcome = PLAY(script);

	EXPECT_TRUE(AS_IF_SERIAL(outcome, script, T1, T2, T3));
	EXPECT_EQ(1, counted("old_versions"));
	EXPECT_EQ(0, counted("aborts"));
}

TEST(lost_update_is_a_cycle)
{
	const struct move script[] = {
		BEGIN(T1, UNKNOWN), BEGIN(T2, UNKNOWN),
		LOAD(T1, A), LOAD(T2, A),
		STORE(T2, A, 2), STORE(T1, A, 1),
		COMMIT(T1), COMMIT(T2),
	};
	struct outcome outcome = PLAY(script);

	EXPECT_TRUE(AS_IF_SERIAL(outcome, script, T1, T2));
	EXPECT_EQ(1, counted("aborts_cycle"));
	EXPECT_EQ(1, counted("aborts"));
}

TEST(write_skew_among_three_is_a_cycle)
{
	const struct move script[] = {
		BEGIN(T1, UNKNOWN), BEGIN(T2, UNKNOWN), BEGIN(T3, UNKNOWN),
		LOAD(T1, A), LOAD(T2, B), LOAD(T3, C),
		STORE(T2, A, 2), STORE(T3, B, 3), STORE(T1, C, 1),
		COMMIT(T1), COMMIT(T2), COMMIT(T3),
	};
	struct outcome outcome = PLAY(script);

	EXPECT_TRUE(AS_IF_SERIAL(outcome, script, T1, T2, T3));
	EXPECT_EQ(1, counted("aborts_cycle"));
	EXPECT_EQ(1, counted("aborts"));
}

/* T2 and then T3 live on T1's data. T4 and T5 merely follow T1 and T2. */
TEST(cascade_follows_forwarded_data_only)
{
	const struct move script[] = {
		BEGIN(T1, UNKNOWN), STORE(T1, A, 1), STORE(T1, C, 1),
		BEGIN(T2, UNKNOWN), LOAD(T2, A), STORE(T2, B, 2), LOAD(T2, D),
		BEGIN(T3, UNKNOWN), LOAD(T3, B),
		BEGIN(T4, UNKNOWN), STORE(T4, C, 4),
		BEGIN(T5, UNKNOWN), STORE(T5, D, 5),
		CANCEL(T1), COMMIT(T2), COMMIT(T3), COMMIT(T4), COMMIT(T5),
	};
	struct outcome outcome;

	NEEDS_FORWARDING();
	outcome = PLAY(script);
	EXPECT_EQ(1, outcome.first_saw[T2][A]);
	EXPECT_EQ(2, outcome.first_saw[T3][B]);
	EXPECT_TRUE(AS_IF_SERIAL(outcome, script, T1, T4, T5, T2, T3));
	EXPECT_EQ(1, outcome.attempts[T4]);
	EXPECT_EQ(1, outcome.attempts[T5]);
	EXPECT_EQ(2, counted("aborts_cascade"));
}

TEST(writer_outlives_a_cancelled_reader_of_the_old_version)
{
	const struct move script[] = {
		BEGIN(T1, LONG), STORE(T1, A, 1),
		BEGIN(T2, SHORT), LOAD(T2, A),
		QUEUE(T1), CANCEL(T2),
	};
	struct outcome outcome = PLAY(script);

	EXPECT_TRUE(AS_IF_SERIAL(outcome, script, T2, T1));
	EXPECT_EQ(1, counted("old_versions"));
	EXPECT_EQ(0, counted("conflict_aborts"));
}

TEST(later_reader_of_a_rewritten_version_aborts_only_the_earlier)
{
	const struct move script[] = {
		BEGIN(T1, UNKNOWN), STORE(T1, A, 1),
		BEGIN(T2, UNKNOWN), LOAD(T2, A),
		STORE(T1, A, 2),
		BEGIN(T3, UNKNOWN), LOAD(T3, A),
		COMMIT(T1), COMMIT(T2), COMMIT(T3),
	};
	struct outcome outcome;

	NEEDS_FORWARDING();
	outcome = PLAY(script);
	EXPECT_TRUE(AS_IF_SERIAL(outcome, script, T1, T3, T2));
	EXPECT_EQ(1, outcome.first_saw[T2][A]);
	EXPECT_EQ(1, outcome.attempts[T3]);
	EXPECT_EQ(1, counted("aborts_cascade"));
}

TEST(fifth_transaction_on_a_line_stalls_unless_the_limit_is_off)
{
	const struct move script[] = {
		BEGIN(T1, UNKNOWN), STORE(T1, A, 1),
		BEGIN(T2, UNKNOWN), STORE(T2, A, 2),
		BEGIN(T3, UNKNOWN), STORE(T3, A, 3),
		BEGIN(T4, UNKNOWN), STORE(T4, A, 4),
		BEGIN(T5, UNKNOWN), STORE(T5, A, 5),
		COMMIT(T1), COMMIT(T2), COMMIT(T3), COMMIT(T4), COMMIT(T5),
	};
	struct outcome outcome = PLAY(script);

	EXPECT_EQ(5, outcome.cells[A]);
	EXPECT_EQ(option_is("line-limit", "4"), counted("crowded"));
	EXPECT_EQ(option_is("line-limit", "4"), counted("nacks"));
	EXPECT_EQ(0, counted("aborts"));
}

TEST(small_transaction_stalls_unless_the_bypass_is_off)
{
	const struct move script[] = {
		BEGIN(T1, LONG), STORE(T1, A, 1),
		BEGIN(T2, TINY), LOAD(T2, A),
		QUEUE(T1), COMMIT(T2),
	};
	bool bypass = option_is("bypass", "on");
	struct outcome outcome;

	if (!train_tiny())
		SKIP(return, "no transaction takes under 1,000 cycles here");
	outcome = PLAY(script);
	EXPECT_EQ(bypass, outcome.saw[T2][A]);
	EXPECT_EQ(bypass, counted("bypassed"));
	EXPECT_EQ(!bypass, counted("old_versions"));
	EXPECT_EQ(0, counted("aborts"));
}

/* clang-format on */

int main(int argc, char **argv)
{
	train_lengths();
	return test_harness_run(argc, argv);
}

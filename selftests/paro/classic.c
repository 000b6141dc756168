// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* What sets apart each of the three policies that Figure 10 compares with relaxed ordering. */
#include "../lib/test.h"
#include "script.h"

#define WINS policy_is("requester-wins")
#define STALLS policy_is("requester-stalls")
#define LAZY policy_is("committer-wins")

/* clang-format off */

/* Section 2.2 says what each of them makes of it. */
TEST(figure2_needs_an_abort_or_a_stall)
{
	const struct move script[] = {
		BEGIN(T1, UNKNOWN), BEGIN(T2, UNKNOWN), BEGIN(T3, UNKNOWN),
		STORE(T1, A, 100),
		STORE(T2, A, 200),
		LOAD(T3, A),
		COMMIT(T3), COMMIT(T2), COMMIT(T1),
	};
	struct outcome outcome;

	if (STALLS)
		SKIP(return, "T3 cannot commit first");
	outcome = PLAY(script);
	EXPECT_EQ(0, outcome.saw[T3][A]);
	EXPECT_EQ(2, outcome.attempts[T1]);
	EXPECT_EQ(WINS ? 2 : 1, outcome.attempts[T2]);
	EXPECT_EQ(1, outcome.attempts[T3]);
	EXPECT_EQ(WINS ? 2 : 1, counted("aborts_conflict"));
}

TEST(load_meets_a_store)
{
	const struct move script[] = {
		BEGIN(T1, UNKNOWN), STORE(T1, A, 1),
		BEGIN(T2, UNKNOWN), LOAD(T2, A),
		COMMIT(T1), COMMIT(T2),
	};
	struct outcome outcome = PLAY(script);

	EXPECT_EQ(STALLS, outcome.first_saw[T2][A]);
	EXPECT_EQ(!WINS, outcome.saw[T2][A]);
	EXPECT_EQ(1 + WINS, outcome.attempts[T1]);
	EXPECT_EQ(1 + LAZY, outcome.attempts[T2]);
	EXPECT_EQ(STALLS, counted("nacks"));
	EXPECT_EQ(0, counted("forwarded"));
}

TEST(store_meets_a_store)
{
	const struct move script[] = {
		BEGIN(T1, UNKNOWN), STORE(T1, A, 1),
		BEGIN(T2, UNKNOWN), STORE(T2, A, 2),
		COMMIT(T1), COMMIT(T2),
	};
	struct outcome outcome = PLAY(script);

	EXPECT_EQ(WINS ? 1 : 2, outcome.cells[A]);
	EXPECT_EQ(1 + WINS, outcome.attempts[T1]);
	EXPECT_EQ(1 + LAZY, outcome.attempts[T2]);
	EXPECT_EQ(STALLS, counted("nacks"));
}

TEST(readers_do_not_meet)
{
	const struct move script[] = {
		BEGIN(T1, UNKNOWN), LOAD(T1, A),
		BEGIN(T2, UNKNOWN), LOAD(T2, A),
		COMMIT(T2), COMMIT(T1),
	};

	PLAY(script);
	EXPECT_EQ(2, counted("commits"));
	EXPECT_EQ(0, counted("aborts"));
	EXPECT_EQ(0, counted("nacks"));
}

TEST(cancelled_writer_costs_a_reader_nothing_unless_the_requester_wins)
{
	const struct move script[] = {
		BEGIN(T1, UNKNOWN), LOAD(T1, A),
		BEGIN(T2, UNKNOWN), STORE(T2, A, 2),
		CANCEL(T2), COMMIT(T1),
	};
	struct outcome outcome;

	if (STALLS)
		SKIP(return, "T2 cannot cancel while it is stalled");
	outcome = PLAY(script);
	EXPECT_TRUE(AS_IF_SERIAL(outcome, script, T1, T2));
	EXPECT_EQ(WINS, counted("aborts_conflict"));
}

TEST(stall_that_would_close_a_cycle_aborts_the_requester)
{
	const struct move script[] = {
		BEGIN(T1, UNKNOWN), BEGIN(T2, UNKNOWN), BEGIN(T3, UNKNOWN),
		STORE(T1, A, 1), STORE(T2, B, 2), STORE(T3, C, 3),
		LOAD(T1, B), LOAD(T2, C), LOAD(T3, A),
		COMMIT(T2), COMMIT(T1), COMMIT(T3),
	};
	struct outcome outcome;

	if (!STALLS)
		SKIP(return, "only requester-stalls stalls");
	outcome = PLAY(script);
	EXPECT_TRUE(AS_IF_SERIAL(outcome, script, T2, T1, T3));
	EXPECT_EQ(2, outcome.attempts[T3]);
	EXPECT_EQ(1, counted("aborts_cycle"));
	EXPECT_EQ(1, counted("aborts"));
}

/* The readers would commit only after the writer. */
TEST(starving_writer_aborts_the_readers)
{
	const struct move script[] = {
		BEGIN(T1, UNKNOWN), LOAD(T1, A),
		BEGIN(T2, UNKNOWN), LOAD(T2, A),
		BEGIN(T3, UNKNOWN), STORE(T3, A, 3),
		COMMIT(T3), COMMIT(T1), COMMIT(T2),
	};
	struct outcome outcome = PLAY(script);

	EXPECT_TRUE(AS_IF_SERIAL(outcome, script, T3, T1, T2));
	EXPECT_EQ(STALLS ? 2 : 0, counted("starving"));
	EXPECT_EQ(STALLS, counted("nacks"));
	EXPECT_EQ(2, counted("aborts_conflict"));
}

/* clang-format on */

int main(int argc, char **argv)
{
	warm_up();
	return test_harness_run(argc, argv);
}

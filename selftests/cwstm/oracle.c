// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* XConflict against the oracle of the paper's Figure 6. */
#include "../lib/test.h"
#include "model.h"

#define NR_DRIVERS 3

static struct driver drivers[NR_DRIVERS];

static void drive(long i, void *arg __maybe_unused)
{
	model_drive(&drivers[i]);
}

static void grow(struct shape shape, long trees, int nr_drivers)
{
	uint64_t seed = pick_seed();

	for (int i = 0; i < nr_drivers; i++)
		drivers[i].random = random_bits(&seed);
	for (long i = 0; i < trees; i++) {
		model_start(&shape);
		if (nr_drivers == 1)
			drive(0, NULL);
		else
			run_threads(nr_drivers, drive, NULL);
	}
}

#define TOTAL(field) (drivers[0].tally.field + drivers[1].tally.field + drivers[2].tally.field)

static void check_answers(struct __test_metadata *_metadata)
{
	EXPECT_EQ(0, TOTAL(wrong));
	for (int relation = 0; relation < NR_RELATIONS; relation++)
		EXPECT_GT(TOTAL(answers[relation]), 0);
	EXPECT_GT(TOTAL(take_backs), 0);
	EXPECT_GT(TOTAL(aborts), 0);
	EXPECT_GT(TOTAL(stints), 0);
}

TEST(agrees_when_nothing_is_stolen)
{
	grow((struct shape){ .roots = 3,
			     .lanes = 3,
			     .transactions = 500,
			     .growth = 45,
			     .in_order = true },
	     scaled(40), 1);
	check_answers(_metadata);
	EXPECT_EQ(0, TOTAL(steals));
}

TEST(agrees_when_thieves_take_the_highest_task)
{
	grow((struct shape){ .roots = 2,
			     .lanes = 8,
			     .transactions = 500,
			     .growth = 40,
			     .in_order = true },
	     scaled(80), 1);
	check_answers(_metadata);
	EXPECT_GT(TOTAL(steals), 100);
	EXPECT_EQ(0, TOTAL(refused_take_backs));
}

TEST(agrees_when_steals_are_out_of_order)
{
	grow((struct shape){ .roots = 2, .lanes = 12, .transactions = 500, .growth = 40 },
	     scaled(80), 1);
	check_answers(_metadata);
	EXPECT_GT(TOTAL(steals_out_of_order), 0);
	EXPECT_GT(TOTAL(refused_take_backs), 0);
}

TEST(agrees_when_traces_are_deep)
{
	grow((struct shape){ .roots = 4, .lanes = 64, .transactions = 2000, .growth = 48 },
	     scaled(24), 1);
	check_answers(_metadata);
	EXPECT_GE(TOTAL(deepest_trace), 8);
}

TEST(agrees_while_queries_race_updates)
{
	grow((struct shape){ .roots = 2, .lanes = 10, .transactions = 10000, .growth = 30 },
	     scaled(8), NR_DRIVERS);
	check_answers(_metadata);
	EXPECT_GT(TOTAL(steals), 100);
}

TEST_HARNESS_MAIN

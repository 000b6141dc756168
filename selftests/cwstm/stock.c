// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The stock of records, among threads that use what others have made. A spare log stands for each. */
#include "runtime/log.h"

#include <kselftest_harness.h>

#define MANY 50000

/* A fresh record is full of zeros, and these mark each that they meet. */
static long add_and_count_fresh(struct log *log, struct log *spare, long count)
{
	long fresh = 0;

	while (count--) {
		struct record *record = log_add(log, spare);

		fresh += !record->old[HTMEMU_LINE_SIZE - 1];
		record->old[HTMEMU_LINE_SIZE - 1] = 1;
	}
	return fresh;
}

static size_t walk(const struct log *log)
{
	size_t length = 0;

	for (const struct record *record = log->newest; record; record = record->next)
		length++;
	return length;
}

TEST(a_pile_of_spares_is_shared_out)
{
	struct log collector = { 0 }, first = { 0 }, second = { 0 }, log = { 0 };

	ASSERT_EQ(MANY, add_and_count_fresh(&log, &collector, MANY));
	log_splice(&collector, &log);
	add_and_count_fresh(&log, &collector, 1);
	log_recycle(&collector, &log);

	add_and_count_fresh(&log, &first, 1);
	EXPECT_EQ(0, add_and_count_fresh(&log, &second, MANY - 1000));
	EXPECT_EQ(first.length, walk(&first));
	EXPECT_EQ(second.length, walk(&second));
	EXPECT_EQ(MANY - 999, walk(&log));
}

TEST(a_long_log_is_reused_whole)
{
	struct log first = { 0 }, second = { 0 }, log = { 0 };

	ASSERT_EQ(MANY, add_and_count_fresh(&log, &first, MANY));
	log_recycle(&first, &log);

	EXPECT_EQ(0, add_and_count_fresh(&log, &second, 1));
	EXPECT_EQ(MANY - 1, second.length);
	EXPECT_EQ(MANY - 1, walk(&second));
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Code outside transactions, user's and kernel's, meets pages that a transaction is using. */
#include <linux/futex.h>
#include <sys/syscall.h>
#include <time.h>

#include "lib/test.h"

#define NEEDS_STRONG_ISOLATION()                                \
	do {                                                    \
		if (!strongly_isolated())                       \
			SKIP(return, "needs strong isolation"); \
	} while (0)

enum {
	ATTEMPTS,
	HELD,
	ARRIVING,
	DONE,
	SEEN,
	RESULT,
	READ_END,
	WRITE_END
};

/* A transaction uses the first line. The second is its neighbour. */
static struct line page[PAGE_BYTES / LINE_BYTES] __attribute__((aligned(PAGE_BYTES)));

/* The plain side may get through, wait for this transaction, or abort it. */
static void expose(void)
{
	if (pass(HELD) > 1)
		return;
	await(ARRIVING, 1);
	linger_until(DONE, 1);
}

static void arrive(void)
{
	await(HELD, 1);
	pass(ARRIVING);
}

static void store_twice(void)
{
	htm_begin();
	page[0].value = 1;
	expose();
	page[0].value = 2;
	htm_commit();
}

static void store_and_cancel(void)
{
	if (htm_begin() == HTM_STARTED) {
		page[0].value = 1;
		expose();
		htm_cancel();
	}
}

static void plain_load(void)
{
	arrive();
	note(SEEN, page[0].value);
	pass(DONE);
}

TEST(plain_load_never_sees_an_intermediate_value)
{
	NEEDS_STRONG_ISOLATION();
	start_counting();
	run_pair(store_twice, plain_load);
	EXPECT_NE(1, peek(SEEN));
	EXPECT_EQ(2, page[0].value);
	EXPECT_EQ(1, counted("commits"));
	EXPECT_EQ(0, counted("irrevocable"));
}

static void plain_store(void)
{
	arrive();
	page[0].value = 5;
	pass(DONE);
}

TEST(plain_store_is_not_lost_to_a_rollback)
{
	NEEDS_STRONG_ISOLATION();
	start_counting();
	run_pair(store_and_cancel, plain_store);
	EXPECT_EQ(5, page[0].value);
	EXPECT_EQ(1, counted("aborts_cancel"));
}

static void load_until_aborted(void)
{
	bool first;

	htm_begin();
	first = first_attempt(ATTEMPTS, DONE);
	note(SEEN, page[0].value);
	if (first) {
		pass(HELD);
		await_abort();
	}
	htm_commit();
}

TEST(plain_store_aborts_a_reader)
{
	NEEDS_STRONG_ISOLATION();
	start_counting();
	run_pair(load_until_aborted, plain_store);
	EXPECT_EQ(5, peek(SEEN));
	EXPECT_EQ(1, counted("aborts_plain"));
	EXPECT_EQ(!plain_code_is_watched(), counted("faults") > 0);
}

static void hold_until_done(void)
{
	htm_begin();
	page[0].value++;
	pass(HELD);
	await(DONE, 1);
	htm_commit();
}

static void use_the_neighbour(void)
{
	arrive();
	page[1].value = 5;
	__atomic_add_fetch(&page[1].value, 1, __ATOMIC_SEQ_CST);
	pass(DONE);
}

TEST(plain_access_to_the_next_line_disturbs_nobody)
{
	start_counting();
	run_pair(hold_until_done, use_the_neighbour);
	EXPECT_EQ(1, page[0].value);
	EXPECT_EQ(6, page[1].value);
	EXPECT_EQ(0, counted("aborts"));
}

static void count_both_ways(long thread, void *rounds)
{
	for (long i = 0; i < *(long *)rounds; i++) {
		long value;

		if (thread) {
			__atomic_add_fetch(&page[0].value, 1, __ATOMIC_SEQ_CST);
			yield_unseen();
			continue;
		}
		htm_begin();
		value = page[0].value;
		yield_unseen();
		page[0].value = value + 1;
		htm_commit();
	}
}

TEST(plain_atomics_and_transactions_lose_no_update)
{
	long rounds = scaled(4000);

	NEEDS_STRONG_ISOLATION();
	start_counting();
	run_threads(2, count_both_ways, &rounds);
	EXPECT_EQ(2 * rounds, page[0].value);
	EXPECT_EQ(rounds, counted("commits"));
	EXPECT_EQ(0, counted("irrevocable"));
}

static bool open_pipe(void)
{
	int fds[2];

	if (pipe(fds))
		return false;
	note(READ_END, fds[0]);
	note(WRITE_END, fds[1]);
	return true;
}

static void read_into_the_neighbour(void)
{
	arrive();
	note(RESULT, read(peek(READ_END), &page[1].value, sizeof(long)));
	pass(DONE);
}

TEST(read_into_a_closed_page)
{
	long sent = 77;

	ASSERT_TRUE(open_pipe());
	ASSERT_EQ(sizeof(sent), write(peek(WRITE_END), &sent, sizeof(sent)));
	start_counting();
	run_pair(store_and_cancel, read_into_the_neighbour);
	EXPECT_EQ(sizeof(sent), peek(RESULT));
	EXPECT_EQ(0, page[0].value);
	EXPECT_EQ(sent, page[1].value);
	EXPECT_EQ(1, counted("aborts_cancel"));
}

static void write_from_the_line(void)
{
	arrive();
	note(RESULT, write(peek(WRITE_END), &page[0].value, sizeof(long)));
	pass(DONE);
}

TEST(write_from_a_closed_page)
{
	long received;

	ASSERT_TRUE(open_pipe());
	start_counting();
	run_pair(store_twice, write_from_the_line);
	ASSERT_EQ(sizeof(received), peek(RESULT));
	ASSERT_EQ(sizeof(received), read(peek(READ_END), &received, sizeof(received)));
	EXPECT_FALSE(strongly_isolated() && received == 1);
	EXPECT_EQ(1, counted("commits"));
}

static void write_from_the_neighbour(void *arg __maybe_unused)
{
	note(RESULT, write(peek(WRITE_END), &page[1].value, sizeof(long)));
}

static void load_and_open_the_page(void)
{
	bool first;

	htm_begin();
	first = first_attempt(ATTEMPTS, DONE);
	note(SEEN, page[0].value);
	if (first) {
		htm_escape(write_from_the_neighbour, NULL);
		pass(HELD);
		await(DONE, 1);
	}
	htm_commit();
}

TEST(plain_store_aborts_a_reader_whose_escape_opened_the_page)
{
	NEEDS_STRONG_ISOLATION();
	ASSERT_TRUE(open_pipe());
	start_counting();
	run_pair(load_and_open_the_page, plain_store);
	EXPECT_EQ(sizeof(long), peek(RESULT));
	EXPECT_EQ(5, peek(SEEN));
	EXPECT_EQ(1, counted("aborts_plain"));
	EXPECT_EQ(0, counted("irrevocable"));
}

static void wait_on_the_neighbour(void)
{
	struct timespec moment = { .tv_nsec = 1000 };

	arrive();
	syscall(SYS_futex, &page[1].value, FUTEX_WAIT_PRIVATE, 0, &moment);
	note(RESULT, errno);
	pass(DONE);
}

TEST(futex_on_a_closed_page)
{
	start_counting();
	run_pair(store_twice, wait_on_the_neighbour);
	EXPECT_EQ(ETIMEDOUT, peek(RESULT));
	EXPECT_EQ(2, page[0].value);
	EXPECT_EQ(1, counted("commits"));
}

/* The loop itself makes no plain access to guarded memory. */
static __noinline long entries_for_transactions(long count)
{
	long before = htm_counter("kernel_entries");

	for (long i = 0; i < count; i++) {
		htm_begin();
		page[i % 8].value += page[8 + i % 8].value + 1;
		htm_begin();
		page[16].value++;
		htm_commit();
		htm_commit();
	}
	return htm_counter("kernel_entries") - before;
}

TEST(warm_transaction_enters_the_kernel_only_without_the_fast_path)
{
	long count = 200, entries;

	if (!option_is("backend", "kmod") || under_trap())
		SKIP(return, "needs the module and translate capture");
	start_counting();
	entries_for_transactions(count);
	entries = entries_for_transactions(count);
	if (option_is("fastpath", "on")) {
		EXPECT_EQ(0, entries);
	} else {
		EXPECT_GE(entries, count);
	}
	EXPECT_EQ(2 * count, page[16].value);
	EXPECT_EQ(4 * count, counted("commits"));
	EXPECT_EQ(0, counted("irrevocable"));
}

TEST_HARNESS_MAIN

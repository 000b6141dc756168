// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Compiled blocks that conflict. */
#include "itmtest.h"

#define ACCOUNTS 8
#define THREADS 4

enum {
	ATTEMPTS,
	HELD,
	DONE,
	SEEN,
	UNDONE,
	COMMITTED
};

struct line x, y, accounts[ACCOUNTS];
bool always = true;

static __safe long load(const long *word)
{
	/* Or GCC would find the function pure, and call it only once. */
	peek(DONE);
	return *word;
}

static void store_to_both(void)
{
	await(HELD, 1);
	__transaction_atomic
	{
		x.value++;
		y.value++;
	}
	pass(DONE);
}

static void compare_until_aborted(void)
{
	__transaction_atomic
	{
		bool first = first_attempt(ATTEMPTS, DONE);
		long before = load(&x.value);

		pass(HELD);
		/* All of these but the first would hit in the line cache. */
		while (first) {
			if (load(&x.value) != before || load(&y.value) != before)
				pass(SEEN);
			yield_unseen();
		}
	}
}

TEST(doomed_block_never_sees_a_later_store)
{
	start_counting();
	run_pair(compare_until_aborted, store_to_both);
	EXPECT_EQ(0, peek(SEEN));
	EXPECT_EQ(2, peek(ATTEMPTS));
	EXPECT_EQ(1, counted("conflict_aborts"));
}

static void count(void *point)
{
	pass((long)point);
}

static __safe void lose_the_first_attempt(bool first)
{
	note(SEEN, load(&x.value));
	pass(HELD);
	if (first)
		await_abort();
}

static void act_until_aborted(void)
{
	__transaction_atomic
	{
		_ITM_addUserUndoAction(count, (void *)UNDONE);
		_ITM_addUserCommitAction(count, NO_TRANSACTION_ID, (void *)COMMITTED);
		lose_the_first_attempt(first_attempt(ATTEMPTS, DONE));
	}
}

TEST(each_attempt_runs_one_of_its_actions)
{
	run_pair(act_until_aborted, store_to_both);
	EXPECT_EQ(1, peek(SEEN));
	EXPECT_EQ(1, peek(UNDONE));
	EXPECT_EQ(1, peek(COMMITTED));
}

static __safe int opaque_index(void)
{
	return peek(UNDONE) + 1;
}

/* GCC logs the element before the parent's store, and not again before the child's. */
static void change_a_local_at_two_levels(void)
{
	long counts[4] = { 0 };
	int index = opaque_index();

	__transaction_atomic
	{
		counts[index] += load(&accounts[0].value) + 1;
		__transaction_atomic
		{
			counts[index] += counts[opaque_index()] * 10;
			lose_the_first_attempt(first_attempt(ATTEMPTS, DONE));
			if (!always)
				__transaction_cancel;
		}
	}
	note(COMMITTED, counts[1]);
}

TEST(conflict_in_a_child_restores_its_parents_locals)
{
	start_counting();
	run_pair(change_a_local_at_two_levels, store_to_both);
	EXPECT_EQ(11, peek(COMMITTED));
	EXPECT_EQ(2, peek(ATTEMPTS));
	EXPECT_NEVER_ALONE();
}

static void cancel_on_what_a_child_read(void)
{
	__transaction_atomic
	{
		bool first = first_attempt(ATTEMPTS, DONE);

		/* GCC drops a block that has no access of its own. */
		accounts[1].value = 1;
		__transaction_atomic
		{
			accounts[0].value = 1;
			if (!load(&x.value))
				__transaction_cancel;
		}
		pass(HELD);
		if (first)
			await_abort();
	}
}

TEST(what_a_cancelled_child_read_still_conflicts)
{
	start_counting();
	run_pair(cancel_on_what_a_child_read, store_to_both);
	EXPECT_EQ(1, accounts[0].value);
	EXPECT_EQ(1, counted("conflict_aborts"));
}

static void drop_and_wait(void)
{
	__transaction_atomic
	{
		note(SEEN, load(&x.value));
		_ITM_dropReferences(&x, sizeof(x));
		pass(HELD);
		await(DONE, 1);
	}
}

TEST(dropped_line_does_not_conflict)
{
	if (policy_is("cwstm"))
		SKIP(return, "cwstm has no early release");
	start_counting();
	run_pair(drop_and_wait, store_to_both);
	EXPECT_EQ(2, counted("commits"));
	EXPECT_EQ(0, counted("aborts"));
}

/* Its later attempts are not held back, and so race with the writer for the line. */
static void spin_on_x(void)
{
	__transaction_atomic
	{
		accounts[0].value = 1;
		while (!load(&x.value)) {
			pass(HELD);
			yield_unseen();
		}
	}
}

TEST(writer_gets_past_a_block_that_spins_on_its_line)
{
	if (!stores_are_buffered())
		SKIP(return, "needs a policy that lets a writer beat an earlier reader");
	start_counting();
	run_pair(spin_on_x, store_to_both);
	EXPECT_EQ(2, counted("commits"));
	EXPECT_EQ(1, accounts[0].value);
}

static void store_and_cancel(void)
{
	__transaction_atomic
	{
		first_attempt(ATTEMPTS, DONE);
		x.value = 1;
		pass(HELD);
		linger_until(DONE, 1);
		if (load(&x.value))
			__transaction_cancel;
	}
}

static void load_and_store_plainly(void)
{
	await(HELD, 1);
	note(SEEN, READ_ONCE(x.value));
	WRITE_ONCE(x.value, 7);
	pass(DONE);
}

TEST(cancelled_store_is_hidden_from_plain_code)
{
	if (!strongly_isolated())
		SKIP(return, "needs strong isolation");
	start_counting();
	run_pair(store_and_cancel, load_and_store_plainly);
	EXPECT_EQ(0, peek(SEEN));
	EXPECT_EQ(7, x.value);
	EXPECT_EQ(1, counted("aborts_cancel"));
}

static __safe long total(void)
{
	long sum = 0;

	for (int i = 0; i < ACCOUNTS; i++)
		sum += accounts[i].value;
	return sum;
}

static __safe void withdraw(struct line *account, long amount)
{
	__transaction_atomic
	{
		account->value -= amount;
		yield_unseen();
		if (account->value < -20)
			__transaction_cancel;
	}
}

static __noinline void transfer(struct line *from, struct line *to, long amount)
{
	__transaction_atomic
	{
		long before = from->value;

		withdraw(from, amount);
		to->value += before - from->value;
		if (total())
			pass(SEEN);
	}
}

static __noinline void transfer_with_htm_begin(struct line *from, struct line *to)
{
	htm_begin();
	from->value--;
	to->value++;
	htm_commit();
}

static __noinline void audit_irrevocably(void)
{
	__transaction_relaxed
	{
		opaque(accounts);
		if (total())
			pass(SEEN);
	}
}

static void do_business(long thread, void *seed)
{
	uint64_t state = *(uint64_t *)seed + thread;

	for (long i = 0; i < scaled(200); i++) {
		struct line *from = &accounts[random_below(&state, ACCOUNTS)];
		struct line *to = &accounts[random_below(&state, ACCOUNTS)];

		if (i % 16 == 1)
			audit_irrevocably();
		else if (i % 4 == 0)
			transfer_with_htm_begin(from, to);
		else
			transfer(from, to, random_below(&state, 30));
	}
}

TEST(bank_balances_among_every_kind_of_transaction)
{
	uint64_t seed = pick_seed();

	start_counting();
	run_threads(THREADS, do_business, &seed);
	EXPECT_EQ(0, total());
	EXPECT_EQ(0, peek(SEEN));
	EXPECT_EQ(THREADS * scaled(200), counted("commits") - counted("nested_commits"));
	EXPECT_EQ(THREADS * ((scaled(200) + 14) / 16), counted("irrevocable"));
}

TEST_HARNESS_MAIN

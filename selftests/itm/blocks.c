// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Compiled blocks on one thread: cancels, nesting, irrevocability, and htm_begin() among them. */
#include <sys/mman.h>

#include "itmtest.h"

enum {
	ATTEMPTS,
	SEEN,
	STATE,
	HANDLED
};

struct line x, y, z;
bool always = true;

static __safe void add(long *word, long amount)
{
	*word += amount;
}

static __safe void add_or_cancel(long *word, long amount, bool cancel)
{
	__transaction_atomic
	{
		add(word, amount);
		if (cancel)
			__transaction_cancel;
	}
}

TEST(block_commits_or_cancels)
{
	start_counting();
	add_or_cancel(&x.value, 1, false);
	add_or_cancel(&x.value, 10, true);
	EXPECT_EQ(1, x.value);
	EXPECT_EQ(1, counted("commits"));
	EXPECT_EQ(1, counted("aborts_cancel"));
	EXPECT_NEVER_ALONE();
}

TEST(child_cancels_alone_without_going_serial)
{
	start_counting();
	__transaction_atomic
	{
		x.value = 1;
		add_or_cancel(&x.value, 10, true);
		add_or_cancel(&x.value, 100, false);
	}
	EXPECT_EQ(101, x.value);
	EXPECT_EQ(1, counted("nested_commits"));
	EXPECT_EQ(1, counted("aborts_cancel"));
	EXPECT_NEVER_ALONE();
}

static __safe void descend(int levels, int cancel_at)
{
	__transaction_atomic
	{
		x.value++;
		if (levels > 1)
			descend(levels - 1, cancel_at);
		if (levels == cancel_at)
			__transaction_cancel;
	}
}

TEST(cancel_undoes_committed_descendants)
{
	start_counting();
	descend(40, 15);
	EXPECT_EQ(25, x.value);
	EXPECT_EQ(39, counted("commits"));
	EXPECT_NEVER_ALONE();
}

static __safe void add_in_a_block(long *word)
{
	__transaction_atomic
	{
		add(word, 1);
		note(SEEN, htm_depth());
	}
}

TEST(child_that_cannot_cancel_is_part_of_its_parent)
{
	start_counting();
	__transaction_atomic
	{
		add_in_a_block(&x.value);
		add(&y.value, 1);
		if (always)
			__transaction_cancel;
	}
	EXPECT_EQ(1, peek(SEEN));
	EXPECT_EQ(0, x.value + y.value);
	EXPECT_EQ(0, counted("commits"));
}

static __attribute__((transaction_may_cancel_outer)) __noinline void cancel_everything(void)
{
	__transaction_atomic
	{
		add(&z.value, 1);
		if (always)
			__transaction_cancel [[outer]];
	}
}

static __noinline void cancel_from_the_depths(void)
{
	__transaction_atomic [[outer]]
	{
		add(&x.value, 1);
		__transaction_atomic
		{
			add(&y.value, 1);
			cancel_everything();
			if (!always)
				__transaction_cancel;
		}
		pass(SEEN);
	}
}

TEST(outer_cancel_undoes_every_level)
{
	start_counting();
	cancel_from_the_depths();
	EXPECT_EQ(0, x.value + y.value + z.value);
	EXPECT_EQ(0, peek(SEEN));
	EXPECT_EQ(0, htm_depth());
	EXPECT_EQ(1, counted("aborts_cancel"));
	EXPECT_NEVER_ALONE();
}

TEST(outer_cancel_stops_at_htm_begin)
{
	htm_begin();
	x.value = 5;
	cancel_from_the_depths();
	htm_commit();
	EXPECT_EQ(5, x.value + y.value + z.value);
	EXPECT_EQ(0, peek(SEEN));
}

static __noinline long change_locals(int index)
{
	long logged[4] = { 1, 2, 3, 4 }, passed = 5;

	__transaction_atomic
	{
		logged[index] += x.value + 100;
		add(&passed, 100);
		if (always)
			__transaction_cancel;
	}
	return logged[0] + logged[1] + logged[2] + logged[3] + passed;
}

TEST(cancel_restores_locals)
{
	EXPECT_EQ(15, change_locals(peek(SEEN) + 2));
}

static __safe long sum_on_the_stack(int levels)
{
	long words[64] = { 0 };

	for (int i = 0; i < 64; i++)
		add(&words[i], i);
	return words[63] + (levels ? sum_on_the_stack(levels - 1) : 0);
}

/* The child logs frames that are gone, and may be the library's, by the time the parent is undone. */
static __safe void use_own_frame_in_a_child(void)
{
	long words[512] = { 0 };

	for (int i = 0; i < 512; i += 8)
		add_or_cancel(&words[i], 1, !always);
	add(&x.value, words[8]);
}

TEST(cancel_is_unharmed_by_stores_to_newer_frames)
{
	start_counting();
	__transaction_atomic
	{
		use_own_frame_in_a_child();
		note(SEEN, sum_on_the_stack(9) + x.value);
		if (always)
			__transaction_cancel;
	}
	EXPECT_EQ(631, peek(SEEN));
	EXPECT_EQ(0, x.value);
	EXPECT_EQ(1, counted("aborts"));
}

/* The block does not escape, so GCC reads it plainly, although add() wrote it with a barrier. */
static __noinline void read_back_plainly(void)
{
	long *private = calloc(1, sizeof(long));

	__transaction_atomic
	{
		add(private, x.value + 7);
		y.value = *private;
	}
	free(private);
}

TEST(plain_load_sees_a_barriers_store)
{
	start_counting();
	read_back_plainly();
	EXPECT_EQ(7, y.value);
	EXPECT_NEVER_ALONE();
}

TEST(plain_load_sees_it_under_htm_begin_barriers)
{
	start_counting();
	htm_begin_barriers();
	htm_store(&x.value, 1);
	read_back_plainly();
	htm_commit();
	EXPECT_EQ(8, y.value);
	EXPECT_EQ(1, counted("nested_commits"));
}

static __attribute__((transaction_unsafe)) __noinline void unsafe(void)
{
	pass(ATTEMPTS);
	note(STATE, _ITM_inTransaction());
	note(SEEN, READ_ONCE(x.value));
}

TEST(relaxed_block_is_irrevocable_from_the_start)
{
	start_counting();
	__transaction_relaxed
	{
		x.value++;
		unsafe();
	}
	EXPECT_EQ(IRREVOCABLE, peek(STATE));
	EXPECT_EQ(1, peek(ATTEMPTS));
	EXPECT_EQ(1, counted("irrevocable"));
	EXPECT_EQ(0, counted("aborts"));
}

static __noinline void be_unsafe_if(bool wanted)
{
	__transaction_relaxed
	{
		add(&x.value, 1);
		note(STATE, _ITM_inTransaction());
		if (wanted)
			unsafe();
		add(&x.value, 10);
	}
}

TEST(relaxed_block_is_revocable_until_it_is_unsafe)
{
	start_counting();
	be_unsafe_if(false);
	EXPECT_EQ(REVOCABLE, peek(STATE));
	EXPECT_EQ(0, counted("irrevocable"));
	be_unsafe_if(true);
	EXPECT_EQ(IRREVOCABLE, peek(STATE));
	EXPECT_EQ(12, peek(SEEN));
	EXPECT_EQ(22, x.value);
	EXPECT_EQ(1, counted("irrevocable"));
}

TEST(child_of_an_irrevocable_block_can_cancel)
{
	start_counting();
	__transaction_relaxed
	{
		unsafe();
		x.value = 1;
		add_or_cancel(&x.value, 10, true);
		add_in_a_block(&x.value);
	}
	EXPECT_EQ(2, x.value);
	EXPECT_EQ(1, counted("aborts_cancel"));
	EXPECT_EQ(1, counted("irrevocable"));
}

TEST(htm_cancel_undoes_a_committed_block)
{
	start_counting();
	if (htm_begin() == HTM_STARTED) {
		x.value = 1;
		add_or_cancel(&x.value, 10, false);
		add_or_cancel(&x.value, 100, true);
		add_in_a_block(&x.value);
		note(SEEN, x.value);
		htm_cancel();
	}
	EXPECT_EQ(12, peek(SEEN));
	EXPECT_EQ(0, x.value);
	EXPECT_EQ(2, counted("nested_commits"));
	EXPECT_EQ(0, counted("irrevocable"));
}

static __pure_tm __noinline void add_with_htm_begin(long amount, bool cancel)
{
	if (htm_begin() == HTM_CANCELLED)
		return;
	x.value += amount;
	if (cancel)
		htm_cancel();
	htm_commit();
}

TEST(cancel_undoes_a_committed_htm_begin)
{
	start_counting();
	__transaction_atomic
	{
		add(&x.value, 1);
		add_with_htm_begin(10, false);
		add_with_htm_begin(100, true);
		add(&x.value, 1000);
		note(SEEN, x.value);
		if (always)
			__transaction_cancel;
	}
	EXPECT_EQ(1011, peek(SEEN));
	EXPECT_EQ(0, x.value);
	EXPECT_EQ(1, counted("nested_commits"));
	EXPECT_EQ(0, counted("irrevocable"));
}

static void add_as_a_task(long i __maybe_unused, void *arg __maybe_unused)
{
	add_in_a_block(&x.value);
}

static __pure_tm __noinline void add_in_parallel(void)
{
	htm_parallel_for(0, 32, add_as_a_task, NULL);
}

TEST(blocks_in_tasks_are_parallel_children)
{
	start_counting();
	__transaction_atomic
	{
		add(&x.value, 1);
		add_in_parallel();
	}
	EXPECT_EQ(33, x.value);
	EXPECT_EQ(32, counted("nested_commits"));
}

static __noinline uint64_t id_of_a_block(void)
{
	__transaction_atomic
	{
		add(&x.value, 1);
		note(SEEN, _ITM_getTransactionId());
	}
	return peek(SEEN);
}

TEST(each_transaction_has_its_own_id)
{
	uint64_t first = id_of_a_block(), second = id_of_a_block();

	EXPECT_TRUE(first > NO_TRANSACTION_ID && second > NO_TRANSACTION_ID && first != second);
	EXPECT_EQ(NO_TRANSACTION_ID, _ITM_getTransactionId());
	EXPECT_EQ(OUTSIDE, _ITM_inTransaction());
}

TEST(dropping_a_store_makes_it_final)
{
	start_counting();
	__transaction_atomic
	{
		add(&x.value, y.value + 1);
		_ITM_dropReferences(&y, sizeof(y));
		note(SEEN, _ITM_inTransaction());
		_ITM_dropReferences(&x.value, 1);
		note(STATE, _ITM_inTransaction());
	}
	EXPECT_EQ(policy_is("cwstm") ? IRREVOCABLE : REVOCABLE, peek(SEEN));
	EXPECT_EQ(IRREVOCABLE, peek(STATE));
	EXPECT_EQ(1, x.value);
}

TEST(dropping_a_load_leaves_htm_begin_revocable)
{
	htm_begin();
	x.value = READ_ONCE(y.value) + 1;
	_ITM_dropReferences(&y, sizeof(y));
	htm_commit();
	EXPECT_EQ(1, x.value);
	EXPECT_EQ(policy_is("cwstm"), htm_counter("irrevocable"));
}

static void open_page(int signal __maybe_unused, siginfo_t *info, void *context __maybe_unused)
{
	note(HANDLED, (long)info->si_addr);
	mprotect(info->si_addr, PAGE_BYTES, PROT_READ | PROT_WRITE);
}

TEST(fault_in_a_child_reaches_the_handler)
{
	long *word = unguarded_pages(PAGE_BYTES);

	sigaction(SIGSEGV, &(struct sigaction){ .sa_sigaction = open_page, .sa_flags = SA_SIGINFO },
		  NULL);
	mprotect(word, PAGE_BYTES, PROT_NONE);
	start_counting();
	__transaction_atomic
	{
		add(&x.value, 1);
		add_or_cancel(word, 1, !always);
	}
	EXPECT_EQ((long)word, peek(HANDLED));
	EXPECT_EQ(1, *word);
	EXPECT_EQ(1, x.value);
	EXPECT_LE(1, counted("irrevocable_fault"));
}

static void set_flag(int signal __maybe_unused)
{
	note(HANDLED, _ITM_inTransaction() == OUTSIDE && !x.value);
	y.value = 1;
}

static __safe long load(const long *word)
{
	yield_unseen();
	return *word;
}

static __pure_tm __noinline void ask_for_a_signal_once(void)
{
	if (pass(ATTEMPTS) == 1)
		raise(SIGUSR1);
}

TEST(signal_handler_runs_between_attempts)
{
	signal(SIGUSR1, set_flag);
	start_counting();
	__transaction_atomic
	{
		add(&x.value, 1);
		ask_for_a_signal_once();
		while (!load(&y.value))
			continue;
	}
	EXPECT_EQ(1, peek(HANDLED));
	EXPECT_EQ(1, x.value);
	EXPECT_EQ(1, counted("aborts_signal"));
}

TEST(child_process_finishes_the_block_and_runs_more)
{
	int status = -1;
	pid_t child;

	__transaction_relaxed
	{
		add(&x.value, 1);
		child = fork();
		add(&x.value, 1);
	}
	if (!child) {
		add_or_cancel(&x.value, 10, true);
		add_or_cancel(&x.value, 20, false);
		_exit(x.value);
	}
	waitpid(child, &status, 0);
	EXPECT_EQ(22, WEXITSTATUS(status));
	EXPECT_EQ(2, x.value);
}

__pure_tm void htm_become_irrevocable(void);
__pure_tm void htm_cancel(void);

static void cancel_too_late(void)
{
	__transaction_atomic
	{
		add(&x.value, 1);
		htm_become_irrevocable();
		if (always)
			__transaction_cancel;
	}
}

static void cancel_behind_the_compilers_back(void)
{
	__transaction_atomic
	{
		add(&x.value, 1);
		if (always)
			htm_cancel();
	}
}

static void report_an_error(void)
{
	_ITM_error(&(struct location){ .source = "here.c" }, 7);
}

TEST(misuse_is_named)
{
	expect_complaint(_metadata, cancel_too_late, "the transaction is irrevocable");
	expect_complaint(_metadata, cancel_behind_the_compilers_back, "use __transaction_cancel");
	expect_complaint(_metadata, _ITM_commitTransaction, "no block is open");
	expect_complaint(_metadata, report_an_error, "error 7 at here.c");
}

TEST_HARNESS_MAIN

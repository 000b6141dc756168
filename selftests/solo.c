// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * A process with one thread runs solo, and must not be able to tell. Each test has a process of its
 * own. Points are escapes, and so end the solo run: none is used before the moment under test.
 */
#include <pthread.h>
#include <sys/mman.h>
#include <sys/time.h>

#include "lib/test.h"

enum {
	STARTED,
	READ,
	RIVAL_ATTEMPTS,
	RIVAL_DONE,
	COMMITTED,
	CALLS,
	SEEN
};

static struct line first, second;
static pthread_t rival;

/* A transaction starts afresh, or from the descriptor that the last one has parked. */
FIXTURE(solo){};

FIXTURE_VARIANT(solo)
{
	bool parked;
};

FIXTURE_VARIANT_ADD(solo, fresh){ false };
FIXTURE_VARIANT_ADD(solo, parked){ true };

FIXTURE_SETUP(solo)
{
	if (variant->parked) {
		htm_begin();
		htm_commit();
	}
	start_counting();
}

FIXTURE_TEARDOWN(solo)
{
}

TEST_F(solo, cancel_undoes_only_its_own_stores)
{
	char *bytes = opaque(&first);

	htm_begin();
	bytes[0] = 1;
	htm_commit();
	if (htm_begin() == HTM_STARTED) {
		WRITE_ONCE(bytes[1], 2);
		WRITE_ONCE(bytes[0], 3);
		second.value = 4;
		htm_cancel();
	}
	EXPECT_EQ(1, READ_ONCE(first.value));
	EXPECT_EQ(0, second.value);
	EXPECT_EQ(1, counted("commits"));
	EXPECT_EQ(1, counted("aborts"));
}

static void call(void *arg __maybe_unused)
{
	pass(CALLS);
}

static void escape(void)
{
	htm_escape(call, NULL);
}

static void nest(void)
{
	htm_begin();
	call(NULL);
	htm_commit();
}

static void spawn(void)
{
	htm_spawn(call, NULL);
	htm_sync();
}

static void expect_one_run(struct __test_metadata *_metadata, void (*company)(void), long commits)
{
	long local = 0, *on_stack = opaque(&local), *old = malloc(sizeof(long)), *new;

	WRITE_ONCE(*old, 7);
	htm_begin();
	first.value++;
	++*on_stack;
	new = malloc(sizeof(long));
	WRITE_ONCE(*new, *old);
	free(old);
	company();
	htm_commit();

	EXPECT_EQ(1, first.value);
	EXPECT_EQ(1, READ_ONCE(local));
	EXPECT_EQ(7, *new);
	EXPECT_EQ(1, peek(CALLS));
	EXPECT_EQ(commits, counted("commits"));
	EXPECT_EQ(0, counted("aborts"));
	EXPECT_EQ(0, counted("irrevocable"));
	free(new);
}

TEST_F(solo, escape_leaves_no_trace_of_the_first_run)
{
	expect_one_run(_metadata, escape, 1);
}

TEST_F(solo, child_leaves_no_trace_of_the_first_run)
{
	expect_one_run(_metadata, nest, 2);
}

TEST_F(solo, task_leaves_no_trace_of_the_first_run)
{
	expect_one_run(_metadata, spawn, 1);
}

static void *raise_both(void *arg __maybe_unused)
{
	await(READ, 1);
	htm_begin();
	first.value++;
	second.value++;
	htm_commit();
	pass(RIVAL_DONE);
	return NULL;
}

static void start_rival(void *fn)
{
	if (pass(STARTED) == 1)
		pthread_create(&rival, NULL, fn, NULL);
}

/* In one escape, so that the next attempt does not race with the rival. */
static void linger_for_rival(void *arg __maybe_unused)
{
	pass(READ);
	linger_until(RIVAL_DONE, 1);
}

static void let_rival_in(void)
{
	htm_escape(linger_for_rival, NULL);
	await(RIVAL_DONE, 1);
}

static void start_rival_and_let_it_in(void)
{
	htm_escape(start_rival, raise_both);
	let_rival_in();
}

static void do_nothing(void)
{
}

/* 0 in any serial order. */
static __attribute__((noipa)) long difference_across(void (*pause)(void))
{
	long difference;

	htm_begin();
	difference = READ_ONCE(first.value);
	pause();
	difference -= READ_ONCE(second.value);
	htm_commit();
	return difference;
}

static void expect_rival_to_win(struct __test_metadata *_metadata, void (*pause)(void))
{
	EXPECT_EQ(0, difference_across(pause));
	pthread_join(rival, NULL);
	EXPECT_EQ(1, counted("aborts_conflict"));
	EXPECT_EQ(0, counted("irrevocable"));
}

TEST_F(solo, thread_from_an_escape_meets_the_earlier_loads)
{
	expect_rival_to_win(_metadata, start_rival_and_let_it_in);
}

TEST_F(solo, code_that_ran_solo_is_checked_once_there_is_a_thread)
{
	difference_across(do_nothing);
	pthread_create(&rival, NULL, raise_both, NULL);
	expect_rival_to_win(_metadata, let_rival_in);
}

static volatile sig_atomic_t handled;

static void start_rival_from_handler(int signal __maybe_unused)
{
	pthread_create(&rival, NULL, raise_both, NULL);
	handled = true;
}

static void spin_until_handled(void)
{
	while (!handled)
		;
	let_rival_in();
}

TEST_F(solo, thread_from_a_handler_meets_the_next_attempt)
{
	const struct sigaction action = { .sa_handler = start_rival_from_handler };

	sigaction(SIGVTALRM, &action, NULL);
	setitimer(ITIMER_VIRTUAL, &(struct itimerval){ .it_value.tv_usec = 20000 }, NULL);
	expect_rival_to_win(_metadata, spin_until_handled);
}

static void *load_in_transaction(void *arg __maybe_unused)
{
	long seen;

	htm_begin();
	first_attempt(RIVAL_ATTEMPTS, COMMITTED);
	seen = READ_ONCE(first.value);
	htm_commit();
	note(SEEN, seen);
	pass(RIVAL_DONE);
	return NULL;
}

static void *load_plainly(void *arg __maybe_unused)
{
	note(SEEN, READ_ONCE(first.value));
	pass(RIVAL_DONE);
	return NULL;
}

TEST_F(solo, thread_from_an_escape_meets_the_earlier_stores)
{
	htm_begin();
	WRITE_ONCE(first.value, 1);
	htm_escape(start_rival, load_in_transaction);
	while (!peek(RIVAL_DONE) && peek(RIVAL_ATTEMPTS) < 2)
		yield_unseen();
	WRITE_ONCE(first.value, 2);
	htm_commit();
	pass(COMMITTED);
	pthread_join(rival, NULL);
	EXPECT_EQ(2, peek(SEEN));
	EXPECT_EQ(1, counted("aborts_nacked"));
}

static long seen_by_thread_started_irrevocably(void *(*load)(void *arg))
{
	htm_begin();
	WRITE_ONCE(first.value, 1);
	htm_become_irrevocable();
	pthread_create(&rival, NULL, load, NULL);
	linger_until(RIVAL_DONE, 1);
	WRITE_ONCE(first.value, 2);
	htm_commit();
	pass(COMMITTED);
	pthread_join(rival, NULL);
	return peek(SEEN);
}

TEST_F(solo, thread_from_an_irrevocable_transaction_waits_for_it)
{
	EXPECT_EQ(2, seen_by_thread_started_irrevocably(load_in_transaction));
	EXPECT_EQ(1, counted("irrevocable"));
	EXPECT_EQ(0, counted("aborts"));
}

TEST_F(solo, plain_code_of_such_a_thread_is_kept_out)
{
	if (!plain_code_is_watched())
		SKIP(return, "plain code is not watched");
	EXPECT_EQ(2, seen_by_thread_started_irrevocably(load_plainly));
	EXPECT_EQ(1, counted("irrevocable"));
	EXPECT_EQ(0, counted("aborts"));
}

TEST_F(solo, child_of_an_irrevocable_transaction_can_be_cancelled)
{
	htm_begin();
	first.value++;
	htm_become_irrevocable();
	if (htm_begin() == HTM_STARTED) {
		first.value += 10;
		htm_cancel();
	}
	htm_commit();
	EXPECT_EQ(1, first.value);
	EXPECT_EQ(1, counted("aborts"));
}

static void open_page(int signal __maybe_unused, siginfo_t *info, void *context __maybe_unused)
{
	mprotect(info->si_addr, PAGE_BYTES, PROT_READ | PROT_WRITE);
}

TEST_F(solo, fault_costs_one_abort)
{
	const struct sigaction action = { .sa_sigaction = open_page, .sa_flags = SA_SIGINFO };
	long *word = unguarded_pages(PAGE_BYTES);

	sigaction(SIGSEGV, &action, NULL);
	mprotect(word, PAGE_BYTES, PROT_NONE);
	htm_begin();
	first.value += READ_ONCE(*word) + 1;
	htm_commit();
	EXPECT_EQ(1, first.value);
	EXPECT_EQ(1, counted("aborts"));
	EXPECT_EQ(1, counted("irrevocable"));
}

static void meet_rival_and_exit(void)
{
	exit(difference_across(start_rival_and_let_it_in) || htm_counter("aborts_conflict") != 1);
}

TEST_F(solo, forked_child_finds_its_own_conflicts)
{
	difference_across(do_nothing);
	EXPECT_EQ(0, run_process(meet_rival_and_exit).status);
	EXPECT_EQ(0, difference_across(do_nothing));
	EXPECT_EQ(2, counted("commits"));
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Careful lists, announced stores and parked descriptors. A thread reads carefully once it has begun
 * beside a writer, so a bystander keeps a store open throughout each duel.
 */
#include <pthread.h>

#include "lib/test.h"

/* Lines this far apart share a mark, and a count of announcements. */
#define PERIOD 16384
/* More than a transaction can announce, or list. */
#define MANY_LINES 2200
#define SCANNED_LINES 6144
/* After this many small transactions, a signature starts small again. */
#define SMALL_RUNS 32
#define NR_PARKERS 130
/* There are TIDs for this depth only if the threads that have gone gave theirs back. */
#define DEPTH 450

enum {
	STANDING_BY,
	WARM,
	RIVAL_BEGAN,
	HELD,
	HOLDER_ATTEMPTS,
	RIVAL_ATTEMPTS,
	HOLDER_DONE,
	RIVAL_DONE,
	SEEN
};

static struct line lines[PERIOD + 1] __attribute__((aligned(PAGE_BYTES)));
static struct line aside;

#define TARGET (&lines[0].value)
#define TWIN (&lines[PERIOD].value)

/* Translated code has its own copy of the reader's side. */
FIXTURE(careful){};

FIXTURE_VARIANT(careful)
{
	bool barriers;
};

FIXTURE_VARIANT_ADD(careful, translated){ false };
FIXTURE_VARIANT_ADD(careful, barriers){ true };

static struct line uses_barriers;

FIXTURE_SETUP(careful)
{
	uses_barriers.value = variant->barriers;
	start_counting();
}

FIXTURE_TEARDOWN(careful)
{
}

#define begin() (uses_barriers.value ? htm_begin_barriers() : htm_begin())

static long get(const long *word)
{
	return uses_barriers.value ? (long)htm_load64(word) : READ_ONCE(*word);
}

static void put(long *word, long value)
{
	if (uses_barriers.value)
		htm_store64(word, value);
	else
		WRITE_ONCE(*word, value);
}

static void load(void)
{
	note(SEEN, get(TARGET));
}

static void store(void)
{
	put(TARGET, 1);
}

struct duel {
	void (*holder)(void), (*rival)(void);
	bool rival_begins_first;
} __attribute__((aligned(LINE_BYTES)));

static void stand_by(void)
{
	htm_begin();
	aside.value = 1;
	pass(STANDING_BY);
	await(HOLDER_DONE, 1);
	await(RIVAL_DONE, 1);
	htm_commit();
}

/* Also announces the target and withdraws it, by an abort and by a commit. */
static void warm_up(long turn)
{
	await(STANDING_BY, 1);
	await(WARM, turn);
	if (begin() == HTM_STARTED) {
		store();
		htm_cancel();
	}
	begin();
	put(TARGET, 0);
	htm_commit();
	meet(WARM, 2);
}

static void hold(const struct duel *duel)
{
	bool first;

	warm_up(0);
	await(RIVAL_BEGAN, duel->rival_begins_first);
	begin();
	first = first_attempt(HOLDER_ATTEMPTS, RIVAL_DONE);
	duel->holder();
	pass(HELD);
	while (first && !peek(RIVAL_DONE) && peek(RIVAL_ATTEMPTS) < 2)
		yield_unseen();
	htm_commit();
	pass(HOLDER_DONE);
}

static void challenge(const struct duel *duel)
{
	warm_up(1);
	await(HELD, !duel->rival_begins_first);
	begin();
	first_attempt(RIVAL_ATTEMPTS, HOLDER_DONE);
	pass(RIVAL_BEGAN);
	await(HELD, 1);
	duel->rival();
	htm_commit();
	pass(RIVAL_DONE);
}

static void take_part(long i, void *duel)
{
	if (i == 0)
		stand_by();
	else if (i == 1)
		hold(duel);
	else
		challenge(duel);
}

static const char *fight(void (*hold_with)(void), void (*challenge_with)(void),
			 bool rival_begins_first)
{
	struct duel duel = { hold_with, challenge_with, rival_begins_first };
	long holder, rival;

	run_threads(3, take_part, &duel);
	holder = peek(HOLDER_ATTEMPTS);
	rival = peek(RIVAL_ATTEMPTS);
	if (counted("irrevocable") || counted("serial"))
		return "fallback";
	if (holder == 1 && rival == 1 && !counted("nacks"))
		return "no conflict";
	if (holder == 1 && rival == 2 && counted("aborts_nacked"))
		return "rival nacked";
	if (holder == 2 && rival == 1 && counted("aborts_conflict"))
		return "holder aborted";
	return "other aborts";
}

TEST_F(careful, load_meets_a_store_from_before_its_begin)
{
	EXPECT_STREQ("rival nacked", fight(store, load, false));
}

TEST_F(careful, load_meets_a_store_from_after_its_begin)
{
	EXPECT_STREQ("rival nacked", fight(store, load, true));
}

TEST_F(careful, store_meets_a_store)
{
	EXPECT_STREQ("rival nacked", fight(store, store, true));
}

TEST_F(careful, store_finds_the_line_in_a_list)
{
	EXPECT_STREQ("holder aborted", fight(load, store, false));
	EXPECT_EQ(1, peek(SEEN));
}

static void load_last_word(void)
{
	note(SEEN, get(TARGET + LINE_BYTES / sizeof(long) - 1));
}

TEST_F(careful, store_finds_a_line_that_was_listed_by_its_last_word)
{
	EXPECT_STREQ("holder aborted", fight(load_last_word, store, false));
}

static void load_many_lines(void)
{
	for (int i = MANY_LINES; i >= 0; i--)
		get(&lines[i].value);
}

TEST_F(careful, store_finds_a_line_that_the_list_had_no_room_for)
{
	EXPECT_STREQ("holder aborted", fight(load_many_lines, store, false));
}

static void store_to_twin(void)
{
	put(TWIN, 1);
}

TEST_F(careful, line_that_only_shares_a_count_does_not_conflict)
{
	EXPECT_STREQ("no conflict", fight(store_to_twin, load, true));
}

TEST_F(careful, line_that_only_shares_a_mark_does_not_conflict)
{
	EXPECT_STREQ("no conflict", fight(load, store_to_twin, false));
}

/* The ways in which a writer falls silent. */
static void store_in_child(void)
{
	begin();
	store();
	htm_commit();
}

static void store_after_many_lines(void)
{
	for (int i = MANY_LINES; i > 0; i--)
		put(&lines[i].value, 1);
	store();
}

static void store_as_task(void *arg __maybe_unused)
{
	store();
}

static void store_in_task(void)
{
	htm_spawn(store_as_task, NULL);
	htm_sync();
}

#define SILENT_TESTS(store)                                              \
	TEST_F(careful, store##_stops_a_list)                            \
	{                                                                \
		EXPECT_STREQ("rival nacked", fight(store, load, true));  \
	}                                                                \
	TEST_F(careful, store##_keeps_a_list_from_starting)              \
	{                                                                \
		EXPECT_STREQ("rival nacked", fight(store, load, false)); \
	}

SILENT_TESTS(store_in_child)
SILENT_TESTS(store_after_many_lines)
SILENT_TESTS(store_in_task)

TEST_F(careful, store_meets_a_silent_store)
{
	EXPECT_STREQ("rival nacked", fight(store_in_child, store, true));
}

static __noinline void outbid_once(long *mine, const long *theirs)
{
	long own, other;

	begin();
	other = get(theirs);
	own = get(mine);
	put(mine, (own > other ? own : other) + 1);
	htm_commit();
}

static void outbid(long me, void *rounds)
{
	for (long i = 0; i < *(long *)rounds; i++)
		outbid_once(&lines[me].value, &lines[!me].value);
}

/* Each stores to a line that the other has only loaded. If both miss that, a bid is lost. */
TEST_F(careful, racing_loads_and_stores_see_each_other)
{
	long rounds = scaled(50000);

	run_threads(2, outbid, &rounds);
	EXPECT_EQ(2 * rounds, lines[0].value > lines[1].value ? lines[0].value : lines[1].value);
	EXPECT_EQ(2 * rounds, counted("commits"));
}

static long sum_of_lines(void)
{
	long sum = 0;

	for (int i = 0; i < SCANNED_LINES; i++)
		sum += get(&lines[i].value);
	return sum;
}

static __noinline void sum_twice(long round)
{
	long difference;

	begin();
	note(HELD, round);
	difference = sum_of_lines();
	await(RIVAL_DONE, round);
	difference -= sum_of_lines();
	htm_commit();
	if (difference)
		pass(SEEN);
}

/* A child's loads are never listed. */
static __noinline void load_in_child(void)
{
	begin();
	begin();
	get(TWIN);
	htm_commit();
	htm_commit();
}

static __noinline void add_one(long *word)
{
	begin();
	put(word, get(word) + 1);
	htm_commit();
}

static void sum_or_add(long me, void *rounds)
{
	for (long round = 1; round <= *(long *)rounds; round++) {
		if (me) {
			/* Lines are most easily lost from a signature that has to grow. */
			for (int i = 0; i < SMALL_RUNS; i++)
				load_in_child();
			sum_twice(round);
			continue;
		}
		await(HELD, round);
		add_one(&aside.value);
		nap_unseen();
		add_one(&lines[round * 97 % MANY_LINES].value);
		pass(RIVAL_DONE);
	}
}

/* The reader has outrun its list, and is adding to its signature when a writer wants the list there. */
TEST_F(careful, list_and_requests_both_reach_the_signature)
{
	long rounds = scaled(200);

	run_threads(2, sum_or_add, &rounds);
	EXPECT_EQ(0, peek(SEEN));
	EXPECT_EQ(rounds, aside.value);
	EXPECT_EQ(0, counted("irrevocable"));
}

static void park(void)
{
	htm_begin();
	htm_commit();
}

static void store_twice_irrevocably(void)
{
	await(WARM, 1);
	htm_begin();
	htm_become_irrevocable();
	WRITE_ONCE(*TARGET, 1);
	pass(HELD);
	linger_until(RIVAL_DONE, 1);
	WRITE_ONCE(*TARGET, 2);
	htm_commit();
}

static void park_and_load(void)
{
	park();
	pass(WARM);
	await(HELD, 1);
	htm_begin();
	load();
	htm_commit();
	pass(RIVAL_DONE);
}

TEST(parked_descriptor_waits_for_the_token)
{
	run_pair(store_twice_irrevocably, park_and_load);
	EXPECT_EQ(2, peek(SEEN));
	EXPECT_EQ(3, htm_counter("commits"));
}

static void *park_and_wait(void *barrier)
{
	park();
	pthread_barrier_wait(barrier);
	return NULL;
}

static void nest(int depth)
{
	htm_begin();
	if (depth > 1)
		nest(depth - 1);
	htm_commit();
}

TEST(thread_that_exits_gives_back_its_parked_tid)
{
	pthread_t threads[NR_PARKERS];
	pthread_barrier_t barrier;

	pthread_barrier_init(&barrier, NULL, NR_PARKERS);
	for (int i = 0; i < NR_PARKERS; i++)
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, park_and_wait, &barrier));
	for (int i = 0; i < NR_PARKERS; i++)
		pthread_join(threads[i], NULL);
	nest(DEPTH);
	EXPECT_EQ(0, htm_counter("flattened"));
}

TEST_HARNESS_MAIN

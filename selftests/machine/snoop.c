// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* How TMBs answer requests: the paper's Figure 2, and the rules that kmod/core/snoop.c adds. */
#include <kselftest_harness.h>
#include <pthread.h>

#include "rig.h"

FIXTURE_FOR_BOTH_FILTERS(snoop);

static int reader_of(uint64_t address, int parent)
{
	int tid = begin(parent);

	require(load(tid, address) == ACK, "read a line");
	return tid;
}

static int writer_of(uint64_t address, int parent)
{
	int tid = begin(parent);

	require(store(tid, address) == ACK, "write a line");
	return tid;
}

TEST_F(snoop, neighbouring_lines_do_not_conflict)
{
	int holder = writer_of(X, HTMEMU_ROOT), tid = begin(HTMEMU_ROOT);

	EXPECT_EQ(ACK, store(tid, X - 1));
	EXPECT_EQ(ACK, store(tid, X + LINE));
	EXPECT_FALSE(is_aborted(holder));
}

TEST_F(snoop, readers_share_a_line)
{
	int holder = reader_of(X, HTMEMU_ROOT);

	EXPECT_EQ(ACK, load(begin(HTMEMU_ROOT), X));
	EXPECT_FALSE(is_aborted(holder));
}

TEST_F(snoop, a_writer_nacks_loads_and_stores)
{
	int holder = writer_of(X, HTMEMU_ROOT), tid = begin(HTMEMU_ROOT);

	ASSERT_EQ(ACK, load(holder, X));
	EXPECT_EQ(NACK(holder), load(tid, X + LINE - 1));
	EXPECT_EQ(NACK(holder), store(tid, X + LINE - 1));
	EXPECT_FALSE(is_aborted(holder) || is_aborted(tid));
}

TEST_F(snoop, a_store_aborts_every_reader)
{
	int first = reader_of(X, HTMEMU_ROOT), second = reader_of(X, HTMEMU_ROOT);
	int tid = reader_of(X, HTMEMU_ROOT);

	EXPECT_EQ(ACK, store(tid, X));
	EXPECT_TRUE(aborted_by(first, tid, HTMEMU_ABORT_CONFLICT));
	EXPECT_TRUE(aborted_by(second, tid, HTMEMU_ABORT_CONFLICT));
	EXPECT_FALSE(state_of(first) & HTMEMU_NACKABLE);
	EXPECT_FALSE(is_aborted(tid));
}

TEST_F(snoop, descendants_pass_their_ancestors)
{
	int top = writer_of(X, HTMEMU_ROOT), child = reader_of(Y, top), leaf = begin(child);

	EXPECT_EQ(ACK, load(leaf, X));
	EXPECT_EQ(ACK, store(leaf, X));
	EXPECT_EQ(ACK, store(leaf, Y));
	EXPECT_FALSE(is_aborted(top) || is_aborted(child));
}

TEST_F(snoop, ancestors_pass_their_descendants)
{
	int top = begin(HTMEMU_ROOT), leaf = writer_of(X, begin(top));

	EXPECT_EQ(ACK, store(top, X));
	EXPECT_FALSE(is_aborted(leaf));
}

TEST_F(snoop, siblings_and_cousins_conflict)
{
	int top = begin(HTMEMU_ROOT), left = writer_of(X, top), right = reader_of(Y, top);

	/* The paper has a parent name its children. They must not inherit each other. */
	ASSERT_EQ(0, RUN(REMOTE_FV_SET, .tid = left, .other = top));
	EXPECT_EQ(NACK(left), load(begin(top), X));
	EXPECT_EQ(NACK(left), load(begin(right), X));
	store(left, Y);
	EXPECT_TRUE(aborted_by(right, left, HTMEMU_ABORT_CONFLICT));
	EXPECT_FALSE(is_aborted(top));
}

TEST_F(snoop, an_unnackable_request_passes_a_writer)
{
	int holder = writer_of(X, HTMEMU_ROOT), tid = begin(HTMEMU_ROOT);

	ASSERT_EQ(ACK, load(holder, X));
	ASSERT_EQ(0, RUN(RESET_NACKABLE, .tid = tid));
	EXPECT_EQ(ACK, load(tid, X));
	EXPECT_EQ(ACK, store(tid, X));
	EXPECT_FALSE(is_aborted(holder));
}

TEST_F(snoop, an_unnackable_store_aborts_a_reader_and_does_not_wait)
{
	int holder = reader_of(X, HTMEMU_ROOT), tid = begin(HTMEMU_ROOT);

	ASSERT_EQ(ACK, store(holder, Y));
	ASSERT_EQ(0, RUN(RESET_NACKABLE, .tid = tid));
	EXPECT_EQ(ACK, store(tid, X));
	EXPECT_TRUE(aborted_by(holder, tid, HTMEMU_ABORT_CONFLICT));
}

TEST_F(snoop, figure_3)
{
	int t1 = reader_of(Y, HTMEMU_ROOT), t2 = reader_of(Y, HTMEMU_ROOT), t3;

	ASSERT_EQ(ACK, store(t1, X));
	t3 = begin(t1);
	EXPECT_EQ(ACK, store(t3, Y));
	EXPECT_FALSE(is_aborted(t1));
	EXPECT_TRUE(aborted_by(t2, t3, HTMEMU_ABORT_CONFLICT));
}

TEST_F(snoop, a_nacked_store_aborts_nobody)
{
	int reader = reader_of(X, HTMEMU_ROOT), holder = reader_of(X, HTMEMU_ROOT);

	ASSERT_EQ(0, RUN(SET_IRREVOCABLE, .tid = holder));
	EXPECT_EQ(NACK(holder), store(begin(HTMEMU_ROOT), X));
	EXPECT_FALSE(is_aborted(reader));
}

TEST_F(snoop, a_victim_with_stores_is_waited_for)
{
	int victim = reader_of(X, HTMEMU_ROOT), tid = begin(HTMEMU_ROOT);

	ASSERT_EQ(ACK, store(victim, Y));
	EXPECT_EQ(WAIT(victim), store(tid, X));
	EXPECT_EQ(WAIT(victim), store(tid, X));
	EXPECT_EQ(WAIT(victim), load(tid, Y));
	end(victim);
	EXPECT_EQ(ACK, store(tid, X));
}

TEST_F(snoop, a_victim_with_children_is_waited_for)
{
	int victim = reader_of(X, HTMEMU_ROOT), child = writer_of(Y, victim);

	EXPECT_EQ(WAIT(victim), store(begin(HTMEMU_ROOT), X));
	EXPECT_TRUE(aborted_by(child, victim, HTMEMU_ABORT_ANCESTOR));
}

TEST_F(snoop, the_root_is_in_every_family)
{
	int writer = writer_of(X, HTMEMU_ROOT), reader = reader_of(Y, HTMEMU_ROOT);

	EXPECT_EQ(ACK, RUN(FETCH_EXCLUSIVE, .tid = HTMEMU_ROOT, .arg = X));
	EXPECT_EQ(ACK, RUN(FETCH_EXCLUSIVE, .tid = HTMEMU_ROOT, .arg = Y));
	EXPECT_FALSE(is_aborted(writer) || is_aborted(reader));
}

TEST_F(snoop, plain_code_has_its_own_cause)
{
	int first = reader_of(X, HTMEMU_ROOT), second = reader_of(Y, HTMEMU_ROOT);
	int plain = begin_with(HTMEMU_ROOT, HTMEMU_PLAIN);

	EXPECT_EQ(ACK, RUN(FETCH_EXCLUSIVE, .tid = HTMEMU_OUTSIDER, .arg = X));
	EXPECT_TRUE(aborted_by(first, HTMEMU_OUTSIDER, HTMEMU_ABORT_PLAIN));
	EXPECT_EQ(ACK, store(plain, Y));
	EXPECT_TRUE(aborted_by(second, plain, HTMEMU_ABORT_PLAIN));
}

TEST_F(snoop, doom_reaches_descendants_only)
{
	int top = begin(HTMEMU_ROOT), victim = begin(top), sibling = begin(top);
	int child = begin(victim), leaf = begin(child), nephew = begin(sibling);

	ASSERT_EQ(0, RUN(DOOM, .tid = victim, .arg = HTMEMU_ABORT_LIVELOCK));
	EXPECT_TRUE(aborted_by(child, victim, HTMEMU_ABORT_ANCESTOR));
	EXPECT_TRUE(aborted_by(leaf, victim, HTMEMU_ABORT_ANCESTOR));
	EXPECT_FALSE(is_aborted(top) || is_aborted(sibling) || is_aborted(nephew));
}

TEST_F(snoop, a_child_of_the_doomed_is_born_doomed)
{
	int top = begin(HTMEMU_ROOT);

	ASSERT_EQ(0, RUN(DOOM, .tid = top));
	EXPECT_TRUE(aborted_by(begin(top), top, HTMEMU_ABORT_ANCESTOR));
}

TEST_F(snoop, every_tmb_live_side_by_side)
{
	for (int tid = 1; tid < HTMEMU_OUTSIDER; tid++)
		ASSERT_EQ(tid, writer_of(X + tid * LINE, HTMEMU_ROOT));
	EXPECT_EQ(-ENOSPC, RUN(ALLOC, .arg = HTMEMU_OUTSIDER - 1));
	for (int tid = 2; tid < HTMEMU_OUTSIDER; tid++)
		ASSERT_EQ(NACK(tid), RUN(FETCH_SHARED, .tid = 1, .arg = X + tid * LINE));
}

TEST_F(snoop, every_tmb_live_in_one_chain)
{
	const int deepest = HTMEMU_OUTSIDER - 1, victim = 200;

	for (int tid = 1; tid <= deepest; tid++)
		ASSERT_EQ(tid, writer_of(X, tid - 1));
	EXPECT_EQ(deepest, rig.state->tmb[deepest].level);
	ASSERT_EQ(0, RUN(DOOM, .tid = victim));
	for (int tid = 1; tid <= deepest; tid++)
		ASSERT_EQ(tid >= victim, is_aborted(tid));
}

#define RACES 20000

static int inside, overlaps, finished;

static void *write_x_again_and_again(void *arg __maybe_unused)
{
	for (int i = 0; i < RACES; i++) {
		int tid = begin(HTMEMU_ROOT);

		if (store(tid, X) == ACK) {
			if (__sync_fetch_and_add(&inside, 1))
				core_store(&overlaps, 1);
			state_of(tid);
			__sync_fetch_and_sub(&inside, 1);
			__sync_fetch_and_add(&finished, 1);
		}
		end(tid);
	}
	return NULL;
}

TEST_F(snoop, racing_stores_are_never_both_acked)
{
	pthread_t thread;

	ASSERT_EQ(0, pthread_create(&thread, NULL, write_x_again_and_again, NULL));
	write_x_again_and_again(NULL);
	pthread_join(thread, NULL);
	EXPECT_EQ(0, overlaps);
	EXPECT_GT(finished, 0);
}

/* Odd while X is held by the child, the parent or both. */
static int phase;

static void *hand_x_up_again_and_again(void *arg __maybe_unused)
{
	for (int i = 0; i < RACES; i++) {
		int parent = begin(HTMEMU_ROOT), child = writer_of(X, parent);

		__sync_fetch_and_add(&phase, 1);
		RUN(MERGE, .tid = child, .other = parent);
		end(child);
		for (int linger = 0; linger < 4; linger++)
			state_of(parent);
		__sync_fetch_and_add(&phase, 1);
		end(parent);
	}
	return NULL;
}

TEST_F(snoop, a_merge_does_not_slip_behind_a_request)
{
	pthread_t thread;
	int before, missed = 0;

	ASSERT_EQ(0, pthread_create(&thread, NULL, hand_x_up_again_and_again, NULL));
	while ((before = core_load(&phase)) < 2 * RACES) {
		bool passed = RUN(FETCH_SHARED, .tid = HTMEMU_OUTSIDER, .arg = X) == ACK ||
			      core_unopposed(&rig.core, HTMEMU_OUTSIDER, line_of(X), HTMEMU_READ);

		missed += passed && before % 2 && core_load(&phase) == before;
	}
	pthread_join(thread, NULL);
	EXPECT_EQ(0, missed);
}

TEST_F(snoop, a_probe_finds_every_holder_and_changes_nothing)
{
	int parent = writer_of(X, HTMEMU_ROOT), tid = begin(parent);
	int reader = begin(HTMEMU_ROOT), writer = begin(HTMEMU_ROOT);

	RUN(RSIG_INSERT, .tid = reader, .arg = X);
	RUN(WSIG_INSERT, .tid = writer, .arg = X);
	EXPECT_EQ(1L << writer, RUN(PROBE_SHARED, .tid = tid, .arg = X));
	EXPECT_EQ(1L << writer | 1L << reader, RUN(PROBE_EXCLUSIVE, .tid = tid, .arg = X));
	EXPECT_EQ(0, RUN(PROBE_EXCLUSIVE, .tid = tid, .arg = X, .arg2 = 1));
	EXPECT_EQ(0, RUN(PROBE_EXCLUSIVE, .tid = tid, .arg = Y));
	EXPECT_FALSE(is_aborted(reader) || is_aborted(writer) || has_written(tid, X));
}

TEST_F(snoop, an_ordered_request_aborts_nobody)
{
	int reader = begin(HTMEMU_ROOT), tid = begin_with(HTMEMU_ROOT, HTMEMU_ORDERED);

	ASSERT_EQ(ACK, load(reader, X));
	EXPECT_EQ(ACK, load(tid, X));
	EXPECT_EQ(NACK(reader), store(tid, X));
	EXPECT_FALSE(is_aborted(reader));
}

TEST(no_filter_finds_no_conflict)
{
	rig_start((struct htmemu_filter){ .kind = HTMEMU_FILTER_NONE }, 0);
	writer_of(X, HTMEMU_ROOT);
	EXPECT_EQ(ACK, store(begin(HTMEMU_ROOT), X));
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* What each instruction does. */
#include <kselftest_harness.h>

#include "rig.h"

#define READS (1 << HTMEMU_READ)
#define WRITES (1 << HTMEMU_WRITE)

FIXTURE_FOR_BOTH_FILTERS(op);

static long fetch_shared(uint64_t address)
{
	return RUN(FETCH_SHARED, .tid = HTMEMU_OUTSIDER, .arg = address);
}

static long fetch_exclusive(uint64_t address)
{
	return RUN(FETCH_EXCLUSIVE, .tid = HTMEMU_OUTSIDER, .arg = address);
}

/* Has read X and written Y. */
static int begin_busy(int parent)
{
	int tid = begin(parent);

	require(load(tid, X) == ACK && store(tid, Y) == ACK, "take two lines");
	return tid;
}

TEST_F(op, rsig_reset)
{
	int tid = begin_busy(HTMEMU_ROOT);

	ASSERT_EQ(0, RUN(RSIG_RESET, .tid = tid));
	EXPECT_FALSE(has_read(tid, X));
	EXPECT_TRUE(has_written(tid, Y));
	ASSERT_EQ(ACK, load(tid, Z));
	EXPECT_FALSE(has_read(tid, X));
}

TEST_F(op, wsig_reset)
{
	int tid = begin_busy(HTMEMU_ROOT);

	ASSERT_EQ(0, RUN(WSIG_RESET, .tid = tid));
	EXPECT_TRUE(has_read(tid, X));
	EXPECT_EQ(ACK, fetch_shared(Y));
	ASSERT_EQ(ACK, store(tid, Z));
	EXPECT_EQ(ACK, fetch_shared(Y));
}

TEST_F(op, rsig_insert)
{
	int tid = begin(HTMEMU_ROOT);

	ASSERT_EQ(0, RUN(RSIG_INSERT, .tid = tid, .arg = X + 5));
	EXPECT_TRUE(has_read(tid, X) && has_read(tid, X + LINE - 1));
	EXPECT_FALSE(has_read(tid, X - 1) || has_read(tid, X + LINE) || has_written(tid, X));
}

TEST_F(op, wsig_insert_makes_no_request)
{
	int reader = begin_busy(HTMEMU_ROOT), tid = begin(HTMEMU_ROOT);

	ASSERT_EQ(0, RUN(WSIG_INSERT, .tid = tid, .arg = X));
	EXPECT_TRUE(has_written(tid, X));
	EXPECT_FALSE(has_read(tid, X) || is_aborted(reader));
}

TEST_F(op, rsig_disable_and_enable)
{
	int tid = begin_busy(HTMEMU_ROOT);

	ASSERT_EQ(0, RUN(RSIG_DISABLE, .tid = tid));
	EXPECT_EQ(ACK, fetch_exclusive(X));
	EXPECT_EQ(NACK(tid), fetch_exclusive(Y));
	EXPECT_FALSE(is_aborted(tid));
	ASSERT_EQ(0, RUN(RSIG_ENABLE, .tid = tid));
	EXPECT_EQ(WAIT(tid), fetch_exclusive(X));
	EXPECT_TRUE(is_aborted(tid));
}

TEST_F(op, wsig_disable_and_enable)
{
	int tid = begin_busy(HTMEMU_ROOT);

	ASSERT_EQ(0, RUN(WSIG_DISABLE, .tid = tid));
	EXPECT_EQ(ACK, fetch_exclusive(Y));
	ASSERT_EQ(0, RUN(WSIG_ENABLE, .tid = tid));
	EXPECT_EQ(NACK(tid), fetch_exclusive(Y));
	EXPECT_FALSE(is_aborted(tid));
}

TEST_F(op, rsig_enable_nack)
{
	int tid = begin_busy(HTMEMU_ROOT);

	ASSERT_EQ(0, RUN(RSIG_ENABLE_NACK, .tid = tid, .arg = READS | WRITES));
	EXPECT_EQ(ACK, fetch_shared(X));
	EXPECT_EQ(NACK(tid), fetch_exclusive(X));
	ASSERT_EQ(0, RUN(RSIG_ENABLE_NACK, .tid = tid, .arg = 0));
	EXPECT_EQ(NACK(tid), fetch_exclusive(Y));
	EXPECT_EQ(WAIT(tid), fetch_exclusive(X));
}

TEST_F(op, wsig_enable_nack)
{
	for (int mask = 0; mask <= (READS | WRITES); mask++) {
		for (int kind = READS; kind <= WRITES; kind++) {
			int tid = begin_busy(HTMEMU_ROOT);

			ASSERT_EQ(0, RUN(WSIG_ENABLE_NACK, .tid = tid, .arg = mask));
			EXPECT_EQ(mask & kind ? NACK(tid) : WAIT(tid),
				  kind == READS ? fetch_shared(Y) : fetch_exclusive(Y));
			EXPECT_EQ(!(mask & kind), is_aborted(tid));
			end(tid);
		}
	}
}

TEST_F(op, fetch_shared_inserts_nothing)
{
	int holder = begin_busy(HTMEMU_ROOT), tid = begin(HTMEMU_ROOT);

	EXPECT_EQ(ACK, RUN(FETCH_SHARED, .tid = tid, .arg = X));
	EXPECT_EQ(NACK(holder), RUN(FETCH_SHARED, .tid = tid, .arg = Y));
	EXPECT_FALSE(has_read(tid, X) || is_aborted(holder));
}

TEST_F(op, fetch_exclusive_inserts_nothing)
{
	int holder = begin_busy(HTMEMU_ROOT), tid = begin(HTMEMU_ROOT);

	EXPECT_EQ(NACK(holder), RUN(FETCH_EXCLUSIVE, .tid = tid, .arg = Y));
	EXPECT_EQ(WAIT(holder), RUN(FETCH_EXCLUSIVE, .tid = tid, .arg = X));
	EXPECT_FALSE(has_written(tid, X));
}

TEST_F(op, set_tid_and_get_tid)
{
	int tid = begin(HTMEMU_ROOT), last = HTMEMU_NR_CPUS - 1;

	ASSERT_EQ(0, RUN(SET_TID, .tid = tid, .arg = last));
	ASSERT_EQ(0, RUN(SET_TID, .tid = HTMEMU_OUTSIDER, .arg = 3));
	EXPECT_EQ(tid, RUN(GET_TID, .arg = last));
	EXPECT_EQ(HTMEMU_OUTSIDER, RUN(GET_TID, .arg = 3));
	EXPECT_EQ((uintptr_t)__builtin_thread_pointer(), rig.state->cpu[last].thread);
	EXPECT_EQ(HTMEMU_NR_CPUS, rig.state->nr_cpus);
}

TEST_F(op, get_conf_tid_names_the_first_aborter)
{
	int tid = begin_busy(HTMEMU_ROOT), first = begin(HTMEMU_ROOT);

	EXPECT_EQ(0, RUN(GET_CONF_TID, .tid = tid));
	RUN(FETCH_EXCLUSIVE, .tid = first, .arg = X);
	fetch_exclusive(X);
	EXPECT_EQ(first, RUN(GET_CONF_TID, .tid = tid));
}

TEST_F(op, reset_and_set_nackable)
{
	int holder = begin_busy(HTMEMU_ROOT), tid = begin(HTMEMU_ROOT);

	ASSERT_EQ(0, RUN(RESET_NACKABLE, .tid = tid));
	EXPECT_EQ(ACK, load(tid, Y));
	ASSERT_EQ(0, RUN(SET_NACKABLE, .tid = tid));
	EXPECT_EQ(NACK(holder), load(tid, Y));
}

TEST_F(op, local_fv_set_and_reset)
{
	int holder = begin_busy(HTMEMU_ROOT), tid = begin(HTMEMU_ROOT);

	ASSERT_EQ(0, RUN(LOCAL_FV_SET, .tid = tid, .arg = holder));
	EXPECT_TRUE(tid_in(rig.state->tmb[tid].fv, holder));
	EXPECT_EQ(ACK, load(tid, Y));
	ASSERT_EQ(0, RUN(LOCAL_FV_RESET, .tid = tid, .arg = holder));
	EXPECT_EQ(NACK(holder), load(tid, Y));
}

TEST_F(op, remote_fv_set_and_reset)
{
	int holder = begin_busy(HTMEMU_ROOT), tid = begin(HTMEMU_ROOT);

	ASSERT_EQ(0, RUN(REMOTE_FV_SET, .tid = tid, .other = holder));
	EXPECT_TRUE(tid_in(rig.state->tmb[holder].fv, tid));
	EXPECT_EQ(ACK, load(tid, Y));
	ASSERT_EQ(0, RUN(REMOTE_FV_RESET, .tid = tid, .other = holder));
	EXPECT_EQ(NACK(holder), load(tid, Y));
}

TEST_F(op, increase_nl)
{
	const uint64_t usual = HTMEMU_ACT | HTMEMU_NACKABLE | HTMEMU_RSIG_ON | HTMEMU_WSIG_ON |
			       HTMEMU_WSIG_NACKS_READS | HTMEMU_WSIG_NACKS_WRITES;
	const uint64_t extra = HTMEMU_RSIG_NACKS_WRITES | HTMEMU_TRAPPING | HTMEMU_PLAIN;
	int top = begin(HTMEMU_ROOT), child = begin(top), leaf = begin_with(child, extra);

	EXPECT_EQ(1ULL << HTMEMU_INCARNATION_SHIFT | usual, state_of(top));
	EXPECT_EQ(usual | extra, state_of(leaf) & HTMEMU_FLAGS);
	EXPECT_EQ(1, rig.state->tmb[top].level);
	EXPECT_EQ(3, rig.state->tmb[leaf].level);
	EXPECT_EQ(1U << top | 1U << child | 1U << leaf, rig.state->tmb[leaf].fv[0]);
	EXPECT_EQ(1U << top, rig.state->tmb[top].fv[0]);
}

TEST_F(op, decrease_nl_leaves_nothing_to_the_next_transaction)
{
	int parent = begin(HTMEMU_ROOT), tid = begin_busy(parent);

	ASSERT_EQ(0, RUN(DOOM, .tid = tid, .other = parent, .arg = HTMEMU_ABORT_CANCEL));
	ASSERT_EQ(0, RUN(DECREASE_NL, .tid = tid));
	EXPECT_EQ(1ULL << HTMEMU_INCARNATION_SHIFT, state_of(tid));
	ASSERT_EQ(0, RUN(INCREASE_NL, .tid = tid));
	EXPECT_EQ(2, state_of(tid) >> HTMEMU_INCARNATION_SHIFT);
	EXPECT_FALSE(is_aborted(tid) || has_read(tid, X) || has_written(tid, Y));
	EXPECT_FALSE(tid_in(rig.state->tmb[tid].fv, parent));
}

/* Which of the child's two lines the parent holds after @op, as "READS/WRITES". */
static const char *merged_by(enum htmemu_op op)
{
	static char held[5];
	int parent = begin(HTMEMU_ROOT), child = begin_busy(parent);

	require(!run((struct htmemu_insn){ .op = op, .tid = child, .other = parent }), "merge");
	require(has_read(child, X) && has_written(child, Y), "keep the child's lines");
	end(child);
	snprintf(held, sizeof(held), "%s%s/%s", has_read(parent, X) ? "X" : "",
		 has_read(parent, Y) ? "Y" : "", has_written(parent, Y) ? "Y" : "");
	require(!has_written(parent, X), "keep a read from becoming a write");
	return held;
}

TEST_F(op, rsig_merge)
{
	EXPECT_STREQ("X/", merged_by(HTMEMU_OP_RSIG_MERGE));
}

TEST_F(op, wsig_merge)
{
	EXPECT_STREQ("/Y", merged_by(HTMEMU_OP_WSIG_MERGE));
}

TEST_F(op, merge)
{
	EXPECT_STREQ("X/Y", merged_by(HTMEMU_OP_MERGE));
	EXPECT_EQ(1, rig.state->merges);
}

TEST_F(op, merge_as_reads)
{
	EXPECT_STREQ("XY/", merged_by(HTMEMU_OP_MERGE_AS_READS));
}

TEST_F(op, merge_leaves_out_whole_lines_of_a_range)
{
	int parent = begin(HTMEMU_ROOT), child = begin(parent);

	ASSERT_EQ(ACK, store(parent, Z));
	for (int i = 0; i < 3; i++)
		ASSERT_EQ(ACK, store(child, X + i * LINE));
	ASSERT_EQ(0, RUN(MERGE, .tid = child, .other = parent, .arg = X + 1, .arg2 = 3 * LINE - 2));
	EXPECT_TRUE(has_written(parent, X) && has_written(parent, X + 2 * LINE));
	EXPECT_EQ(!variant->exact, has_written(parent, X + LINE));
	EXPECT_TRUE(has_written(parent, Z));
}

TEST_F(op, alloc_and_free)
{
	for (int tid = 1; tid <= 3; tid++)
		ASSERT_EQ(tid, RUN(ALLOC, .arg = 3));
	EXPECT_EQ(-ENOSPC, RUN(ALLOC, .arg = 3));
	ASSERT_EQ(0, RUN(FREE, .tid = 2));
	EXPECT_EQ(2, RUN(ALLOC, .arg = 100));
	EXPECT_EQ(4, RUN(ALLOC, .arg = 100));
}

TEST_F(op, load_and_store_insert_even_when_nacked)
{
	int holder = begin_busy(HTMEMU_ROOT), tid = begin(HTMEMU_ROOT);

	EXPECT_EQ(NACK(holder), load(tid, Y));
	EXPECT_TRUE(has_read(tid, Y) && !has_written(tid, Y));
	EXPECT_EQ(NACK(holder), store(tid, Y));
	EXPECT_TRUE(has_written(tid, Y));
	EXPECT_FALSE(is_aborted(tid));
}

TEST_F(op, release)
{
	int tid = begin_busy(HTMEMU_ROOT);

	ASSERT_EQ(ACK, load(tid, Z));
	ASSERT_EQ(0, RUN(RELEASE, .tid = tid, .arg = X));
	ASSERT_EQ(0, RUN(RELEASE, .tid = tid, .arg = X + LINE / 2));
	ASSERT_EQ(0, RUN(RELEASE, .tid = tid, .arg = Y));
	EXPECT_TRUE(has_read(tid, Z) && has_written(tid, Y));
	EXPECT_EQ(variant->exact ? ACK : WAIT(tid), fetch_exclusive(X));
}

TEST_F(op, doom)
{
	for (enum htmemu_abort cause = 0; cause < HTMEMU_NR_ABORTS; cause++) {
		int tid = begin(HTMEMU_ROOT);

		ASSERT_EQ(0, RUN(DOOM, .tid = tid, .other = 300, .arg = cause, .arg2 = cause + 1));
		ASSERT_EQ(0, RUN(DOOM, .tid = tid, .other = 7, .arg = HTMEMU_ABORT_SERIAL));
		EXPECT_TRUE(aborted_by(tid, 300, cause));
		end(tid);
	}
}

TEST_F(op, set_irrevocable)
{
	int tid = begin_busy(HTMEMU_ROOT);
	uint64_t expected = state_of(tid) | HTMEMU_IRREVOCABLE | HTMEMU_RSIG_NACKS_WRITES;

	ASSERT_EQ(0, RUN(SET_IRREVOCABLE, .tid = tid, .arg = HTMEMU_TRAPPING));
	EXPECT_EQ(expected | HTMEMU_TRAPPING, state_of(tid));
	ASSERT_EQ(0, RUN(SET_IRREVOCABLE, .tid = tid));
	EXPECT_EQ(expected, state_of(tid));
	EXPECT_EQ(NACK(tid), fetch_exclusive(X));
}

TEST_F(op, get_state)
{
	int tid = begin(HTMEMU_ROOT);

	EXPECT_EQ(rig.state->tmb[tid].state, state_of(tid));
	EXPECT_EQ(0, state_of(tid + 1));
}

TEST_HARNESS_MAIN

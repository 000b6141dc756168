// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Signatures as sets: what they hold as they grow, forget, fill up and are used again. */
#include <kselftest_harness.h>

#include "rig.h"

#define POOL 4096

/* One that nacks on every hit, so that a request shows what it holds and changes nothing. */
static int begin_privileged(int parent)
{
	return begin_with(parent, HTMEMU_RSIG_NACKS_WRITES);
}

/* Asks the back end, and checks that the fast path agrees. */
static bool is_held(uint64_t address)
{
	bool held = RUN(FETCH_EXCLUSIVE, .tid = HTMEMU_OUTSIDER, .arg = address) != ACK;

	require(held != core_unopposed(&rig.core, HTMEMU_OUTSIDER, line_of(address), HTMEMU_WRITE),
		"get one answer from both paths");
	return held;
}

static void insert(int tid, uint64_t address)
{
	require(!RUN(RSIG_INSERT, .tid = tid, .arg = address), "insert");
}

static __u64 *head_of(int tid)
{
	return &rig.state->tmb[tid].sig[HTMEMU_READ].head;
}

/* Distinct lines: half of them neighbours, and half scattered. */
static void fill_pool(uint64_t *pool)
{
	for (uint64_t i = 0; i < POOL; i++)
		pool[i] = ((i % 2 ? draw() % (1ULL << 29) : 1) * POOL + i) * LINE;
}

struct errors {
	int missed, invented, absent;
};

/* Random inserts, releases and merges, against a model. */
static struct errors compare_with_model(int rounds, int most_steps)
{
	static uint64_t pool[POOL];
	struct errors errors = {};

	while (rounds--) {
		int parent = begin_privileged(HTMEMU_ROOT), child = begin_privileged(parent);
		bool model[2][POOL] = {};

		fill_pool(pool);
		for (int steps = draw() % most_steps + 1; steps; steps--) {
			int i = draw() % POOL, who = draw() % 2;

			model[who][i] = draw() % 4;
			if (model[who][i])
				insert(who ? child : parent, pool[i] + draw() % LINE);
			else
				RUN(RELEASE, .tid = who ? child : parent, .arg = pool[i]);
		}
		RUN(MERGE, .tid = child, .other = parent);
		end(child);
		for (int i = 0; i < POOL; i++) {
			bool expected = model[0][i] || model[1][i], held = is_held(pool[i]);

			errors.missed += expected && !held;
			errors.invented += !expected && held;
			errors.absent += !expected;
		}
		end(parent);
	}
	return errors;
}

TEST(exact_is_exact)
{
	struct errors errors;

	rig_start(EXACT, 0);
	errors = compare_with_model(12, 3 * POOL);
	EXPECT_EQ(0, errors.missed);
	EXPECT_EQ(0, errors.invented);
}

TEST(bloom_has_no_false_negative)
{
	for (uint32_t bits = HTMEMU_BLOOM_MIN_BITS; bits <= HTMEMU_BLOOM_MAX_BITS; bits *= 4) {
		rig_start(BLOOM(bits, draw() % HTMEMU_BLOOM_MAX_HASHES + 1), 0);
		EXPECT_EQ(0, compare_with_model(2, bits < POOL ? bits : POOL).missed);
		rig_stop();
	}
}

/* In theory 0.1 % for 100 lines. */
TEST(bloom_has_few_false_positives)
{
	struct errors errors;

	rig_start(BLOOM(2048, 4), 0);
	errors = compare_with_model(8, 100);
	EXPECT_LT(errors.invented, errors.absent / 100);
}

TEST(a_small_bloom_fills_up_and_empties)
{
	int tid;

	rig_start(BLOOM(64, 2), 0);
	tid = begin_privileged(HTMEMU_ROOT);
	for (int i = 0; i < 1000; i++)
		insert(tid, X + i * LINE);
	EXPECT_TRUE(is_held(Z));
	ASSERT_EQ(0, RUN(RSIG_RESET, .tid = tid));
	insert(tid, X);
	EXPECT_FALSE(is_held(Z));
}

TEST(exact_keeps_its_lines_as_it_grows)
{
	const int lines = 10000;
	int tid;

	rig_start(EXACT, 0);
	tid = begin_privileged(HTMEMU_ROOT);
	for (int i = 0; i < lines; i++)
		insert(tid, 2 * i * LINE);
	EXPECT_GT((uint8_t)*head_of(tid), SIG_MIN_ORDER + 4);
	for (int i = 0; i < 2 * lines; i++)
		ASSERT_EQ(i % 2 == 0, is_held(i * LINE));
}

TEST(releasing_one_line_again_and_again_takes_no_room)
{
	int tid;

	rig_start(EXACT, 0);
	tid = begin_privileged(HTMEMU_ROOT);
	for (int i = 0; i < 4 * SIG_MAX_PROBES; i++) {
		insert(tid, X);
		ASSERT_TRUE(is_held(X));
		ASSERT_EQ(0, RUN(RELEASE, .tid = tid, .arg = X));
		ASSERT_FALSE(is_held(X));
	}
	EXPECT_EQ(SIG_MIN_ORDER, (uint8_t)*head_of(tid));
}

TEST(the_first_and_last_lines_are_like_any_other)
{
	const uint64_t last = SIG_LINE_MASK * LINE;
	int parent, child;

	rig_start(EXACT, 0);
	parent = begin_privileged(HTMEMU_ROOT);
	child = begin(parent);
	insert(child, 0);
	insert(child, last);
	ASSERT_EQ(0, RUN(MERGE, .tid = child, .other = parent));
	end(child);
	EXPECT_TRUE(is_held(0));
	EXPECT_TRUE(is_held(last));
}

TEST(a_full_signature_holds_every_line_until_it_is_reset)
{
	const uint64_t far = 1ULL << 40;
	int parent, child;

	rig_start(EXACT, 0);
	parent = begin_privileged(HTMEMU_ROOT);
	child = begin_privileged(parent);
	for (uint64_t line = 0; line < SIG_MAX_LINES; line++)
		sig_insert(sig_of(&rig.core, child, HTMEMU_READ), line);
	EXPECT_FALSE(is_held(far));
	insert(child, far + LINE);
	ASSERT_EQ(0, RUN(RELEASE, .tid = child, .arg = far));
	EXPECT_TRUE(is_held(far));

	ASSERT_EQ(0, RUN(MERGE, .tid = child, .other = parent));
	end(child);
	EXPECT_TRUE(is_held(far));
	ASSERT_EQ(0, RUN(RSIG_RESET, .tid = parent));
	insert(begin_privileged(parent), Y);
	EXPECT_FALSE(is_held(far) || is_held(X));
}

TEST(old_lines_do_not_return_when_the_epoch_wraps)
{
	const int lines = 1000;
	int tid;

	rig_start(EXACT, 0);
	tid = begin_privileged(HTMEMU_ROOT);
	for (int i = 0; i < lines; i++)
		insert(tid, X + i * LINE);
	ASSERT_EQ(0, RUN(RSIG_RESET, .tid = tid));

	/* As if millions of transactions had come and gone. */
	*head_of(tid) = -2 * SIG_EPOCH;
	insert(tid, Z);
	EXPECT_TRUE(is_held(Z));
	ASSERT_EQ(0, RUN(RSIG_RESET, .tid = tid));
	ASSERT_EQ(0, *head_of(tid));

	for (int i = 0; i < lines; i++)
		insert(tid, Z + (i + 1) * LINE);
	for (int i = 0; i < lines; i++)
		ASSERT_FALSE(is_held(X + i * LINE));
	EXPECT_FALSE(is_held(Z));
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The operands that each instruction refuses, and the errno for each. */
#include <kselftest_harness.h>

#include "rig.h"

/* The fixture's TMBs. */
enum {
	LIVE = 1,
	OTHER,
	IDLE,
	FREE
};

#define NO_LIMIT (~0ULL)
#define LAST_TID (HTMEMU_OUTSIDER - 1)

/* For each instruction, TIDs that it takes, and its highest arguments. */
static const struct form {
	uint32_t tid, other;
	uint64_t arg, arg2;
} forms[] = {
	[HTMEMU_OP_RSIG_RESET] = { LIVE, 0, 0, 0 },
	[HTMEMU_OP_WSIG_RESET] = { LIVE, 0, 0, 0 },
	[HTMEMU_OP_RSIG_INSERT] = { LIVE, 0, NO_LIMIT, 0 },
	[HTMEMU_OP_WSIG_INSERT] = { LIVE, 0, NO_LIMIT, 0 },
	[HTMEMU_OP_RSIG_ENABLE] = { LIVE, 0, 0, 0 },
	[HTMEMU_OP_WSIG_ENABLE] = { LIVE, 0, 0, 0 },
	[HTMEMU_OP_RSIG_DISABLE] = { LIVE, 0, 0, 0 },
	[HTMEMU_OP_WSIG_DISABLE] = { LIVE, 0, 0, 0 },
	[HTMEMU_OP_RSIG_ENABLE_NACK] = { LIVE, 0, 3, 0 },
	[HTMEMU_OP_WSIG_ENABLE_NACK] = { LIVE, 0, 3, 0 },
	[HTMEMU_OP_FETCH_SHARED] = { LIVE, 0, NO_LIMIT, 0 },
	[HTMEMU_OP_FETCH_EXCLUSIVE] = { LIVE, 0, NO_LIMIT, 0 },
	[HTMEMU_OP_GET_TID] = { 0, 0, HTMEMU_NR_CPUS - 1, 0 },
	[HTMEMU_OP_SET_TID] = { LIVE, 0, HTMEMU_NR_CPUS - 1, 0 },
	[HTMEMU_OP_GET_CONF_TID] = { LIVE, 0, 0, 0 },
	[HTMEMU_OP_SET_NACKABLE] = { LIVE, 0, 0, 0 },
	[HTMEMU_OP_RESET_NACKABLE] = { LIVE, 0, 0, 0 },
	[HTMEMU_OP_LOCAL_FV_SET] = { LIVE, 0, LAST_TID, 0 },
	[HTMEMU_OP_LOCAL_FV_RESET] = { LIVE, 0, LAST_TID, 0 },
	[HTMEMU_OP_INCREASE_NL] = { IDLE, OTHER,
				    HTMEMU_RSIG_NACKS_WRITES | HTMEMU_TRAPPING | HTMEMU_PLAIN |
					    HTMEMU_ORDERED,
				    0 },
	[HTMEMU_OP_DECREASE_NL] = { LIVE, 0, 0, 0 },
	[HTMEMU_OP_RSIG_MERGE] = { LIVE, OTHER, NO_LIMIT, NO_LIMIT },
	[HTMEMU_OP_WSIG_MERGE] = { LIVE, OTHER, NO_LIMIT, NO_LIMIT },
	[HTMEMU_OP_REMOTE_FV_SET] = { LIVE, OTHER, 0, 0 },
	[HTMEMU_OP_REMOTE_FV_RESET] = { LIVE, OTHER, 0, 0 },
	[HTMEMU_OP_ALLOC] = { 0, 0, LAST_TID, 0 },
	[HTMEMU_OP_FREE] = { IDLE, 0, 0, 0 },
	[HTMEMU_OP_LOAD] = { LIVE, 0, NO_LIMIT, 0 },
	[HTMEMU_OP_STORE] = { LIVE, 0, NO_LIMIT, 0 },
	[HTMEMU_OP_RELEASE] = { LIVE, 0, NO_LIMIT, 0 },
	[HTMEMU_OP_MERGE] = { LIVE, OTHER, NO_LIMIT, NO_LIMIT },
	[HTMEMU_OP_MERGE_AS_READS] = { LIVE, OTHER, NO_LIMIT, NO_LIMIT },
	[HTMEMU_OP_DOOM] = { LIVE, OTHER, HTMEMU_NR_ABORTS - 1, 0 },
	[HTMEMU_OP_SET_IRREVOCABLE] = { LIVE, 0, HTMEMU_TRAPPING, 0 },
	[HTMEMU_OP_GET_STATE] = { LIVE, 0, 0, 0 },
	[HTMEMU_OP_PROBE_SHARED] = { LIVE, 0, NO_LIMIT, HTMEMU_FV_WORDS - 1 },
	[HTMEMU_OP_PROBE_EXCLUSIVE] = { LIVE, 0, NO_LIMIT, HTMEMU_FV_WORDS - 1 },
};
_Static_assert(ARRAY_SIZE(forms) == HTMEMU_NR_OPS, "an instruction has no form");

/* Runs @op in its form, but with another value for @field. */
#define EXPECT_WITH(expected, op, field, value)           \
	do {                                              \
		struct htmemu_insn insn = valid_insn(op); \
                                                          \
		insn.field = value;                       \
		EXPECT_EQ(expected, run(insn))            \
		TH_LOG("instruction %d", op);             \
	} while (0)

static struct htmemu_insn valid_insn(enum htmemu_op op)
{
	const struct form *form = &forms[op];

	return (struct htmemu_insn){ 0, op, form->tid, form->other, form->arg, form->arg2, 0 };
}

static void start(void)
{
	rig_start(EXACT, 0);
	begin(HTMEMU_ROOT);
	begin(HTMEMU_ROOT);
	require(RUN(ALLOC, .arg = IDLE) == IDLE, "allocate a TMB");
}

TEST(each_form_is_accepted)
{
	for (enum htmemu_op op = 0; op < HTMEMU_NR_OPS; op++) {
		start();
		EXPECT_LE(0, run(valid_insn(op)))
		TH_LOG("instruction %d", op);
		rig_stop();
	}
}

TEST(unknown_instruction)
{
	start();
	EXPECT_EQ(-EOPNOTSUPP, run((struct htmemu_insn){ .op = HTMEMU_NR_OPS }));
	EXPECT_EQ(-EOPNOTSUPP, run((struct htmemu_insn){ .op = ~0U }));
}

TEST(tid_out_of_range)
{
	start();
	for (enum htmemu_op op = 0; op < HTMEMU_NR_OPS; op++) {
		EXPECT_WITH(-EINVAL, op, tid, HTMEMU_NR_TIDS + LIVE);
		EXPECT_WITH(-EINVAL, op, other, HTMEMU_NR_TIDS);
		EXPECT_WITH(-EINVAL, op, other, ~0U);
	}
}

TEST(unused_tid_is_not_zero)
{
	start();
	for (enum htmemu_op op = 0; op < HTMEMU_NR_OPS; op++) {
		if (!forms[op].tid)
			EXPECT_WITH(-EINVAL, op, tid, LIVE);
		if (!forms[op].other)
			EXPECT_WITH(-EINVAL, op, other, OTHER);
	}
}

TEST(argument_out_of_range)
{
	start();
	for (enum htmemu_op op = 0; op < HTMEMU_NR_OPS; op++) {
		if (forms[op].arg != NO_LIMIT) {
			EXPECT_WITH(-EINVAL, op, arg, forms[op].arg + 1);
			EXPECT_WITH(-EINVAL, op, arg, 1ULL << 32);
		}
		if (forms[op].arg2 != NO_LIMIT)
			EXPECT_WITH(-EINVAL, op, arg2,
				    op == HTMEMU_OP_DOOM ? 1ULL << 32 : forms[op].arg2 + 1);
	}
}

TEST(tmb_in_the_wrong_state)
{
	start();
	for (enum htmemu_op op = 0; op < HTMEMU_NR_OPS; op++) {
		if (forms[op].tid && op != HTMEMU_OP_GET_STATE) {
			EXPECT_WITH(-ENOENT, op, tid, FREE);
			if (forms[op].tid == IDLE)
				EXPECT_WITH(-EBUSY, op, tid, LIVE);
			else
				EXPECT_WITH(-ESRCH, op, tid, IDLE);
		}
		if (forms[op].other && op != HTMEMU_OP_DOOM) {
			EXPECT_WITH(-ENOENT, op, other, FREE);
			EXPECT_WITH(-ESRCH, op, other, IDLE);
		}
	}
}

TEST(the_root_and_the_outsider_have_no_tmb)
{
	start();
	for (enum htmemu_op op = 0; op < HTMEMU_NR_OPS; op++) {
		bool takes_them = op == HTMEMU_OP_FETCH_SHARED || op == HTMEMU_OP_FETCH_EXCLUSIVE ||
				  op == HTMEMU_OP_SET_TID || op == HTMEMU_OP_GET_STATE;

		if (forms[op].tid) {
			EXPECT_WITH(takes_them ? 0 : -EINVAL, op, tid, HTMEMU_ROOT);
			EXPECT_WITH(takes_them ? 0 : -EINVAL, op, tid, HTMEMU_OUTSIDER);
		}
		if (forms[op].other && op != HTMEMU_OP_DOOM)
			EXPECT_WITH(-EINVAL, op, other, HTMEMU_OUTSIDER);
	}
}

TEST(a_message_to_oneself)
{
	start();
	for (enum htmemu_op op = 0; op < HTMEMU_NR_OPS; op++) {
		if (forms[op].other && op != HTMEMU_OP_DOOM && op != HTMEMU_OP_INCREASE_NL) {
			EXPECT_WITH(-EINVAL, op, other, LIVE);
			EXPECT_WITH(-EINVAL, op, other, HTMEMU_ROOT);
		}
	}
	EXPECT_EQ(-EINVAL, RUN(LOCAL_FV_SET, .tid = LIVE, .arg = LIVE));
	EXPECT_EQ(-EINVAL, RUN(LOCAL_FV_RESET, .tid = LIVE, .arg = LIVE));
}

TEST(doom_of_another_incarnation)
{
	start();
	EXPECT_EQ(-ESRCH, RUN(DOOM, .tid = LIVE, .arg2 = 2));
	EXPECT_FALSE(is_aborted(LIVE));
}

TEST(doom_of_the_privileged)
{
	start();
	ASSERT_EQ(0, RUN(SET_IRREVOCABLE, .tid = LIVE));
	EXPECT_EQ(-EPERM, RUN(DOOM, .tid = LIVE));
	EXPECT_FALSE(is_aborted(LIVE));
}

TEST(no_tid_is_low_enough)
{
	start();
	EXPECT_EQ(-ENOSPC, RUN(ALLOC, .arg = HTMEMU_ROOT));
	EXPECT_EQ(-ENOSPC, RUN(ALLOC, .arg = IDLE));
}

TEST_HARNESS_MAIN

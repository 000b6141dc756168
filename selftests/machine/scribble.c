// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Rubbish in the mapped state that is chosen with care. stress.c writes it at random. */
#include <kselftest_harness.h>

#include "lib/system.h"
#include "rig.h"

static bool *merging;

/* Makes a table in which every probe runs to its limit, and a journal of the greatest length. */
static void crowd(int tid)
{
	for (enum htmemu_access kind = HTMEMU_READ; kind <= HTMEMU_WRITE; kind++) {
		struct signature sig = sig_of(&rig.core, tid, kind);

		sig.shared->head = SIG_MIN_ORDER;
		sig.shared->count = ~0U;
		for (uint32_t word = 0; word < 2U << SIG_MIN_ORDER; word++)
			sig_poke(&sig, word, SIG_EPOCH | word);
	}
}

static void merge_for_ever(void)
{
	int parent, child;

	rig_start(EXACT, 0);
	parent = begin(HTMEMU_ROOT);
	child = begin(parent);
	for (;;) {
		crowd(parent);
		crowd(child);
		core_store(merging, true);
		RUN(MERGE, .tid = child, .other = parent);
	}
}

TEST(rubbish_that_makes_a_call_long_leaves_it_killable)
{
	pid_t child;

	merging = map_shared(sizeof(*merging));
	child = spawn(merge_for_ever);
	EXPECT_TRUE(EVENTUALLY(core_load(merging)));
	usleep(20000);
	kill(child, SIGKILL);
	EXPECT_EQ(-SIGKILL, reap(child));
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * A transaction reads the rest of a line that it has partly written from a copy, while plain code
 * may own those bytes and change them. An escape would make it give up its copies, so these tests
 * signal through memory that nothing guards: a flag on the stack, which is stored in place.
 */
#include <sched.h>

#include "../lib/test.h"

#define STALE 1
#define FRESH 2

enum {
	FLAG,
	CANCELLED
};

struct shared_line {
	long owned_by_transaction;
	long owned_by_plain_code;
} __attribute__((aligned(LINE_BYTES)));

struct scene {
	struct shared_line shared;
	struct line published, go, result;
	void (*hazard)(void); /* NULL if it does not read the neighbour */
	bool cancels;
};

static void use_the_line(struct scene *scene)
{
	struct line copied = { 0 };

	note(FLAG, (long)&copied.value);
	if (htm_begin() == HTM_CANCELLED) {
		pass(CANCELLED);
		return;
	}
	WRITE_ONCE(scene->shared.owned_by_transaction, 7);
	WRITE_ONCE(copied.value, READ_ONCE(scene->shared.owned_by_transaction));
	while (!READ_ONCE(scene->go.value))
		;
	if (scene->hazard && READ_ONCE(scene->published.value)) {
		scene->result.value = READ_ONCE(scene->shared.owned_by_plain_code);
		if (scene->result.value == STALE)
			scene->hazard();
	}
	if (scene->cancels)
		htm_cancel();
	htm_commit();
}

static void fill_in_and_publish(struct scene *scene)
{
	await(FLAG, 1);
	while (!READ_ONCE(*(long *)peek(FLAG)))
		sched_yield();
	WRITE_ONCE(scene->shared.owned_by_plain_code, FRESH);
	htm_begin();
	scene->published.value = 1;
	htm_commit();
	WRITE_ONCE(scene->go.value, 1);
}

static void play(long thread, void *scene)
{
	if (thread)
		fill_in_and_publish(scene);
	else
		use_the_line(scene);
}

static struct scene *run(void (*hazard)(void), bool cancels)
{
	struct scene *scene = unguarded_pages(sizeof(*scene));

	scene->hazard = hazard;
	scene->cancels = cancels;
	scene->shared.owned_by_plain_code = STALE;
	start_counting();
	run_threads(2, play, scene);
	return scene;
}

TEST(commit_spares_the_neighbouring_bytes)
{
	const struct scene *scene = run(NULL, false);

	EXPECT_EQ(7, scene->shared.owned_by_transaction);
	EXPECT_EQ(FRESH, scene->shared.owned_by_plain_code);
	EXPECT_EQ(2, counted("commits"));
	EXPECT_LE(counted("aborts"), 1);
}

static void provoke(struct __test_metadata *_metadata, void (*hazard)(void), bool cancels)
{
	const struct scene *scene = run(hazard, cancels);

	EXPECT_EQ(cancels ? 0 : FRESH, scene->result.value);
	EXPECT_EQ(cancels, peek(CANCELLED));
	EXPECT_EQ(1, counted("aborts_plain") + counted("aborts_signal"));
	EXPECT_EQ(0, counted("irrevocable"));
}

static void do_nothing(void)
{
}

TEST(stale_copy_is_not_committed)
{
	provoke(_metadata, do_nothing, false);
}

TEST(stale_copy_does_not_cancel)
{
	provoke(_metadata, htm_cancel, false);
}

TEST(stale_copy_makes_no_system_call)
{
	provoke(_metadata, abort, false);
}

static void follow_null(void)
{
	WRITE_ONCE(*(long *)opaque(NULL), 1);
}

TEST(fault_on_a_stale_copy_leaves_the_next_attempt_free_to_cancel)
{
	provoke(_metadata, follow_null, true);
}

static void loop_for_ever(void)
{
	for (;;)
		asm volatile("");
}

TEST(stale_copy_does_not_loop_for_ever)
{
	provoke(_metadata, loop_for_ever, false);
}

TEST_HARNESS_MAIN

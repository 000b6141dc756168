// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* htm_parallel_for(), htm_spawn() and htm_sync(), and nesting beyond the supply of TMBs. */
#include "lib/test.h"

#define NR_SLOTS 64
#define DEEP 1000
/* More than the 256 live transactions that are promised, and fewer than there are TMBs. */
#define WITHIN_SUPPLY 320
#define BEYOND_SUPPLY 640

#define NEEDS_PARALLEL_CHILDREN()                                                       \
	do {                                                                            \
		if (children_are_serial())                                              \
			SKIP(return, "children stay on their parent's thread and TMB"); \
	} while (0)

enum {
	ATTEMPTS,
	MET,
	BOTTOM,
	SEEN,
	JOINED,
	PARKED,
	CANCELLED,
	DAMAGE
};

static struct line slots[NR_SLOTS], total;

static long sum_of_slots(void)
{
	long sum = 0;

	for (int i = 0; i < NR_SLOTS; i++)
		sum += slots[i].value;
	return sum;
}

static void bump_slot(long i, void *arg __maybe_unused)
{
	slots[i].value++;
}

static void bump_line(void *arg)
{
	struct line *line = arg;

	line->value++;
}

static void add_in_child(long i, void *arg __maybe_unused)
{
	if (htm_begin() == HTM_CANCELLED)
		return;
	total.value++;
	slots[i].value++;
	if (i % 2)
		htm_cancel();
	htm_commit();
}

TEST(parallel_for_checks_its_arguments)
{
	EXPECT_EQ(-EINVAL, htm_parallel_for(0, 1, NULL, NULL));
	EXPECT_EQ(0, htm_parallel_for(3, 3, bump_slot, NULL));
	EXPECT_EQ(0, sum_of_slots());
}

TEST(parallel_for_runs_each_index_once)
{
	EXPECT_EQ(0, htm_parallel_for(5, NR_SLOTS - 1, bump_slot, NULL));
	for (int i = 0; i < NR_SLOTS; i++)
		EXPECT_EQ(i >= 5 && i < NR_SLOTS - 1, slots[i].value);
}

TEST(bodies_outside_a_transaction_begin_top_level_ones)
{
	start_counting();
	htm_parallel_for(0, NR_SLOTS, add_in_child, NULL);
	EXPECT_EQ(NR_SLOTS / 2, total.value);
	EXPECT_EQ(NR_SLOTS / 2, counted("commits"));
	EXPECT_EQ(0, counted("nested_commits"));
}

TEST(bodies_inside_a_transaction_begin_children)
{
	start_counting();
	htm_begin();
	htm_parallel_for(0, NR_SLOTS, add_in_child, NULL);
	note(SEEN, total.value);
	htm_commit();
	EXPECT_EQ(NR_SLOTS / 2, peek(SEEN));
	EXPECT_EQ(NR_SLOTS / 2, sum_of_slots());
	EXPECT_EQ(NR_SLOTS / 2, counted("nested_commits"));
	EXPECT_EQ(0, counted("irrevocable"));
}

static void store_beside_each_other(long i, void *words)
{
	((long *)words)[i] = total.value + htm_depth();
	meet(MET, 2);
}

TEST(bodies_act_for_the_enclosing_transaction)
{
	long *words = heap_pages(PAGE_BYTES);

	NEEDS_PARALLEL_CHILDREN();
	start_counting();
	htm_begin();
	total.value = 10;
	htm_parallel_for(0, 2, store_beside_each_other, words);
	htm_commit();
	EXPECT_EQ(11, words[0]);
	EXPECT_EQ(11, words[1]);
	EXPECT_GE(counted("stolen_tasks"), 1);
	EXPECT_EQ(0, counted("nacks"));
	EXPECT_EQ(1, counted("commits"));
}

static void store_in_body_and_child(void)
{
	slots[0].value++;
	htm_begin();
	slots[0].value++;
	slots[1].value++;
	htm_commit();
	slots[1].value++;
}

TEST(cancel_undoes_what_a_worker_did)
{
	start_counting();
	if (htm_begin() == HTM_STARTED) {
		slots[0].value++;
		run_on_worker(store_in_body_and_child);
		note(SEEN, sum_of_slots());
		htm_cancel();
	}
	EXPECT_EQ(5, peek(SEEN));
	EXPECT_EQ(0, sum_of_slots());
	EXPECT_EQ(1, counted("nested_commits"));
}

static void store_and_cancel(void)
{
	total.value++;
	htm_cancel();
}

TEST(cancel_in_a_body_cancels_the_enclosing_transaction)
{
	start_counting();
	if (htm_begin() == HTM_STARTED) {
		total.value++;
		run_on_worker(store_and_cancel);
		pass(JOINED);
		htm_commit();
	}
	EXPECT_EQ(0, peek(JOINED));
	EXPECT_EQ(0, total.value);
	EXPECT_EQ(1, counted("aborts_cancel"));
}

static void store_and_restart_once(void)
{
	total.value++;
	if (peek(ATTEMPTS) == 1)
		htm_restart();
}

TEST(restart_in_a_body_restarts_the_enclosing_transaction)
{
	start_counting();
	htm_begin();
	pass(ATTEMPTS);
	total.value++;
	run_on_worker(store_and_restart_once);
	htm_commit();
	EXPECT_EQ(2, peek(ATTEMPTS));
	EXPECT_EQ(2, total.value);
	EXPECT_EQ(1, counted("aborts_restart"));
}

static void spawn_for_each_slot(void *arg __maybe_unused)
{
	for (int i = 0; i < NR_SLOTS; i++)
		htm_spawn(bump_line, &slots[i]);
}

TEST(sync_joins_outside_a_transaction)
{
	spawn_for_each_slot(NULL);
	htm_sync();
	EXPECT_EQ(NR_SLOTS, sum_of_slots());
}

TEST(task_return_joins_what_it_spawned)
{
	EXPECT_EQ(0, htm_spawn(spawn_for_each_slot, NULL));
	htm_sync();
	EXPECT_EQ(NR_SLOTS, sum_of_slots());
}

TEST(commit_joins_what_was_spawned)
{
	start_counting();
	htm_begin();
	spawn_for_each_slot(NULL);
	htm_commit();
	EXPECT_EQ(NR_SLOTS, sum_of_slots());
	EXPECT_EQ(1, counted("commits"));
	EXPECT_EQ(0, counted("irrevocable"));
}

TEST(cancel_leaves_no_task_behind)
{
	start_counting();
	if (htm_begin() == HTM_STARTED) {
		spawn_for_each_slot(NULL);
		htm_cancel();
	}
	htm_sync();
	htm_parallel_for(0, NR_SLOTS, bump_slot, NULL);
	EXPECT_EQ(NR_SLOTS, sum_of_slots());
	EXPECT_EQ(1, counted("aborts_cancel"));
}

static __noinline void fill_stack(void)
{
	char junk[16 << 10];

	memset(junk, 0x11, sizeof(junk));
	opaque(junk);
}

static void fill_stack_in_body_and_child(void)
{
	fill_stack();
	htm_begin();
	fill_stack();
	htm_commit();
}

static void cancel_after_worker_moved_on(void)
{
	if (htm_begin() == HTM_STARTED) {
		run_on_worker(fill_stack_in_body_and_child);
		pass(JOINED);
		await(PARKED, 1);
		htm_cancel();
	}
	pass(CANCELLED);
}

static void watch_own_stack(void)
{
	char pattern[32 << 10];

	memset(pattern, 0x22, sizeof(pattern));
	opaque(pattern);
	pass(PARKED);
	await(CANCELLED, 1);
	note(DAMAGE, pattern[0] != 0x22 || memcmp(pattern, pattern + 1, sizeof(pattern) - 1) != 0);
}

static void reuse_worker(void)
{
	await(JOINED, 1);
	run_on_worker(watch_own_stack);
}

TEST(parent_abort_spares_the_stack_of_a_worker_that_moved_on)
{
	NEEDS_PARALLEL_CHILDREN();
	start_counting();
	run_pair(cancel_after_worker_moved_on, reuse_worker);
	EXPECT_EQ(0, peek(DAMAGE));
	EXPECT_EQ(1, counted("nested_commits"));
	EXPECT_EQ(1, counted("aborts_cancel"));
}

static __thread struct line own_line;

static void store_to_own_tls(void *arg __maybe_unused)
{
	own_line.value = 1;
	note(SEEN, (long)&own_line);
}

/* Stands for whatever that thread does once its task has ended. */
static void reuse_that_tls(void *arg __maybe_unused)
{
	((struct line *)peek(SEEN))->value = 500;
}

static void cancel_after_a_task_ran_elsewhere(void *arg __maybe_unused)
{
	pass(MET);
	if (htm_begin() == HTM_STARTED) {
		htm_spawn(store_to_own_tls, NULL);
		await(SEEN, 1);
		htm_sync();
		htm_escape(reuse_that_tls, NULL);
		htm_cancel();
	}
}

/* With two workers, only the main thread can take the inner task, as it waits for the outer. */
TEST(abort_spares_the_tls_of_a_thread_that_only_ran_a_task)
{
	NEEDS_PARALLEL_CHILDREN();
	start_counting();
	htm_spawn(cancel_after_a_task_ran_elsewhere, NULL);
	await(MET, 1);
	htm_sync();
	EXPECT_EQ(500, ((struct line *)peek(SEEN))->value);
	EXPECT_EQ(1, counted("aborts_cancel"));
	EXPECT_EQ(0, counted("irrevocable"));
}

/* Each level adds one to the line. The level at @cancel_at undoes itself and those below. */
static void descend(struct line *line, int depth, int cancel_at, void (*at_bottom)(void))
{
	if (htm_begin() == HTM_CANCELLED)
		return;
	line->value++;
	if (htm_depth() < depth)
		descend(line, depth, cancel_at, at_bottom);
	else if (at_bottom)
		at_bottom();
	if (htm_depth() == cancel_at)
		htm_cancel();
	htm_commit();
}

/* Under some policies children never ask for a TMB, so none goes without. */
static bool flattened_at_least(long count)
{
	if (children_are_serial() || policy_is("cwstm") || policy_is("nepaltm"))
		return !counted("flattened");
	return counted("flattened") >= count;
}

TEST(deep_nesting_within_the_supply_is_not_flattened)
{
	start_counting();
	descend(&total, WITHIN_SUPPLY, 0, NULL);
	EXPECT_EQ(WITHIN_SUPPLY, total.value);
	EXPECT_EQ(WITHIN_SUPPLY, counted("commits"));
	EXPECT_EQ(WITHIN_SUPPLY, htm_counter("max_depth"));
	EXPECT_EQ(0, counted("flattened"));
}

TEST(flattened_cancel_undoes_only_the_innermost)
{
	start_counting();
	descend(&total, DEEP, DEEP, NULL);
	EXPECT_EQ(DEEP - 1, total.value);
	EXPECT_EQ(DEEP - 1, counted("commits"));
	EXPECT_TRUE(flattened_at_least(1));
	EXPECT_EQ(0, counted("irrevocable"));
}

TEST(cancel_undoes_flattened_descendants)
{
	start_counting();
	descend(&total, DEEP, 100, NULL);
	EXPECT_EQ(99, total.value);
	EXPECT_TRUE(flattened_at_least(1));
}

static void fork_children(void)
{
	htm_parallel_for(0, NR_SLOTS, add_in_child, NULL);
}

TEST(flattened_siblings_stay_atomic)
{
	start_counting();
	descend(&total, BEYOND_SUPPLY, 0, fork_children);
	EXPECT_EQ(BEYOND_SUPPLY + NR_SLOTS / 2, total.value);
	EXPECT_EQ(NR_SLOTS / 2, sum_of_slots());
	EXPECT_TRUE(flattened_at_least(NR_SLOTS));
}

static void meet_at_bottom(void)
{
	meet(BOTTOM, MAX_THREADS);
}

/* All threads are at their deepest at once. Each has its top level before the TMBs run out. */
static void descend_together(long thread, void *depth)
{
	htm_begin();
	meet(MET, MAX_THREADS);
	descend(&slots[thread], *(int *)depth, *(int *)depth, meet_at_bottom);
	htm_commit();
}

TEST(wide_nesting_within_the_supply_is_not_flattened)
{
	int depth = WITHIN_SUPPLY / MAX_THREADS;

	start_counting();
	run_threads(MAX_THREADS, descend_together, &depth);
	EXPECT_EQ(MAX_THREADS * (depth - 2), sum_of_slots());
	EXPECT_EQ(MAX_THREADS, counted("aborts_cancel"));
	EXPECT_EQ(0, counted("flattened"));
}

TEST(wide_nesting_beyond_the_supply_is_flattened)
{
	int depth = BEYOND_SUPPLY / MAX_THREADS;

	start_counting();
	run_threads(MAX_THREADS, descend_together, &depth);
	EXPECT_EQ(MAX_THREADS * (depth - 2), sum_of_slots());
	EXPECT_EQ(MAX_THREADS, counted("aborts_cancel"));
	EXPECT_TRUE(flattened_at_least(1));
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* What a team in a transaction looks like from inside, and how it mixes with libgomp's teams. */
#include <pthread.h>

#include "teamtest.h"

enum {
	ARRIVED,
	STRAYS
};

static struct view {
	int number, size, level, active_level, in_parallel, depth;
	int ancestors[4], sizes[4];
	pthread_t thread;
} __attribute__((aligned(LINE_BYTES))) views[TEAM * TEAM];

static struct line cells[8];

static void look(struct view *view)
{
	view->number = omp_get_thread_num();
	view->size = omp_get_num_threads();
	view->level = omp_get_level();
	view->active_level = omp_get_active_level();
	view->in_parallel = omp_in_parallel();
	view->depth = htm_depth();
	view->thread = pthread_self();
	for (int level = 0; level < 4; level++) {
		view->ancestors[level] = omp_get_ancestor_thread_num(level);
		view->sizes[level] = omp_get_team_size(level);
	}
}

TEST(members_run_at_once_and_know_their_places)
{
	int size = granted(TEAM);

	omp_set_num_threads(TEAM);
	htm_begin();
#pragma omp parallel
	{
		meet(ARRIVED, size);
		look(&views[omp_get_thread_num()]);
	}
	look(&views[TEAM]);
	htm_commit();

	for (int i = 0; i < size; i++) {
		EXPECT_EQ(i, views[i].number);
		EXPECT_EQ(size, views[i].size);
		EXPECT_EQ(1, views[i].level);
		EXPECT_EQ(size > 1, views[i].active_level);
		EXPECT_EQ(size > 1, views[i].in_parallel);
		EXPECT_EQ(1, views[i].depth);
		EXPECT_EQ(!i, !!pthread_equal(pthread_self(), views[i].thread));
	}
	EXPECT_EQ(0, views[TEAM].level);
	EXPECT_EQ(1, views[TEAM].size);
	EXPECT_COUNT(1, "teams");
	EXPECT_COUNT(size == 1, "unspawned");
	EXPECT_COUNT(0, "irrevocable");
}

static void look_two_deep(void)
{
#pragma omp parallel num_threads(2)
	{
		int outer = omp_get_thread_num();

#pragma omp parallel num_threads(TEAM)
		look(&views[outer * TEAM + omp_get_thread_num()]);
	}
}

TEST(nested_region_has_one_member_unless_nesting_is_on)
{
	omp_set_max_active_levels(1);
	htm_begin();
	look_two_deep();
	htm_commit();
	EXPECT_EQ(1, views[0].size);
	EXPECT_EQ(2, views[0].level);
	EXPECT_COUNT(1 + granted(2), "teams");
	EXPECT_COUNT(0, "irrevocable");
}

TEST(nested_members_know_their_ancestors)
{
	NEEDS_A_TEAM();
	omp_set_max_active_levels(2);
	htm_begin();
	look_two_deep();
	htm_commit();
	for (int i = 0; i < 2 * TEAM; i++) {
		const int ancestors[] = { 0, i / TEAM, i % TEAM, -1 }, sizes[] = { 1, 2, TEAM, -1 };

		EXPECT_EQ(2, views[i].active_level);
		EXPECT_EQ(0, memcmp(ancestors, views[i].ancestors, sizeof(ancestors)));
		EXPECT_EQ(0, memcmp(sizes, views[i].sizes, sizeof(sizes)));
	}
	EXPECT_COUNT(3, "teams");
	EXPECT_COUNT(0, "irrevocable");
}

TEST(members_inherit_the_masters_settings)
{
	omp_set_num_threads(5);
	omp_set_max_active_levels(4);
	omp_set_schedule(omp_sched_guided, 9);
	htm_begin();
#pragma omp parallel num_threads(2)
	{
		omp_sched_t kind;
		int chunk;

		omp_get_schedule(&kind, &chunk);
		cells[omp_get_thread_num()].value = kind == omp_sched_guided && chunk == 9 &&
						    omp_get_max_threads() == 5 &&
						    omp_get_max_active_levels() == 4;
	}
	htm_commit();
	EXPECT_EQ(granted(2), cells[0].value + cells[1].value);
	EXPECT_COUNT(0, "irrevocable");
}

TEST(members_settings_are_its_own)
{
	NEEDS_A_TEAM();
	omp_set_num_threads(2);
	htm_begin();
#pragma omp parallel
	{
		int outer = omp_get_thread_num();

		omp_set_max_active_levels(2);
		omp_set_num_threads(3 + outer);
#pragma omp parallel
#pragma omp master
		cells[outer].value = omp_get_num_threads();
	}
	htm_commit();
	EXPECT_EQ(3, cells[0].value);
	EXPECT_EQ(4, cells[1].value);
	EXPECT_EQ(2, omp_get_max_threads());
	EXPECT_COUNT(0, "irrevocable");
}

TEST(transaction_in_a_native_region_opens_a_region)
{
	int size = granted(TEAM);

	omp_set_max_active_levels(2);
#pragma omp parallel num_threads(2)
	{
		int outer = omp_get_thread_num();

		htm_begin();
#pragma omp parallel num_threads(TEAM)
		look(&views[outer * TEAM + omp_get_thread_num()]);
		add_slowly(&cells[0].value);
		htm_commit();
		cells[1 + outer].value = omp_get_level();
	}
	for (int outer = 0; outer < 2; outer++) {
		const struct view *last = &views[outer * TEAM + size - 1];

		EXPECT_EQ(size, last->size);
		EXPECT_EQ(2, last->level);
		EXPECT_EQ(outer, last->ancestors[1]);
		EXPECT_EQ(2, last->sizes[1]);
		EXPECT_EQ(1, cells[1 + outer].value);
	}
	EXPECT_EQ(2, cells[0].value);
	EXPECT_COUNT(2, "commits");
	EXPECT_COUNT(0, "irrevocable");
}

/* The other thread is idle, so libgomp would give it any task that was put off. */
TEST(tasks_stay_in_the_transaction_that_made_them)
{
#pragma omp parallel num_threads(2)
#pragma omp master
	{
		htm_begin();
#pragma omp task
		note(STRAYS, !htm_depth());
#pragma omp taskloop nogroup num_tasks(4)
		for (int i = 0; i < 4; i++)
			cells[i].value = htm_depth();
		htm_commit();
	}
	EXPECT_EQ(0, peek(STRAYS));
	for (int i = 0; i < 4; i++)
		EXPECT_EQ(1, cells[i].value);
	EXPECT_COUNT(1, "commits");
	EXPECT_COUNT(0, "irrevocable");
}

static void print_in_members(void)
{
	htm_begin();
#pragma omp parallel num_threads(TEAM)
	{
		printf("x");
#pragma omp for schedule(dynamic)
		for (int i = 0; i < 8; i++)
			cells[i].value = 1;
#pragma omp master
		printf(" %ld", cells[0].value + cells[7].value);
	}
	htm_commit();
	printf(" %ld %ld", htm_counter("irrevocable"), htm_counter("commits"));
}

TEST(printf_in_members_happens_once_each)
{
	struct ending ending = run_process(print_in_members);

	EXPECT_EQ(0, ending.status);
	EXPECT_STREQ(granted(TEAM) > 1 ? "xxx 2 1 1" : "x 2 1 1", ending.output);
}

/* Were it undone with its lock held, the next attempt would wait for ever. */
TEST(critical_excludes_and_makes_the_transaction_irrevocable)
{
	htm_begin();
#pragma omp parallel num_threads(TEAM)
#pragma omp critical
	add_slowly(&cells[0].value);
	htm_commit();
	EXPECT_EQ(granted(TEAM), cells[0].value);
	EXPECT_COUNT(1, "irrevocable_atomic");
}

static void count_members(void)
{
	long members = 0;

	htm_begin();
#pragma omp parallel num_threads(TEAM) reduction(+ : members)
	members++;
	htm_commit();
	printf("%ld", members);
}

TEST(child_of_a_fork_gets_new_members)
{
	htm_begin();
	look_two_deep();
	htm_commit();
	EXPECT_EQ(granted(TEAM), strtol(run_process(count_members).output, NULL, 10));
}

TEST_HARNESS_MAIN

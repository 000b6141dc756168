// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The high-level interface: Table 1 of the Fractal paper. */
#include <limits.h>

#include "lib/fractal.h"

/* Enough for a range to be unrolled in several parts. */
#define FIRST (-5)
#define LAST 70
#define COUNT (LAST - FIRST)

static struct line visits[COUNT], result, visits_seen, next = { FIRST };
static struct trail trail;

static void visit(long i, void *arg)
{
	((struct line *)arg)[i - FIRST].value++;
}

static void visit_in_order(long i, void *arg)
{
	if (next.value == i) {
		next.value++;
		visit(i, arg);
	}
}

static long visited_once(const struct line *lines)
{
	long count = 0;

	for (int i = 0; i < COUNT; i++)
		count += lines[i].value == 1;
	return count;
}

static void conclude(long value, void *arg)
{
	result.value = value;
	visits_seen.value = visited_once(arg);
	mark(&trail, 't');
}

TASK(follow)
{
	mark(&trail, visited_once(visits) == (long)arg ? '>' : '?');
}

/* The task after the unit must find @visited iterations done. */
static void run_unit(struct __test_metadata *_metadata, htm_task_fn *fn, long visited,
		     const char *expected)
{
	enqueue(fn, 10);
	must(htm_enqueue(HTM_HERE, follow, 10 + COUNT + 1, (void *)visited));
	ASSERT_EQ(0, htm_run_tasks(HTM_ORDERED32));
	EXPECT_EQ(0, peek(WRONG_LINE));
	EXPECT_STREQ(expected, trail.text);
	if (strchr(expected, 't'))
		EXPECT_EQ(visited, visits_seen.value);
	EXPECT_GT(htm_counter("commits"), visited);
	EXPECT_EQ(0, htm_counter("irrevocable"));
}

TASK(forall)
{
	must(htm_forall(FIRST, LAST, visit, NULL, visits));
}

TEST(forall_runs_each_iteration_once)
{
	run_unit(_metadata, forall, COUNT, ">");
}

TASK(forall_then)
{
	result.value = -1;
	must(htm_forall(FIRST, LAST, visit, conclude, visits));
}

TEST(forall_ends_with_its_continuation)
{
	run_unit(_metadata, forall_then, COUNT, "t>");
	EXPECT_EQ(0, result.value);
}

TASK(forall_ordered)
{
	must(htm_forall_ordered(FIRST, LAST, visit_in_order, conclude, visits));
}

TEST(forall_ordered_keeps_the_order)
{
	run_unit(_metadata, forall_ordered, COUNT, "t>");
}

static void visit_row(long row, void *arg)
{
	must(htm_forall_ordered(FIRST + 15 * row, FIRST + 15 * (row + 1), visit_in_order, NULL,
				arg));
}

TASK(nest_loops)
{
	must(htm_forall_ordered(0, COUNT / 15, visit_row, conclude, visits));
}

TEST(loops_nest)
{
	run_unit(_metadata, nest_loops, COUNT, "t>");
	EXPECT_EQ(3, htm_counter("max_depth"));
}

static long visit_and_return(long i, void *arg)
{
	visit(i, arg);
	return i;
}

static long add(long so_far, long value)
{
	return so_far + value;
}

static long append(long so_far, long value)
{
	return (so_far * 31 + value) % 1000003;
}

TASK(reduce)
{
	must(htm_forall_reduce(FIRST, LAST, visit_and_return,
			       (struct htm_reduction){ 1000, add, conclude }, visits));
}

TEST(forall_reduce_combines_each_value_once)
{
	run_unit(_metadata, reduce, COUNT, "t>");
	EXPECT_EQ(1000 + COUNT * (FIRST + LAST - 1) / 2, result.value);
}

TASK(reduce_in_order)
{
	must(htm_forall_reduce_ordered(FIRST, LAST, visit_and_return,
				       (struct htm_reduction){ 1000, append, conclude }, visits));
}

TEST(forall_reduce_ordered_combines_in_order)
{
	long expected = 1000;

	for (long i = FIRST; i < LAST; i++)
		expected = append(expected, i);
	run_unit(_metadata, reduce_in_order, COUNT, "t>");
	EXPECT_EQ(expected, result.value);
}

TASK(reduce_nothing)
{
	must(htm_forall_reduce(LONG_MAX, LONG_MIN, visit_and_return,
			       (struct htm_reduction){ 1000, add, conclude }, visits));
}

TEST(empty_range_still_concludes)
{
	run_unit(_metadata, reduce_nothing, 0, "t>");
	EXPECT_EQ(1000, result.value);
}

static void first_block(void *arg)
{
	visit(1, arg);
}

static void second_block(void *arg)
{
	visit(2, arg);
}

TASK(parallel)
{
	htm_block_fn *blocks[] = { first_block, second_block };

	must(htm_parallel(blocks, 2, conclude, visits));
	memset(opaque(blocks), 0, sizeof(blocks));
}

TEST(parallel_runs_each_block_once)
{
	run_unit(_metadata, parallel, 2, "t>");
}

static long three(void *arg)
{
	return visit_and_return(3, arg);
}

static long forty(void *arg)
{
	return visit_and_return(40, arg);
}

TASK(parallel_reduce)
{
	long (*const blocks[])(void *arg) = { three, forty };

	must(htm_parallel_reduce(blocks, 2, (struct htm_reduction){ 500, add, conclude }, visits));
}

TEST(parallel_reduce_combines_the_blocks)
{
	run_unit(_metadata, parallel_reduce, 2, "t>");
	EXPECT_EQ(543, result.value);
}

static void visit_at_12(long i, void *arg)
{
	expect_result(12, htm_timestamp(HTM_HERE));
	visit(i, arg);
}

TASK(enqueue_all)
{
	must(htm_enqueue_all(HTM_HERE, FIRST, LAST, visit_at_12, 12, visits));
}

TEST(enqueue_all_uses_one_timestamp)
{
	run_unit(_metadata, enqueue_all, COUNT, ">");
}

static void visit_from_11(long i, void *arg)
{
	expect_result(11 + i - FIRST, (long)htm_timestamp(HTM_HERE));
	visit_in_order(i, arg);
}

TASK(nothing)
{
}

TEST(enqueue_all_ordered_counts_up_from_its_timestamp)
{
	ASSERT_EQ(0, htm_enqueue_all_ordered(HTM_HERE, FIRST, LAST, visit_from_11, 11, visits));
	run_unit(_metadata, nothing, COUNT, ">");
}

TASK(rest)
{
	conclude(*(long *)arg + timestamp, visits);
}

TASK(continue_after_a_loop)
{
	must(htm_continue(rest, &(long){ 32 }, sizeof(long)));
	forall(0, NULL);
}

TEST(rest_of_a_task_follows_its_subdomain)
{
	run_unit(_metadata, continue_after_a_loop, COUNT, "t>");
	EXPECT_EQ(42, result.value);
}

TASK(return_to_the_caller)
{
	must(htm_resume(HTM_SUPER, conclude, 42, visits));
}

TASK(call_with_a_continuation)
{
	must(htm_subdomain(HTM_ORDERED32));
	must(htm_enqueue(HTM_SUB, return_to_the_caller, 0, NULL));
	must(htm_enqueue_all(HTM_SUB, FIRST, LAST, visit, 1000, visits));
}

TEST(resumed_caller_follows_the_whole_unit)
{
	run_unit(_metadata, call_with_a_continuation, COUNT, "t>");
	EXPECT_EQ(42, result.value);
}

static void fail_every_loop(int error)
{
	const struct htm_reduction sum = { 0, add, conclude };
	htm_block_fn *const blocks[] = { first_block };
	long (*const reducing_blocks[])(void *arg) = { three };

	expect_result(error, htm_forall(FIRST, LAST, visit, conclude, visits));
	expect_result(error, htm_forall_ordered(FIRST, LAST, visit, conclude, visits));
	expect_result(error, htm_forall_reduce(FIRST, LAST, visit_and_return, sum, visits));
	expect_result(error, htm_forall_reduce_ordered(FIRST, LAST, visit_and_return, sum, visits));
	expect_result(error, htm_parallel(blocks, 1, conclude, visits));
	expect_result(error, htm_parallel_reduce(reducing_blocks, 1, sum, visits));
}

TASK(loop_twice)
{
	forall(0, NULL);
	fail_every_loop(-EEXIST);
}

TEST(loops_need_a_task_with_no_subdomain)
{
	fail_every_loop(-EPERM);
	run_unit(_metadata, loop_twice, COUNT, ">");
}

TASK(pass_nonsense)
{
	const struct htm_reduction no_combine = { 0, NULL, conclude }, no_then = { 0, add, NULL };
	htm_block_fn *const blocks[] = { first_block, NULL };
	char bytes[HTM_MAX_ARGS_SIZE + 1] = "";

	expect_result(-EINVAL, htm_forall(0, 1, NULL, conclude, visits));
	expect_result(-EINVAL, htm_forall_reduce(0, 1, visit_and_return, no_combine, visits));
	expect_result(-EINVAL, htm_forall_reduce_ordered(0, 1, visit_and_return, no_then, visits));
	expect_result(-EINVAL, htm_parallel(blocks, 2, conclude, visits));
	expect_result(-EINVAL, htm_parallel_reduce(NULL, 1, no_then, visits));
	expect_result(-EINVAL, htm_enqueue_all(HTM_HERE, 0, 1, NULL, 10, visits));
	expect_result(-ERANGE, htm_enqueue_all(HTM_HERE, 0, 1, visit, 9, visits));
	expect_result(-ENOENT, htm_enqueue_all(HTM_SUB, 0, 1, visit, 10, visits));
	expect_result(-EOVERFLOW,
		      htm_enqueue_all_ordered(HTM_HERE, 0, 2, visit, UINT32_MAX, visits));
	expect_result(-EOVERFLOW,
		      htm_enqueue_all_ordered(HTM_HERE, LONG_MIN, LONG_MAX, visit, 10, visits));
	expect_result(-E2BIG, htm_continue(rest, bytes, sizeof(bytes)));
	expect_result(-EINVAL, htm_resume(HTM_HERE, NULL, 0, visits));
	expect_result(-ENOENT, htm_resume(HTM_SUPER, conclude, 0, visits));
	forall(0, NULL);
}

TEST(refused_call_enqueues_nothing_and_leaves_the_subdomain_free)
{
	run_unit(_metadata, pass_nonsense, COUNT, ">");
}

TEST(range_that_ends_beyond_the_root_keeps_its_tasks)
{
	ASSERT_EQ(0, htm_enqueue_all_ordered(HTM_HERE, FIRST, LAST, visit_in_order,
					     UINT32_MAX - COUNT + 2, visits));
	EXPECT_EQ(-EOVERFLOW, htm_run_tasks(HTM_ORDERED32));
	EXPECT_EQ(0, htm_run_tasks(HTM_ORDERED64));
	EXPECT_EQ(COUNT, visited_once(visits));
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Taking things back: cancels, restarts, transactions in tasks, and the heap. */
#include <pthread.h>

#include "lib/fractal.h"

#define BLOCK_BYTES 256
#define ALLOCATIONS 64

enum {
	STARTS,
	STORED,
	REUSED,
	FIRST_ADDRESS = POINT_ARRAY, /* one for each allocation */
};

static struct line x, y, block, reused;
static struct trail trail;

TASK(sign)
{
	mark(&trail, (long)arg);
}

static void enqueue_letter(enum htm_where where, uint64_t timestamp, long letter)
{
	must(htm_enqueue(where, sign, timestamp, (void *)letter));
}

TASK(cancel)
{
	x.value++;
	enqueue_letter(HTM_HERE, timestamp, 'x');
	must(htm_subdomain(HTM_UNORDERED));
	enqueue_letter(HTM_SUB, 0, 'y');
	htm_cancel();
}

TEST(cancel_drops_the_task_and_its_children)
{
	enqueue_letter(HTM_HERE, 0, 'a');
	enqueue(cancel, 1);
	enqueue_letter(HTM_HERE, 2, 'b');
	must(htm_run_tasks(HTM_ORDERED32));
	EXPECT_EQ(0, x.value);
	EXPECT_STREQ("ab", trail.text);
	EXPECT_EQ(2, htm_counter("commits"));
	EXPECT_GT(htm_counter("aborts_cancel"), 0);
}

TASK(cancel_alone_in_a_subdomain)
{
	must(htm_subdomain(HTM_ORDERED64));
	must(htm_enqueue(HTM_SUB, cancel, 0, NULL));
	mark(&trail, 'a');
}

TEST(cancel_spares_the_creator)
{
	enqueue(cancel_alone_in_a_subdomain, 0);
	enqueue_letter(HTM_HERE, 1, 'b');
	must(htm_run_tasks(HTM_ORDERED64));
	EXPECT_STREQ("ab", trail.text);
	EXPECT_EQ(2, htm_counter("commits"));
}

TASK(restart_three_times)
{
	long *copy = arg;

	x.value += (*copy)++;
	must(htm_subdomain(HTM_UNORDERED));
	enqueue_letter(HTM_SUB, 0, 'a');
	if (pass(STARTS) <= 3)
		htm_restart();
}

TEST(restart_undoes_stores_children_and_the_argument)
{
	must(htm_enqueue_copy(HTM_HERE, restart_three_times, 0, &(long){ 7 }, sizeof(long),
			      HTM_NO_HINT));
	must(htm_run_tasks(HTM_UNORDERED));
	EXPECT_EQ(7, x.value);
	EXPECT_STREQ("a", trail.text);
	EXPECT_EQ(3, htm_counter("aborts_restart"));
}

TASK(wait_for_x)
{
	if (!x.value)
		htm_restart();
	y.value++;
}

TASK(wait_for_x_in_a_transaction)
{
	htm_begin();
	wait_for_x(0, NULL);
	htm_commit();
}

TASK(set_x)
{
	x.value = 1;
}

/* There are more waiters than the queues hold. */
static void expect_waiters_to_yield(struct __test_metadata *_metadata, htm_task_fn *waiter)
{
	long waiters = option_number("workers") * option_number("task-queue") + 8;

	for (long i = 0; i < waiters; i++)
		enqueue(waiter, 0);
	enqueue(set_x, 0);
	must(htm_run_tasks(HTM_UNORDERED));
	EXPECT_EQ(waiters, y.value);
	EXPECT_GT(htm_counter("aborts_restart"), 0);
}

TEST(restart_lets_the_awaited_task_run)
{
	expect_waiters_to_yield(_metadata, wait_for_x);
}

TEST(restart_of_a_nested_transaction_lets_the_awaited_task_run)
{
	expect_waiters_to_yield(_metadata, wait_for_x_in_a_transaction);
}

TASK(nest)
{
	enqueue_letter(HTM_HERE, 1, 'c');
	if (htm_begin() == HTM_STARTED) {
		x.value = 1;
		must(htm_subdomain(HTM_UNORDERED));
		enqueue_letter(HTM_SUB, 0, 'x');
		htm_begin();
		enqueue_letter(HTM_HERE, 2, 'y');
		htm_commit();
		htm_cancel();
	}
	htm_begin();
	y.value = htm_depth();
	must(htm_subdomain(HTM_ORDERED32));
	enqueue_letter(HTM_SUB, 5, 'b');
	if (pass(STARTS) == 1)
		htm_restart();
	htm_commit();
	if (htm_begin() == HTM_STARTED) {
		enqueue_letter(HTM_SUB, 4, 'z');
		htm_cancel();
	}
	enqueue_letter(HTM_SUB, 3, 'a');
}

TEST(nested_transaction_takes_back_its_enqueues_and_subdomain)
{
	run_in_order(nest);
	EXPECT_STREQ("abc", trail.text);
	EXPECT_EQ(0, x.value);
	EXPECT_EQ(2, y.value);
	EXPECT_EQ(2, htm_counter("aborts_cancel"));
	EXPECT_EQ(1, htm_counter("aborts_restart"));
}

TASK(set_x_late)
{
	await_count("out_of_order", 1);
	x.value = 1;
}

TASK(cancel_if_x_is_zero)
{
	if (htm_begin() == HTM_CANCELLED)
		return;
	if (!x.value)
		htm_cancel();
	y.value = 1;
	htm_commit();
}

TEST(cancelled_transaction_leaves_its_reads_to_the_task)
{
	NEED_TWO_WORKERS();
	run_in_order(set_x_late, cancel_if_x_is_zero);
	EXPECT_EQ(1, y.value);
	EXPECT_GE(htm_counter("aborts_conflict"), 1);
}

TASK(turn_irrevocable_in_a_transaction)
{
	htm_begin();
	htm_become_irrevocable();
	htm_commit();
	x.value += htm_is_irrevocable();
	if (htm_begin() == HTM_STARTED) {
		enqueue_letter(HTM_HERE, timestamp, 'x');
		x.value += 100;
		htm_cancel();
	}
	enqueue_letter(HTM_HERE, timestamp, 'a');
}

TEST(irrevocable_task_can_still_cancel_a_transaction)
{
	run_in_order(turn_irrevocable_in_a_transaction, turn_irrevocable_in_a_transaction);
	EXPECT_EQ(2, x.value);
	EXPECT_STREQ("aa", trail.text);
	EXPECT_EQ(2, htm_counter("irrevocable"));
	/* The token has come back. */
	htm_begin();
	htm_commit();
}

static void enqueue_from_a_body(long i, void *caller)
{
	x.value += pthread_equal(pthread_self(), (pthread_t)caller);
	enqueue_letter(HTM_HERE, 10 - i, 'd' - i);
}

TASK(loop_in_parallel)
{
	must(htm_parallel_for(0, 4, enqueue_from_a_body, (void *)pthread_self()));
}

TEST(parallel_for_stays_in_the_task)
{
	run_in_order(loop_in_parallel);
	EXPECT_EQ(4, x.value);
	EXPECT_STREQ("abcd", trail.text);
	EXPECT_EQ(1, htm_counter("unspawned"));
}

/* A block that is never freed has an address that never comes again. */
static int count_addresses(void)
{
	int distinct = 0;

	for (int i = 0, j; i < ALLOCATIONS; i++) {
		for (j = 0; peek(FIRST_ADDRESS + j) != peek(FIRST_ADDRESS + i); j++)
			;
		distinct += j == i;
	}
	return distinct;
}

TASK(allocate_and_restart)
{
	long attempt = pass(STARTS) - 1;

	block.value = (long)malloc(BLOCK_BYTES);
	note(FIRST_ADDRESS + attempt, block.value);
	if (attempt + 1 < ALLOCATIONS)
		htm_restart();
}

TEST(abort_frees_what_the_task_allocated)
{
	run_in_order(allocate_and_restart);
	EXPECT_LT(count_addresses(), ALLOCATIONS / 2);
	EXPECT_EQ(ALLOCATIONS - 1, htm_counter("aborts_restart"));
}

TASK(replace_the_block)
{
	free((void *)block.value);
	block.value = (long)malloc(BLOCK_BYTES);
	note(FIRST_ADDRESS + timestamp, block.value);
	if (timestamp + 1 < ALLOCATIONS)
		enqueue(replace_the_block, timestamp + 1);
}

TEST(commit_frees_what_the_task_freed)
{
	run_in_order(replace_the_block);
	EXPECT_LT(count_addresses(), ALLOCATIONS / 2);
	EXPECT_EQ(ALLOCATIONS, htm_counter("commits"));
}

static void make_block(void)
{
	block.value = (long)malloc(BLOCK_BYTES);
	memset((void *)block.value, 'b', BLOCK_BYTES);
}

TASK(free_if_x_is_zero)
{
	if (!x.value)
		free((void *)block.value);
}

TEST(aborted_free_is_not_made)
{
	NEED_TWO_WORKERS();
	make_block();
	run_in_order(set_x_late, free_if_x_is_zero);
	for (int i = 0; i < BLOCK_BYTES; i++)
		ASSERT_EQ('b', ((char *)block.value)[i]);
	EXPECT_NE(block.value, (long)malloc(BLOCK_BYTES));
	EXPECT_GE(htm_counter("aborts_conflict"), 1);
}

TASK(reuse)
{
	reused.value = (long)calloc(1, BLOCK_BYTES);
	pass(REUSED);
}

TASK(free_the_block_late)
{
	await(STORED, 1);
	free((void *)block.value);
	block.value = 0;
	enqueue(reuse, timestamp);
}

TASK(store_and_stall)
{
	WRITE_ONCE(((char *)arg)[BLOCK_BYTES / 2], 's');
	pass(STORED);
	stall_until(REUSED, 1);
}

/* It stores nothing, so the task that dooms it has no undo to wait for. */
TASK(hand_the_block_on)
{
	if (block.value)
		must(htm_enqueue(HTM_HERE, store_and_stall, timestamp, (void *)block.value));
}

TEST(undo_does_not_reach_a_block_that_was_freed)
{
	NEED_TWO_WORKERS();
	make_block();
	run_in_order(free_the_block_late, hand_the_block_on);
	EXPECT_EQ(0, ((char *)reused.value)[BLOCK_BYTES / 2]);
	EXPECT_EQ(1, htm_counter("aborts_ancestor"));
}

TEST_HARNESS_MAIN

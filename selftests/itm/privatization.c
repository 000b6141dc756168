// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A node that a commit has unlinked is free of other transactions' stores in place. */
#include "itmtest.h"

enum {
	ATTEMPTS,
	HELD,
	DONE,
	SEEN,
	WRITTEN
};

struct line *head;
bool always = true;

static __safe long load(const long *word)
{
	/* Or GCC would find the function pure, and call it only once. */
	peek(DONE);
	return *word;
}

static void update_node(void)
{
	__transaction_atomic
	{
		first_attempt(ATTEMPTS, DONE);
		if (head) {
			head->value = 1;
			pass(HELD);
			/* Gives the other thread time to go ahead of the rollback, if it wrongly can. */
			stall_until(DONE, 1);
			while (load(&head->value))
				yield_unseen();
		}
	}
}

static void privatize_node(void)
{
	struct line *node;

	await(HELD, 1);
	__transaction_atomic
	{
		node = head;
		head = NULL;
	}
	note(SEEN, READ_ONCE(node->value));
	WRITE_ONCE(node->value, 7);
	pass(DONE);
}

TEST(privatized_node_is_safe_outside_transactions)
{
	struct line *node = head = unguarded_pages(PAGE_BYTES);

	start_counting();
	run_pair(update_node, privatize_node);
	EXPECT_EQ(0, peek(SEEN));
	EXPECT_EQ(7, node->value);
	EXPECT_EQ(1, counted("conflict_aborts"));
}

/* Unlike a block's, this transaction's stores may be buffered. */
static void privatize_with_barriers(void)
{
	struct line *node;

	await(HELD, 1);
	node = READ_ONCE(head);
	htm_begin_barriers();
	htm_store(&head, NULL);
	htm_commit();
	note(SEEN, READ_ONCE(node->value));
	pass(DONE);
}

TEST(barriers_privatize_only_after_a_block_is_undone)
{
	head = unguarded_pages(PAGE_BYTES);
	run_pair(update_node, privatize_with_barriers);
	EXPECT_EQ(0, peek(SEEN));
}

#define LONG_LOG 100000

/* The oldest record is undone last. */
static void update_node_and_cancel_slowly(void)
{
	long count = scaled(LONG_LOG);
	struct line *padding = unguarded_pages(count * sizeof(*padding));

	__transaction_atomic
	{
		first_attempt(ATTEMPTS, DONE);
		if (head) {
			head->value = 1;
			for (long i = 0; i < count; i++)
				padding[i].value = 1;
			pass(HELD);
			linger_until(DONE, 1);
			if (always)
				__transaction_cancel;
		}
	}
}

TEST(barriers_privatize_only_after_a_cancelled_block_is_undone)
{
	head = unguarded_pages(PAGE_BYTES);
	run_pair(update_node_and_cancel_slowly, privatize_with_barriers);
	EXPECT_EQ(0, peek(SEEN));
}

/* Even a policy that buffers stores makes this one in place. */
static void update_node_on_own_stack(void)
{
	struct line node = { 0 };

	head = &node;
	htm_begin_barriers();
	first_attempt(ATTEMPTS, DONE);
	if (htm_load(&head)) {
		htm_store(&node.value, 1);
		pass(HELD);
		stall_until(DONE, 1);
		while (htm_load(&head))
			yield_unseen();
	}
	htm_commit();
	await(DONE, 1);
}

TEST(node_on_a_stack_is_privatized_only_after_it_is_restored)
{
	run_pair(update_node_on_own_stack, privatize_with_barriers);
	EXPECT_EQ(0, peek(SEEN));
}

struct {
	struct line *head;
	long length;
} list __attribute__((aligned(LINE_BYTES)));

static void update_node_of_a_forwarded_list(void)
{
	struct line node = { 0 };

	WRITE_ONCE(list.head, &node);
	pass(WRITTEN);
	await(WRITTEN, 2);
	htm_begin();
	first_attempt(ATTEMPTS, DONE);
	if (READ_ONCE(list.head)) {
		WRITE_ONCE(node.value, 1);
		pass(HELD);
		stall_until(DONE, 1);
	}
	htm_commit();
	await(DONE, 1);
}

/* The second store to the line makes no request, and so never meets the reader. */
static void privatize_a_line_already_held(void)
{
	struct line *node;

	await(WRITTEN, 1);
	node = READ_ONCE(list.head);
	htm_begin();
	WRITE_ONCE(list.length, 1);
	pass(WRITTEN);
	await(HELD, 1);
	WRITE_ONCE(list.head, NULL);
	htm_commit();
	note(SEEN, READ_ONCE(node->value));
	pass(DONE);
}

TEST(node_is_privatized_only_after_a_cascade_is_undone)
{
	if (!data_is_forwarded())
		SKIP(return, "needs forwarding");
	start_counting();
	run_pair(update_node_of_a_forwarded_list, privatize_a_line_already_held);
	EXPECT_EQ(0, peek(SEEN));
	EXPECT_EQ(1, counted("aborts_cascade"));
}

TEST_HARNESS_MAIN

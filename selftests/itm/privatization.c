// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A node that a commit has unlinked is free of other transactions' stores in place. */
#include "itmtest.h"

enum {
	ATTEMPTS,
	HELD,
	DONE,
	SEEN,
	WRITTEN,
	STARTED,
	CURSOR_ATTEMPTS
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

struct line *cursor __attribute__((aligned(LINE_BYTES)));

/* With strong isolation, the owner's plain read of the node waits for this thread's rollback. */
static void block_until_done(void *arg __attribute__((unused)))
{
	if (strongly_isolated())
		stall_until(DONE, 1);
	else
		await(DONE, 1);
}

/*
 * It never touches the head, and reaches the node only by a store that does not commit. The writer's
 * abort must not wait for it, even though it has a store to undo.
 */
static void update_node_at_the_cursor(void)
{
	struct line local = { 0 }, *node;

	WRITE_ONCE(list.head, unguarded_pages(PAGE_BYTES));
	pass(WRITTEN);
	await(WRITTEN, 2);
	htm_begin();
	first_attempt(ATTEMPTS, DONE);
	node = READ_ONCE(cursor);
	if (node) {
		WRITE_ONCE(node->value, 1);
		WRITE_ONCE(local.value, 1);
		pass(HELD);
		htm_escape(block_until_done, NULL);
	}
	htm_commit();
}

static void move_cursor_and_cancel(void)
{
	await(WRITTEN, 1);
	if (htm_begin() != HTM_CANCELLED) {
		WRITE_ONCE(cursor, READ_ONCE(list.head));
		pass(WRITTEN);
		await(HELD, 1);
		htm_cancel();
	}
	note(SEEN, READ_ONCE(list.head->value));
	pass(DONE);
}

TEST(node_stays_private_if_its_publication_is_cancelled)
{
	if (!data_is_forwarded())
		SKIP(return, "needs forwarding");
	start_counting();
	run_pair(update_node_at_the_cursor, move_cursor_and_cancel);
	EXPECT_EQ(0, peek(SEEN));
	EXPECT_EQ(1, counted("aborts_cascade"));
}

/* It is slow to notice that it is beaten, and so to abort its reader. */
static void move_cursor_to_the_head(void)
{
	await(STARTED, 1);
	htm_begin();
	first_attempt(CURSOR_ATTEMPTS, DONE);
	WRITE_ONCE(cursor, READ_ONCE(list.head));
	pass(WRITTEN);
	await(HELD, 1);
	stall_until(DONE, 1);
	await(DONE, 1);
	htm_commit();
}

/* It goes before the cursor's writer, so its store to the head closes a cycle. */
static void privatize_a_node_with_no_cursor(void)
{
	struct line *node;

	await(WRITTEN, 1);
	htm_begin();
	node = READ_ONCE(cursor) ? NULL : READ_ONCE(list.head);
	pass(STARTED);
	await(HELD, 1);
	WRITE_ONCE(list.head, NULL);
	htm_commit();
	note(SEEN, READ_ONCE(node->value));
	pass(DONE);
}

TEST(privatized_node_is_safe_from_a_beaten_rivals_readers)
{
	if (!data_is_forwarded())
		SKIP(return, "needs forwarding");
	start_counting();
	run_trio(update_node_at_the_cursor, move_cursor_to_the_head,
		 privatize_a_node_with_no_cursor);
	EXPECT_EQ(0, peek(SEEN));
	EXPECT_EQ(1, counted("aborts_cycle"));
	/* With strong isolation, the owner's read aborts the reader if the cascade is late. */
	EXPECT_EQ(1, counted("aborts_cascade") + counted("aborts_plain"));
}

TEST_HARNESS_MAIN

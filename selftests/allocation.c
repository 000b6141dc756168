// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* malloc() and free() inside transactions, and privatization. */
#include <dlfcn.h>

#include "lib/test.h"

#define SIZE 200
#define REUSED_SIZE (16 << 10)
#define MAX_BLOCKS 4096

enum {
	ATTEMPTS,
	BLOCK,
	UPDATING,
	PRIVATIZED,
	SEEN
};

static struct line head;

static char *filled_block(void)
{
	return memset(malloc(SIZE), 'k', SIZE);
}

static bool is_filled(const char *block, char byte, size_t size)
{
	return block[0] == byte && !memcmp(block, block + 1, size - 1);
}

/* False if the block was damaged, or if the allocator hands it out again. */
static bool still_allocated(const char *block)
{
	char *others[64];
	bool reused = false;

	for (size_t i = 0; i < ARRAY_SIZE(others); i++) {
		others[i] = memset(malloc(SIZE), 'o', SIZE);
		reused |= others[i] == block;
	}
	for (size_t i = 0; i < ARRAY_SIZE(others); i++)
		free(others[i]);
	return !reused && is_filled(block, 'k', SIZE);
}

/* @cycle allocates a block, notes it at BLOCK, and should give it back. */
static bool blocks_come_back(void (*cycle)(void))
{
	long seen[MAX_BLOCKS];

	for (int i = 0; i < MAX_BLOCKS; i++) {
		cycle();
		seen[i] = peek(BLOCK);
		for (int j = 0; j < i; j++)
			if (seen[j] == seen[i])
				return true;
	}
	return false;
}

TEST(malloc_survives_a_commit)
{
	char *block;

	start_counting();
	htm_begin();
	block = filled_block();
	htm_commit();
	EXPECT_TRUE(still_allocated(block));
	EXPECT_EQ(0, counted("irrevocable"));
	free(block);
}

static void malloc_and_cancel(void)
{
	if (htm_begin() == HTM_STARTED) {
		note(BLOCK, (long)malloc(REUSED_SIZE));
		htm_cancel();
	}
}

TEST(cancel_undoes_malloc)
{
	EXPECT_TRUE(blocks_come_back(malloc_and_cancel));
}

static void malloc_in_child(void)
{
	htm_begin();
	note(BLOCK, (long)malloc(REUSED_SIZE));
	htm_commit();
}

static void malloc_in_child_and_cancel(void)
{
	if (htm_begin() == HTM_STARTED) {
		run_on_worker(malloc_in_child);
		htm_cancel();
	}
}

TEST(cancel_undoes_the_malloc_of_a_committed_child)
{
	EXPECT_TRUE(blocks_come_back(malloc_in_child_and_cancel));
}

static void free_and_commit(void)
{
	void *block = malloc(REUSED_SIZE);

	note(BLOCK, (long)block);
	htm_begin();
	free(block);
	htm_commit();
}

TEST(commit_carries_out_free)
{
	start_counting();
	EXPECT_TRUE(blocks_come_back(free_and_commit));
	EXPECT_EQ(0, counted("irrevocable"));
}

TEST(cancel_undoes_free)
{
	char *block = filled_block();

	if (htm_begin() == HTM_STARTED) {
		free(opaque(block));
		htm_cancel();
	}
	EXPECT_TRUE(still_allocated(block));
	free(block);
}

TEST(free_waits_for_the_top_level_commit)
{
	char *block = filled_block();

	start_counting();
	if (htm_begin() == HTM_STARTED) {
		htm_begin();
		free(opaque(block));
		htm_commit();
		note(BLOCK, (long)malloc(SIZE));
		htm_cancel();
	}
	EXPECT_NE((long)block, peek(BLOCK));
	EXPECT_TRUE(still_allocated(block));
	EXPECT_EQ(1, counted("nested_commits"));
	free(block);
}

TEST(cancel_does_not_free_a_block_twice)
{
	char *block;

	if (htm_begin() == HTM_STARTED) {
		free(filled_block());
		htm_cancel();
	}
	block = filled_block();
	EXPECT_TRUE(still_allocated(block));
	free(block);
}

TEST(cancel_undoes_realloc)
{
	char *block = filled_block();

	if (htm_begin() == HTM_STARTED) {
		char *grown = realloc(opaque(block), 50 * SIZE);

		grown[0] = 'g';
		note(BLOCK, (long)grown);
		htm_cancel();
	}
	EXPECT_TRUE(still_allocated(block));
	free(block);
}

TEST(realloc_copies_uncommitted_stores)
{
	char *block = filled_block(), *grown;

	start_counting();
	htm_begin();
	memset(block, 'n', SIZE);
	grown = realloc(block, 50 * SIZE);
	htm_commit();
	EXPECT_TRUE(is_filled(grown, 'n', SIZE));
	EXPECT_EQ(0, counted("irrevocable"));
	free(grown);
}

TEST(calloc_clears_a_used_block)
{
	char *block;

	free(filled_block());
	start_counting();
	htm_begin();
	block = calloc(1, SIZE);
	note(SEEN, is_filled(block, 0, SIZE));
	htm_commit();
	EXPECT_TRUE(peek(SEEN));
	EXPECT_TRUE(is_filled(block, 0, SIZE));
	EXPECT_EQ(0, counted("irrevocable"));
	free(block);
}

static void update_node(void)
{
	struct line *node;

	htm_begin();
	first_attempt(ATTEMPTS, PRIVATIZED);
	node = (struct line *)head.value;
	if (node) {
		node->value = 1;
		pass(UPDATING);
		/* Gives the other thread time to go ahead of the rollback, if it wrongly can. */
		stall_until(PRIVATIZED, 1);
		await_abort();
	}
	htm_commit();
}

static void privatize_node(void)
{
	struct line *node;

	await(UPDATING, 1);
	htm_begin();
	node = (struct line *)head.value;
	head.value = 0;
	htm_commit();
	note(SEEN, node->value);
	node->value = 7;
	pass(PRIVATIZED);
}

TEST(privatized_node_is_safe_outside_transactions)
{
	struct line *node = heap_pages(sizeof(*node));

	head.value = (long)node;
	start_counting();
	run_pair(update_node, privatize_node);
	EXPECT_EQ(0, peek(SEEN));
	EXPECT_EQ(7, node->value);
	EXPECT_EQ(1, counted("aborts_conflict"));
}

static void protect_page(void *protection)
{
	mprotect((void *)(peek(BLOCK) & -PAGE_BYTES), PAGE_BYTES, (int)(long)protection);
}

/* A doomed realloc() may find its block unmapped. Here one page goes, for the first attempt. */
TEST(fault_in_reallocs_copy_only_aborts_the_transaction)
{
	size_t size = 8 * PAGE_BYTES;
	char *block;

	if (under_trap() || strongly_isolated())
		SKIP(return, "the guarded heap is never unmapped");
	block = memset(malloc(size), 'k', size);
	note(BLOCK, (long)block + size / 2);
	start_counting();
	htm_begin();
	htm_escape(protect_page, (void *)(long)(pass(ATTEMPTS) > 1 ? PROT_READ | PROT_WRITE : 0));
	block = realloc(block, 2 * size);
	htm_commit();
	EXPECT_TRUE(is_filled(block, 'k', size));
	EXPECT_EQ(2, peek(ATTEMPTS));
	EXPECT_EQ(1, counted("aborts_signal"));
	EXPECT_EQ(1, counted("commits"));
	free(block);
}

static void htm_malloc_and_cancel(void)
{
	if (htm_begin_barriers() == HTM_STARTED) {
		note(BLOCK, (long)htm_malloc(REUSED_SIZE));
		htm_cancel();
	}
}

TEST(barrier_cancel_undoes_htm_malloc)
{
	EXPECT_TRUE(blocks_come_back(htm_malloc_and_cancel));
}

TEST(barrier_commit_keeps_htm_malloc)
{
	start_counting();
	htm_begin_barriers();
	note(BLOCK, (long)memset(htm_malloc(SIZE), 'k', SIZE));
	htm_commit();
	EXPECT_TRUE(still_allocated((char *)peek(BLOCK)));
	EXPECT_EQ(0, counted("irrevocable"));
}

TEST(barrier_cancel_keeps_plain_malloc)
{
	start_counting();
	if (htm_begin_barriers() == HTM_STARTED) {
		note(BLOCK, (long)malloc(SIZE));
		htm_cancel();
	}
	EXPECT_TRUE(still_allocated(memset((char *)peek(BLOCK), 'k', SIZE)));
	EXPECT_EQ(1, counted("aborts_cancel"));
}

static void htm_free_and_commit(void)
{
	note(BLOCK, (long)malloc(REUSED_SIZE));
	htm_begin_barriers();
	htm_free((void *)peek(BLOCK));
	htm_commit();
}

TEST(barrier_commit_carries_out_htm_free)
{
	start_counting();
	EXPECT_TRUE(blocks_come_back(htm_free_and_commit));
	EXPECT_EQ(0, counted("irrevocable"));
}

TEST(barrier_cancel_undoes_htm_free)
{
	note(BLOCK, (long)filled_block());
	start_counting();
	if (htm_begin_barriers() == HTM_STARTED) {
		htm_free((void *)peek(BLOCK));
		htm_cancel();
	}
	EXPECT_TRUE(still_allocated((char *)peek(BLOCK)));
	EXPECT_EQ(1, counted("aborts_cancel"));
}

/* jemalloc, which the library loads, has its own. */
TEST(operator_new_of_a_cxx_library_uses_malloc)
{
	void *(*operator_new)(size_t size) = dlsym(RTLD_DEFAULT, "_Znwm");
	Dl_info info;

	ASSERT_NE(0, dladdr(operator_new, &info));
	EXPECT_NE(NULL, strstr(info.dli_fname, "libstdc++"));
	free(operator_new(SIZE));
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Allocation, commit and undo actions, and calls through pointers. */
#include <dlfcn.h>

#include "itmtest.h"

#define SIZE 200

enum {
	BLOCK,
	ORDER,
	STATE,
	SEEN
};

typedef void safe_fn(long *word) __attribute__((transaction_safe));

struct line x;
bool always = true;
long *shared;

/* Either allocator hands out the block that was freed last. */
static __noinline bool is_free(const void *block)
{
	void *next = opaque(malloc(SIZE));

	free(next);
	return next == block;
}

static __safe void allocate(bool cancel)
{
	__transaction_atomic
	{
		shared = malloc(SIZE);
		*shared = 5;
		note(BLOCK, (long)shared);
		if (cancel)
			__transaction_cancel;
	}
}

static __safe void release(bool cancel)
{
	__transaction_atomic
	{
		free(shared);
		if (cancel)
			__transaction_cancel;
	}
}

TEST(cancel_frees_what_was_allocated)
{
	allocate(true);
	EXPECT_TRUE(is_free((void *)peek(BLOCK)));
	EXPECT_EQ(NULL, shared);
}

static __noinline void release_in_a_child_and_cancel(void)
{
	__transaction_atomic
	{
		release(false);
		if (always)
			__transaction_cancel;
	}
}

TEST(free_waits_for_the_top_level_commit)
{
	start_counting();
	allocate(false);
	release(true);
	release_in_a_child_and_cancel();
	EXPECT_FALSE(is_free(shared));
	EXPECT_EQ(5, *shared);
	release(false);
	EXPECT_TRUE(is_free(shared));
	EXPECT_NEVER_ALONE();
}

size_t huge = SIZE_MAX / 2 + 2;

static __noinline void allocate_zeroed(size_t count, size_t size)
{
	__transaction_atomic
	{
		shared = calloc(count, size);
	}
}

TEST(calloc_clears_and_checks_its_size)
{
	free(opaque(memset(opaque(malloc(SIZE)), 1, SIZE)));
	allocate_zeroed(SIZE, 1);
	EXPECT_EQ(0, memcmp(shared, (char[SIZE]){ 0 }, SIZE));
	allocate_zeroed(huge, 2);
	EXPECT_EQ(NULL, shared);
}

static void append(void *digit)
{
	note(ORDER, peek(ORDER) * 10 + (long)digit);
}

/* A commit appends @digit, and an abort @digit + 5. */
static __safe void add_actions(long digit)
{
	x.value++;
	_ITM_addUserCommitAction(append, NO_TRANSACTION_ID, (void *)digit);
	_ITM_addUserUndoAction(append, (void *)(digit + 5));
}

static __safe void add_actions_in_a_child(long digit, bool cancel)
{
	__transaction_atomic
	{
		add_actions(digit);
		if (cancel)
			__transaction_cancel;
	}
}

static __noinline void add_four_actions(bool cancel)
{
	__transaction_atomic
	{
		add_actions(1);
		add_actions_in_a_child(2, true);
		add_actions_in_a_child(3, false);
		add_actions(4);
		if (cancel)
			__transaction_cancel;
	}
}

TEST(commit_actions_run_oldest_first)
{
	add_four_actions(false);
	EXPECT_EQ(7134, peek(ORDER));
}

TEST(undo_actions_run_newest_first)
{
	add_four_actions(true);
	EXPECT_EQ(7986, peek(ORDER));
}

TEST(actions_wait_for_an_enclosing_htm_commit)
{
	start_counting();
	htm_begin();
	add_four_actions(false);
	note(SEEN, peek(ORDER));
	htm_commit();
	EXPECT_EQ(7, peek(SEEN));
	EXPECT_EQ(7134, peek(ORDER));
	EXPECT_EQ(0, counted("irrevocable"));
}

static void run_a_block(void *arg __maybe_unused)
{
	note(STATE, _ITM_inTransaction());
	note(SEEN, is_free(shared));
	add_actions_in_a_child(1, false);
}

TEST(commit_action_is_outside_and_before_the_frees)
{
	allocate(false);
	start_counting();
	__transaction_atomic
	{
		free(shared);
		_ITM_addUserCommitAction(run_a_block, NO_TRANSACTION_ID, NULL);
	}
	EXPECT_EQ(OUTSIDE, peek(STATE));
	EXPECT_FALSE(peek(SEEN));
	EXPECT_TRUE(is_free(shared));
	EXPECT_EQ(1, peek(ORDER));
	EXPECT_EQ(2, counted("commits"));
}

/* More than the library's own stack holds. Under strong isolation, the load of x faults. */
static void use_much_stack(void *arg __maybe_unused)
{
	char frame[512 << 10];

	memset(opaque(frame), 1, sizeof(frame));
	note(SEEN, READ_ONCE(x.value) + *(char *)opaque(frame));
}

TEST(undo_action_sees_old_memory_from_the_programs_stack)
{
	__transaction_atomic
	{
		x.value = 10;
		__transaction_atomic
		{
			add_actions(0);
			_ITM_addUserUndoAction(use_much_stack, NULL);
			if (always)
				__transaction_cancel;
		}
	}
	EXPECT_EQ(11, peek(SEEN));
	EXPECT_EQ(5, peek(ORDER));
	EXPECT_EQ(10, x.value);
}

static __safe void increment(long *word)
{
	++*word;
}

static __noinline void increment_with_no_clone(long *word)
{
	WRITE_ONCE(*word, *word + 1);
}

static __noinline void call_and_cancel(safe_fn *fn)
{
	__transaction_atomic
	{
		fn(&x.value);
		note(SEEN, x.value);
		if (always)
			__transaction_cancel;
	}
}

static __noinline void call_relaxed(void (*fn)(long *word))
{
	__transaction_relaxed
	{
		fn(&x.value);
	}
}

TEST(safe_pointer_leads_to_the_clone)
{
	call_and_cancel(opaque(increment));
	EXPECT_EQ(1, peek(SEEN));
	EXPECT_EQ(0, x.value);
}

TEST(only_a_function_with_no_clone_is_irrevocable)
{
	start_counting();
	call_relaxed(opaque(increment));
	EXPECT_EQ(0, counted("irrevocable"));
	call_relaxed(opaque(increment_with_no_clone));
	EXPECT_EQ(1, counted("irrevocable"));
	EXPECT_EQ(2, x.value);
}

static void *load_plugin(void)
{
	return dlopen("$ORIGIN/plugin.so", RTLD_NOW);
}

TEST(plugins_clones_are_found)
{
	void *plugin = load_plugin();

	ASSERT_TRUE(plugin);
	call_and_cancel(dlsym(plugin, "add_ten"));
	EXPECT_EQ(10, peek(SEEN));
	call_and_cancel(opaque(increment));
	EXPECT_EQ(1, peek(SEEN));
	EXPECT_EQ(0, x.value);
}

static void call_an_unloaded_function(void)
{
	void *plugin = load_plugin();
	safe_fn *fn = dlsym(plugin, "add_ten");

	dlclose(plugin);
	call_and_cancel(fn);
}

TEST(unloaded_plugin_has_no_clones)
{
	expect_complaint(_metadata, call_an_unloaded_function, "has no clone");
}

static void add_an_action_outside(void)
{
	_ITM_addUserUndoAction(append, NULL);
}

TEST(action_needs_a_transaction)
{
	expect_complaint(_metadata, add_an_action_outside, "no transaction is open");
}

TEST_HARNESS_MAIN

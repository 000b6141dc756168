// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Stores stay in the cache of versions until the commit, and only the bytes written leave it. */
#include <signal.h>
#include <sys/syscall.h>

#include "../lib/test.h"

#define LEVELS 10
#define BIG_LINES 8192

enum {
	HELD,
	DONE,
	SEEN,
	RESULT,
	FAULTS
};

static struct line x;

static void look_at_x(void *arg __maybe_unused)
{
	note(SEEN, x.value);
}

TEST(escape_sees_the_committed_value)
{
	x.value = 80;
	htm_begin();
	x.value = 100;
	htm_escape(look_at_x, NULL);
	note(RESULT, READ_ONCE(x.value));
	htm_commit();
	EXPECT_EQ(80, peek(SEEN));
	EXPECT_EQ(100, peek(RESULT));
	EXPECT_EQ(100, x.value);
}

static void hold_x(void)
{
	if (htm_begin() == HTM_CANCELLED)
		return;
	x.value = 100;
	pass(HELD);
	if (strongly_isolated())
		linger_until(DONE, 1);
	else
		await(DONE, 1);
	htm_cancel();
}

static void load_plainly(void)
{
	await(HELD, 1);
	look_at_x(NULL);
	pass(DONE);
}

TEST(plain_load_sees_the_committed_value)
{
	x.value = 80;
	start_counting();
	run_pair(hold_x, load_plainly);
	EXPECT_EQ(80, peek(SEEN));
	EXPECT_EQ(1, counted("aborts_cancel"));
}

static void send_x(void)
{
	long received = 0;
	int fds[2];

	await(HELD, 1);
	if (!pipe(fds) && write(fds[1], &x.value, sizeof(long)) == sizeof(long) &&
	    read(fds[0], &received, sizeof(long)) == sizeof(long))
		note(SEEN, received);
	pass(DONE);
}

TEST(system_call_sees_the_committed_value)
{
	if (under_trap() && !strongly_isolated())
		SKIP(return, "the call would wait for the pages to open");
	x.value = 80;
	start_counting();
	run_pair(hold_x, send_x);
	EXPECT_EQ(80, peek(SEEN));
	EXPECT_EQ(1, counted("aborts_cancel"));
}

static void store_plainly(void)
{
	await(HELD, 1);
	x.value = 5;
	pass(DONE);
}

TEST(abort_moves_no_data)
{
	start_counting();
	run_pair(hold_x, store_plainly);
	EXPECT_EQ(5, x.value);
	EXPECT_EQ(1, counted("aborts_cancel"));
}

/* Each level adds its depth, and those that are multiples of 4 take it back with all below. */
static void descend(int depth)
{
	if (htm_begin() == HTM_CANCELLED)
		return;
	x.value += depth;
	if (depth < LEVELS)
		descend(depth + 1);
	else
		note(SEEN, x.value);
	if (depth % 4 == 0)
		htm_cancel();
	htm_commit();
}

TEST(figure5c_levels_beyond_the_seventh_overflow)
{
	start_counting();
	descend(1);
	EXPECT_EQ(LEVELS * (LEVELS + 1) / 2, peek(SEEN));
	EXPECT_EQ(1 + 2 + 3, x.value);
	if (option_is("version-cache", "32x4"))
		EXPECT_EQ(LEVELS - 7, counted("overflows"));
}

static long sum_of(const struct line *lines, long count)
{
	long sum = 0;

	for (long i = 0; i < count; i++)
		sum += READ_ONCE(lines[i].value);
	return sum;
}

static void add_to_all(struct line *lines, long count, long amount, bool cancel)
{
	if (htm_begin() == HTM_CANCELLED)
		return;
	for (long i = 0; i < count; i++)
		lines[i].value += amount;
	if (cancel)
		htm_cancel();
	htm_commit();
}

TEST(figure6_write_set_larger_than_the_cache)
{
	long count = under_trap() ? BIG_LINES / 8 : BIG_LINES;
	struct line *lines = heap_pages(count * sizeof(*lines));

	start_counting();
	add_to_all(lines, count, 1000, true);
	htm_begin();
	add_to_all(lines, count, 1, false);
	add_to_all(lines, count, 100, true);
	add_to_all(lines, count / 2, 2, false);
	note(SEEN, sum_of(lines, count));
	htm_commit();
	EXPECT_EQ(2 * count, peek(SEEN));
	EXPECT_EQ(2 * count, sum_of(lines, count));
	EXPECT_GT(counted("overflows"), count);
	EXPECT_EQ(0, counted("irrevocable"));
}

static long load_across(const char *bytes)
{
	long value;

	asm volatile("mov (%1), %0" : "=r"(value) : "r"(bytes) : "memory");
	return value;
}

static void add_across(char *bytes, long amount)
{
	asm volatile("add %1, (%0)" : : "r"(bytes), "r"(amount) : "cc", "memory");
}

TEST(operand_across_two_lines_is_one_value)
{
	char *edge = (char *)heap_pages(2 * PAGE_BYTES) + PAGE_BYTES;

	memset(edge - 4, 0xff, 4);
	start_counting();
	htm_begin();
	add_across(edge - 4, 1);
	note(SEEN, READ_ONCE(edge[0]));
	if (htm_begin() == HTM_STARTED) {
		add_across(edge - 4, -1);
		htm_cancel();
	}
	add_across(edge - 4, 2);
	add_across(edge - 4, 3);
	note(RESULT, load_across(edge - 4));
	htm_commit();
	EXPECT_EQ(1, peek(SEEN));
	EXPECT_EQ((1L << 32) + 5, peek(RESULT));
	EXPECT_EQ((1L << 32) + 5, load_across(edge - 4));
	EXPECT_EQ(0, counted("irrevocable"));
}

static void open_the_page(int signal __maybe_unused, siginfo_t *info, void *context __maybe_unused)
{
	pass(FAULTS);
	note(SEEN, peek(HELD));
	syscall(SYS_mprotect, (long)info->si_addr & -PAGE_BYTES, PAGE_BYTES,
		PROT_READ | PROT_WRITE);
}

TEST(store_to_a_read_only_page_faults_there_and_then)
{
	struct sigaction action = { .sa_sigaction = open_the_page, .sa_flags = SA_SIGINFO };
	long *word = unguarded_pages(PAGE_BYTES);

	ASSERT_EQ(0, mprotect(word, PAGE_BYTES, PROT_READ));
	ASSERT_EQ(0, sigaction(SIGSEGV, &action, NULL));
	start_counting();
	htm_begin();
	x.value++;
	WRITE_ONCE(*word, 7);
	pass(HELD);
	htm_commit();
	EXPECT_EQ(1, peek(FAULTS));
	EXPECT_EQ(0, peek(SEEN));
	EXPECT_EQ(7, *word);
	EXPECT_EQ(1, x.value);
	EXPECT_EQ(1, counted("irrevocable_fault"));
}

TEST(calloc_beside_a_written_block_is_seen_cleared)
{
	long *blocks[16], *cleared = NULL;

	for (size_t i = 0; i < ARRAY_SIZE(blocks); i++)
		blocks[i] = memset(malloc(16), 0xff, 16);
	for (size_t i = 1; i < ARRAY_SIZE(blocks); i += 2)
		free(blocks[i]);
	start_counting();
	htm_begin();
	for (size_t i = 0; i < ARRAY_SIZE(blocks); i += 2) {
		WRITE_ONCE(blocks[i][0], 1);
		WRITE_ONCE(blocks[i][0], READ_ONCE(blocks[i][1]));
	}
	for (size_t i = 1; i < ARRAY_SIZE(blocks); i += 2) {
		cleared = opaque(calloc(1, 16));
		note(SEEN, peek(SEEN) | cleared[0] | cleared[1]);
	}
	htm_commit();
	EXPECT_EQ(0, peek(SEEN));
	EXPECT_EQ(0, cleared[0]);
	EXPECT_EQ(0, counted("aborts"));
}

struct sharing {
	long rounds;
	struct line *on_stack;
};

static void count_on_a_stack(long thread, void *arg)
{
	struct sharing *sharing = arg;
	struct line local = { 0 };

	if (!thread)
		sharing->on_stack = &local;
	meet(HELD, 3);
	for (long i = 0; i < sharing->rounds; i++) {
		long value;

		if (htm_begin() == HTM_CANCELLED)
			continue;
		value = sharing->on_stack->value;
		yield_unseen();
		sharing->on_stack->value = value + 1;
		x.value++;
		yield_unseen();
		if (i % 2)
			htm_cancel();
		htm_commit();
	}
	meet(DONE, 3);
	if (!thread)
		note(SEEN, READ_ONCE(local.value));
}

/* Its owner stores in place, and the others to their caches. */
TEST(counter_on_one_threads_stack_loses_no_update)
{
	struct sharing sharing = { 2 * scaled(40), NULL };

	if (under_trap())
		SKIP(return, "trap capture sees only guarded memory");
	start_counting();
	run_threads(3, count_on_a_stack, &sharing);
	EXPECT_EQ(3 * sharing.rounds / 2, peek(SEEN));
	EXPECT_EQ(3 * sharing.rounds / 2, x.value);
	EXPECT_EQ(0, counted("irrevocable"));
}

static __noinline void store_through(long *word)
{
	*(long *)opaque(word) = 7;
}

static void use_a_local(void)
{
	long local = 0;

	store_through(&local);
	x.value = READ_ONCE(local);
}

/* Calls fn() on the stack that ends at @top, as a coroutine library would. */
void call_on_stack(void (*fn)(void), void *top);
asm(".pushsection .text\n"
    "call_on_stack: push %rbx; mov %rsp, %rbx; mov %rsi, %rsp; call *%rdi\n"
    "mov %rbx, %rsp; pop %rbx; ret\n"
    ".popsection");

#define STACK_SIZE (16 * PAGE_BYTES)

static void begin_and_use_a_local(void)
{
	htm_begin();
	use_a_local();
	htm_commit();
}

TEST(transaction_that_begins_on_another_stack)
{
	start_counting();
	call_on_stack(begin_and_use_a_local, (char *)unguarded_pages(STACK_SIZE) + STACK_SIZE);
	EXPECT_EQ(7, x.value);
	EXPECT_EQ(1, counted("commits"));
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Begin, commit, cancel and restart on one thread, and what an abort puts back. */
#include <fenv.h>

#include "lib/test.h"

#define FRAME_WORDS 64

enum {
	OUTER_ATTEMPTS,
	INNER_ATTEMPTS,
	SEEN
};

static struct line x, y;
static uint8_t bytes[2 * LINE_BYTES] __attribute__((aligned(LINE_BYTES)));
static __thread long thread_local_word;

TEST(commit_keeps_stores)
{
	int status;

	start_counting();
	status = htm_begin();
	x.value = 1;
	htm_commit();
	EXPECT_EQ(HTM_STARTED, status);
	EXPECT_EQ(1, x.value);
	EXPECT_EQ(1, counted("commits"));
	EXPECT_EQ(0, counted("nested_commits") + counted("aborts") + counted("irrevocable"));
}

TEST(depth_follows_nesting)
{
	int depths[5];

	start_counting();
	depths[0] = htm_depth();
	htm_begin();
	depths[1] = htm_depth();
	htm_begin();
	depths[2] = htm_depth();
	htm_commit();
	depths[3] = htm_depth();
	htm_commit();
	depths[4] = htm_depth();
	EXPECT_EQ(0, memcmp(depths, (int[]){ 0, 1, 2, 1, 0 }, sizeof(depths)));
	EXPECT_EQ(2, counted("commits"));
	EXPECT_EQ(1, counted("nested_commits"));
	EXPECT_EQ(2, htm_counter("max_depth"));
}

TEST(cancel_undoes_globals_and_the_heap)
{
	long *heap = heap_pages(PAGE_BYTES);

	start_counting();
	if (htm_begin() == HTM_STARTED) {
		WRITE_ONCE(x.value, 1);
		WRITE_ONCE(x.value, 2);
		*heap = 3;
		htm_cancel();
	}
	EXPECT_EQ(0, x.value);
	EXPECT_EQ(0, *heap);
	EXPECT_EQ(0, htm_depth());
	EXPECT_EQ(1, counted("aborts_cancel"));
	EXPECT_EQ(0, counted("commits"));
}

TEST(cancel_undoes_unguarded_memory)
{
	long *mapped = unguarded_pages(PAGE_BYTES);

	if (under_trap())
		SKIP(return, "trap capture sees only guarded memory");
	errno = 0;
	if (htm_begin() == HTM_STARTED) {
		*mapped = 1;
		thread_local_word = 2;
		errno = EIO;
		htm_cancel();
	}
	EXPECT_EQ(0, errno);
	EXPECT_EQ(0, *mapped);
	EXPECT_EQ(0, thread_local_word);
}

TEST(cancel_undoes_more_lines_than_the_cache_holds)
{
	long count = scaled(40000), changed = 0;
	struct line *lines = heap_pages(count * sizeof(*lines));

	start_counting();
	if (htm_begin() == HTM_STARTED) {
		for (long i = 0; i < 2 * count; i++)
			lines[i % count].value++;
		htm_cancel();
	}
	for (long i = 0; i < count; i++)
		changed += lines[i].value != 0;
	EXPECT_EQ(0, changed);
	EXPECT_EQ(1, counted("aborts"));
}

TEST(restart_runs_again_from_the_old_state)
{
	start_counting();
	htm_begin();
	x.value++;
	if (pass(OUTER_ATTEMPTS) < 3)
		htm_restart();
	htm_commit();
	EXPECT_EQ(1, x.value);
	EXPECT_EQ(3, peek(OUTER_ATTEMPTS));
	EXPECT_EQ(2, counted("aborts_restart"));
}

TEST(child_cancel_keeps_the_parents_stores)
{
	start_counting();
	htm_begin();
	x.value = 1;
	if (htm_begin() == HTM_STARTED) {
		x.value = 2;
		y.value = 2;
		htm_cancel();
	}
	x.value += 10;
	htm_commit();
	EXPECT_EQ(11, x.value);
	EXPECT_EQ(0, y.value);
	EXPECT_EQ(1, counted("aborts"));
	EXPECT_EQ(1, counted("commits"));
}

TEST(child_restart_does_not_rerun_the_parent)
{
	start_counting();
	htm_begin();
	pass(OUTER_ATTEMPTS);
	x.value++;
	htm_begin();
	x.value++;
	if (pass(INNER_ATTEMPTS) == 1)
		htm_restart();
	htm_commit();
	htm_commit();
	EXPECT_EQ(2, x.value);
	EXPECT_EQ(1, peek(OUTER_ATTEMPTS));
	EXPECT_EQ(1, counted("aborts_restart"));
}

TEST(parent_cancel_undoes_a_committed_child)
{
	start_counting();
	if (htm_begin() == HTM_STARTED) {
		x.value = 1;
		htm_begin();
		x.value = 2;
		y.value = 2;
		htm_commit();
		y.value = 3;
		htm_cancel();
	}
	EXPECT_EQ(0, x.value);
	EXPECT_EQ(0, y.value);
	EXPECT_EQ(1, counted("nested_commits"));
}

TEST(store_after_a_cancelled_child_is_logged_again)
{
	start_counting();
	if (htm_begin() == HTM_STARTED) {
		if (htm_begin() == HTM_STARTED) {
			x.value = 1;
			htm_cancel();
		}
		x.value = 2;
		htm_cancel();
	}
	EXPECT_EQ(0, x.value);
	EXPECT_EQ(2, counted("aborts_cancel"));
}

static void change_neighbours(void *arg __maybe_unused)
{
	bytes[8] = bytes[10] = bytes[61] = bytes[66] = 7;
}

TEST(rollback_restores_only_the_written_bytes)
{
	const uint8_t expected[sizeof(bytes)] = { [8] = 7, [10] = 7, [61] = 7, [66] = 7 };

	start_counting();
	if (htm_begin() == HTM_STARTED) {
		asm volatile("movb $1, 9(%0); movl $-1, 62(%0)" : : "r"(bytes) : "memory");
		htm_escape(change_neighbours, NULL);
		htm_cancel();
	}
	EXPECT_EQ(0, memcmp(expected, bytes, sizeof(bytes)));
	EXPECT_EQ(1, counted("aborts_cancel"));
}

TEST(cancel_restores_locals)
{
	long locals[FRAME_WORDS] = { 1, 2, 3 };

	opaque(locals);
	if (htm_begin() == HTM_STARTED) {
		memset(opaque(locals), 0xff, sizeof(locals));
		opaque(locals);
		htm_cancel();
	}
	EXPECT_EQ(6, locals[0] + locals[1] + locals[2] + locals[FRAME_WORDS - 1]);
}

/* Zeroes the callee-saved registers, changes them in a transaction, and returns their OR. */
long registers_after_cancel(void);
asm(".pushsection .text\n"
    "registers_after_cancel:\n"
    ".irp reg, rbx, rbp, r12, r13, r14, r15; push %\\reg; mov $0, %\\reg; .endr\n"
    "	push %rax\n"
    "	call *htm_begin@GOTPCREL(%rip)\n"
    "	test %eax, %eax; jnz 1f\n"
    ".irp reg, rbx, rbp, r12, r13, r14, r15; not %\\reg; .endr\n"
    "	sub $64, %rsp\n"
    "	call *htm_cancel@GOTPCREL(%rip)\n"
    "1:	pop %rax; xor %eax, %eax\n"
    ".irp reg, r15, r14, r13, r12, rbp, rbx; or %\\reg, %rax; pop %\\reg; .endr\n"
    "	ret\n"
    ".popsection");

TEST(cancel_restores_registers)
{
	start_counting();
	EXPECT_EQ(0, registers_after_cancel());
	EXPECT_EQ(1, counted("aborts_cancel"));
}

TEST(cancel_restores_the_rounding_mode)
{
	unsigned int mxcsr = __builtin_ia32_stmxcsr();

	if (htm_begin() == HTM_STARTED) {
		fesetround(FE_UPWARD);
		htm_cancel();
	}
	EXPECT_EQ(FE_TONEAREST, fegetround());
	EXPECT_EQ(mxcsr, __builtin_ia32_stmxcsr());
}

/* Returns what htm_begin() did, from @levels calls down, or -1 if a frame was damaged. */
static __noinline int begin_below(int levels)
{
	long frame[FRAME_WORDS];
	int status;

	for (int i = 0; i < FRAME_WORDS; i++)
		frame[i] = levels + i;
	opaque(frame);
	status = levels ? begin_below(levels - 1) : htm_begin();
	for (int i = 0; i < FRAME_WORDS; i++)
		if (frame[i] != levels + i)
			return -1;
	return status;
}

static __noinline void trample_stack(void)
{
	char junk[64 << 10];

	memset(junk, 0xa5, sizeof(junk));
	opaque(junk);
}

TEST(beginning_function_may_return_before_the_commit)
{
	start_counting();
	note(SEEN, begin_below(0));
	x.value++;
	trample_stack();
	if (pass(OUTER_ATTEMPTS) == 1)
		htm_restart();
	htm_commit();
	EXPECT_EQ(HTM_STARTED, peek(SEEN));
	EXPECT_EQ(1, x.value);
	EXPECT_EQ(1, counted("aborts_restart"));
}

/* The frames to restore lie below the caller of htm_cancel(), where its own frames would be. */
TEST(rollback_is_not_on_the_stack_that_it_restores)
{
	int status;

	start_counting();
	status = begin_below(32);
	if (status == HTM_STARTED) {
		trample_stack();
		htm_cancel();
	}
	EXPECT_EQ(HTM_CANCELLED, status);
	EXPECT_EQ(1, counted("aborts_cancel"));
}

TEST(guard_refuses_bad_regions)
{
	char *pages = unguarded_pages(2 * PAGE_BYTES);

	EXPECT_EQ(-EINVAL, htm_guard(pages + 1, PAGE_BYTES));
	EXPECT_EQ(-EINVAL, htm_guard(pages, PAGE_BYTES - 1));
	EXPECT_EQ(-EINVAL, htm_guard(pages, 0));
	EXPECT_EQ(-EINVAL, htm_unguard(pages));
	ASSERT_EQ(0, htm_guard(pages, PAGE_BYTES));
	EXPECT_EQ(-EEXIST, htm_guard(pages, PAGE_BYTES));
	EXPECT_EQ(-EEXIST, htm_guard(pages, 2 * PAGE_BYTES));
	EXPECT_EQ(0, htm_unguard(pages));
	EXPECT_EQ(-EINVAL, htm_unguard(pages));
}

TEST(guard_and_unguard_keep_the_contents)
{
	long *words = unguarded_pages(PAGE_BYTES);

	words[0] = 1;
	ASSERT_EQ(0, htm_guard(words, PAGE_BYTES));
	htm_begin();
	words[0] += 10;
	if (htm_begin() == HTM_STARTED) {
		words[0] += 100;
		htm_cancel();
	}
	htm_commit();
	ASSERT_EQ(0, htm_unguard(words));
	EXPECT_EQ(11, words[0]);
	EXPECT_EQ(0, munmap(words, PAGE_BYTES));
}

TEST(unknown_names_are_refused)
{
	EXPECT_EQ(-ENOENT, htm_counter("no such counter"));
	EXPECT_EQ(NULL, htm_option("no such option"));
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * A doomed transaction may read inconsistent data, but nothing may come of it. A healthy one's
 * faults are the program's own.
 */
#include <fcntl.h>
#include <signal.h>
#include <sys/syscall.h>

#include "lib/test.h"

#define BIG_BLOCK (4 << 20)

enum {
	ATTEMPTS,
	READING,
	WRITTEN,
	CANCELS,
	FAULTS,
	FAULT_ADDRESS,
	FAULT_RIP
};

static struct line x, y, canary, pipe_end, block;

struct trial {
	void (*hazard)(void);
	long rounds;
};

/* Only a doomed transaction can see x change, and so reach the hazard. */
static void read_until_doomed(const struct trial *trial, long round)
{
	int attempts = fresh_point();

	if (htm_begin() == HTM_CANCELLED) {
		pass(CANCELS);
		return;
	}
	if (pass(attempts) > 1) {
		note(READING, round);
		await(WRITTEN, round);
	}
	if (x.value < round) {
		note(READING, round);
		if (round % 2)
			stall_until(WRITTEN, round);
		while (READ_ONCE(x.value) < round)
			;
		trial->hazard();
	}
	htm_commit();
}

static void doom_reader(long round)
{
	await(READING, round);
	htm_begin();
	x.value = round;
	htm_commit();
	note(WRITTEN, round);
}

static void play(long thread, void *arg)
{
	const struct trial *trial = arg;

	for (long round = 1; round <= trial->rounds; round++) {
		if (thread)
			doom_reader(round);
		else
			read_until_doomed(trial, round);
	}
}

static void provoke(struct __test_metadata *_metadata, void (*hazard)(void))
{
	struct trial trial = { hazard, scaled(12) };

	if (policy_is("paro"))
		SKIP(return, "a store goes after a reader, and dooms it only a second later");
	start_counting();
	run_threads(2, play, &trial);
	EXPECT_EQ(2 * trial.rounds, counted("commits"));
	EXPECT_GT(counted("aborts_conflict"), 0);
	EXPECT_EQ(0, peek(CANCELS));
}

static void follow_null(void)
{
	WRITE_ONCE(*(long *)opaque(NULL), 1);
}

TEST(doomed_null_pointer_does_not_crash)
{
	provoke(_metadata, follow_null);
}

static void divide_by_zero(void)
{
	asm volatile("xor %%ecx, %%ecx; div %%ecx" : : : "rax", "rcx", "rdx", "cc");
}

TEST(doomed_division_by_zero_does_not_crash)
{
	provoke(_metadata, divide_by_zero);
}

static void undefined_instruction(void)
{
	__builtin_trap();
}

TEST(doomed_undefined_instruction_does_not_crash)
{
	provoke(_metadata, undefined_instruction);
}

static void jump_wildly(void)
{
	((void (*)(void))opaque((void *)0x1000))();
}

TEST(doomed_wild_jump_does_not_crash)
{
	provoke(_metadata, jump_wildly);
}

TEST(doomed_abort_call_does_not_crash)
{
	provoke(_metadata, abort);
}

static void kill_canary(void)
{
	canary.value = 1;
}

TEST(doomed_store_does_not_last)
{
	provoke(_metadata, kill_canary);
	EXPECT_EQ(0, canary.value);
}

static void write_to_pipe(void)
{
	syscall(SYS_write, pipe_end.value, "!", 1);
}

TEST(doomed_system_call_is_not_made)
{
	int fds[2];
	char byte;

	ASSERT_EQ(0, pipe2(fds, O_NONBLOCK));
	pipe_end.value = fds[1];
	provoke(_metadata, write_to_pipe);
	EXPECT_EQ(-1, read(fds[0], &byte, 1));
}

TEST(doomed_cancel_is_not_reported)
{
	provoke(_metadata, htm_cancel);
}

static void loop_while_x_is_zero(void)
{
	htm_begin();
	if (first_attempt(ATTEMPTS, WRITTEN) && !x.value) {
		pass(READING);
		/* No access, no call: nothing but the branch gives the abort a way in. */
		for (;;)
			asm volatile("");
	}
	y.value = x.value;
	htm_commit();
}

static void loop_indirectly_while_x_is_zero(void)
{
	htm_begin();
	if (first_attempt(ATTEMPTS, WRITTEN) && !x.value) {
		pass(READING);
		asm volatile("lea 1f(%%rip), %%rax; 1: jmp *%%rax" : : : "rax");
	}
	y.value = x.value;
	htm_commit();
}

static void set_x(void)
{
	doom_reader(1);
}

TEST(doomed_loop_ends)
{
	start_counting();
	run_pair(loop_while_x_is_zero, set_x);
	EXPECT_EQ(1, y.value);
	EXPECT_EQ(1, counted("aborts_conflict"));
}

TEST(doomed_loop_of_indirect_jumps_ends)
{
	start_counting();
	run_pair(loop_indirectly_while_x_is_zero, set_x);
	EXPECT_EQ(1, y.value);
	EXPECT_EQ(1, counted("aborts_conflict"));
}

static void spin_in_child(void)
{
	htm_begin();
	canary.value = 1;
	pass(READING);
	for (;;)
		asm volatile("");
}

static void wait_for_endless_child(void)
{
	htm_begin();
	if (first_attempt(ATTEMPTS, WRITTEN) && !x.value)
		run_on_worker(spin_in_child);
	htm_commit();
}

TEST(doomed_parent_stops_its_child)
{
	start_counting();
	run_pair(wait_for_endless_child, set_x);
	EXPECT_EQ(0, canary.value);
	EXPECT_EQ(1, counted("aborts_conflict"));
	EXPECT_EQ(1, counted("aborts_ancestor"));
}

static void read_block(void)
{
	const char *bytes;

	htm_begin();
	first_attempt(ATTEMPTS, WRITTEN);
	bytes = (const char *)block.value;
	if (bytes) {
		pass(READING);
		while (READ_ONCE(bytes[BIG_BLOCK / 2]) == 'b')
			;
		pass(FAULTS);
	}
	htm_commit();
}

static void free_and_reuse_block(void)
{
	char *bytes;

	await(READING, 1);
	htm_begin();
	free((void *)block.value);
	block.value = 0;
	htm_commit();
	bytes = malloc(BIG_BLOCK);
	WRITE_ONCE(bytes[BIG_BLOCK / 2], 'r');
	free(bytes);
	pass(WRITTEN);
}

TEST(doomed_reader_never_sees_a_freed_block_reused)
{
	char *bytes = malloc(BIG_BLOCK);

	bytes[BIG_BLOCK / 2] = 'b';
	block.value = (long)bytes;
	start_counting();
	run_pair(read_block, free_and_reuse_block);
	EXPECT_EQ(0, peek(FAULTS));
	EXPECT_EQ(1, counted("aborts_conflict"));
}

/* Returns *addr. The load is its first instruction. */
long faulting_load(const long *addr);
asm(".pushsection .text\n"
    "faulting_load: mov (%rdi), %rax; ret\n"
    ".popsection");

static void open_the_page(int signal __maybe_unused, siginfo_t *info, void *context)
{
	pass(FAULTS);
	note(FAULT_ADDRESS, (long)info->si_addr);
	note(FAULT_RIP, ((ucontext_t *)context)->uc_mcontext.gregs[REG_RIP]);
	syscall(SYS_mprotect, (long)info->si_addr & -PAGE_BYTES, PAGE_BYTES, PROT_READ);
}

TEST(real_fault_reaches_the_handler_with_its_address_and_rip)
{
	struct sigaction action = { .sa_sigaction = open_the_page, .sa_flags = SA_SIGINFO };
	long *words = unguarded_pages(PAGE_BYTES);

	words[9] = 42;
	ASSERT_EQ(0, mprotect(words, PAGE_BYTES, PROT_NONE));
	ASSERT_EQ(0, sigaction(SIGSEGV, &action, NULL));
	start_counting();
	htm_begin();
	x.value++;
	y.value = faulting_load(&words[9]);
	htm_commit();
	EXPECT_EQ(1, peek(FAULTS));
	EXPECT_EQ((long)&words[9], peek(FAULT_ADDRESS));
	EXPECT_EQ((long)faulting_load, peek(FAULT_RIP));
	EXPECT_EQ(1, x.value);
	EXPECT_EQ(42, y.value);
	EXPECT_EQ(1, counted("irrevocable_fault"));
}

static void follow_null_in_transaction(void)
{
	htm_begin();
	follow_null();
	htm_commit();
}

TEST(real_fault_kills_by_default)
{
	EXPECT_EQ(SIGSEGV, WTERMSIG(run_process(follow_null_in_transaction).status));
}

static void divide_by_zero_in_transaction(void)
{
	htm_begin();
	divide_by_zero();
	htm_commit();
}

TEST(real_division_by_zero_kills_by_default)
{
	EXPECT_EQ(SIGFPE, WTERMSIG(run_process(divide_by_zero_in_transaction).status));
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * A task that runs ahead may see wrong data long before it is doomed, and nothing may come of it.
 * What it does in its turn is the program's own.
 */
#include <fcntl.h>
#include <signal.h>
#include <sys/syscall.h>

#include "lib/fractal.h"

#define PRINTERS 12

enum {
	REACHED,
	FAULTS,
	FAULT_ADDRESS,
	PIPE,
};

static struct line x, result;
static struct trail trail;

TASK(write_x_late)
{
	await(REACHED, 1);
	linger_until(REACHED, 2);
	x.value = 1;
}

TASK(misspeculate)
{
	void (*hazard)(void) = arg;

	if (!x.value) {
		pass(REACHED);
		hazard();
	}
	result.value++;
}

static void provoke(struct __test_metadata *_metadata, void (*hazard)(void))
{
	NEED_TWO_WORKERS();
	enqueue(write_x_late, 0);
	must(htm_enqueue(HTM_HERE, misspeculate, 1, hazard));
	must(htm_run_tasks(HTM_ORDERED32));
	EXPECT_EQ(1, result.value);
	EXPECT_EQ(2, htm_counter("commits"));
	EXPECT_GT(htm_counter("aborts"), 0);
	EXPECT_EQ(0, htm_counter("irrevocable"));
}

static void follow_null(void)
{
	WRITE_ONCE(*(long *)opaque(NULL), 1);
}

TEST(misspeculated_null_pointer_does_not_crash)
{
	provoke(_metadata, follow_null);
}

static void follow_null_in_a_transaction(void)
{
	htm_begin();
	follow_null();
	htm_commit();
}

TEST(misspeculated_fault_in_a_nested_transaction_does_not_crash)
{
	provoke(_metadata, follow_null_in_a_transaction);
}

static void divide_by_zero(void)
{
	asm volatile("xor %%ecx, %%ecx; div %%ecx" : : : "rax", "rcx", "rdx", "cc");
}

TEST(misspeculated_division_by_zero_does_not_crash)
{
	provoke(_metadata, divide_by_zero);
}

static void enqueue_a_wild_function(void)
{
	enqueue((htm_task_fn *)0x1000, 1);
}

TEST(misspeculated_child_with_a_wild_function_does_not_crash)
{
	provoke(_metadata, enqueue_a_wild_function);
}

static void free_a_wild_pointer(void)
{
	free(opaque((void *)0x1000));
}

TEST(misspeculated_free_is_not_made)
{
	provoke(_metadata, free_a_wild_pointer);
}

TEST(misspeculated_abort_call_does_not_crash)
{
	provoke(_metadata, abort);
}

TEST(misspeculated_misuse_is_not_reported)
{
	provoke(_metadata, htm_commit);
}

TEST(misspeculated_cancel_does_not_drop_the_task)
{
	provoke(_metadata, htm_cancel);
}

static void loop_for_ever(void)
{
	for (;;)
		asm volatile("");
}

TEST(misspeculated_loop_ends)
{
	provoke(_metadata, loop_for_ever);
}

TASK(breed)
{
	enqueue(breed, timestamp);
	enqueue(breed, timestamp);
}

static void breed_for_ever(void)
{
	breed(1, NULL);
}

TEST(misspeculated_endless_family_is_discarded)
{
	provoke(_metadata, breed_for_ever);
}

static void write_to_pipe(void)
{
	syscall(SYS_write, peek(PIPE), "!", 1);
}

TEST(misspeculated_system_call_is_not_made)
{
	int fds[2];
	char byte;

	ASSERT_EQ(0, pipe2(fds, O_NONBLOCK));
	note(PIPE, fds[1]);
	provoke(_metadata, write_to_pipe);
	EXPECT_EQ(-1, read(fds[0], &byte, 1));
}

TASK(let_a_printer_start)
{
	if (option_number("workers") > 1)
		await(REACHED, 1);
	linger_until(FAULTS, 1);
	mark(&trail, '!');
}

TASK(print)
{
	char letter = 'a' + timestamp - 1;

	pass(REACHED);
	syscall(SYS_write, peek(PIPE), &letter, 1);
	mark(&trail, letter);
}

TEST(system_calls_are_made_once_and_in_order)
{
	char text[2 * PRINTERS] = "";
	int fds[2];

	ASSERT_EQ(0, pipe2(fds, O_NONBLOCK));
	note(PIPE, fds[1]);
	for (int i = PRINTERS; i >= 0; i--)
		enqueue(i ? print : let_a_printer_start, i);
	must(htm_run_tasks(HTM_ORDERED32));
	EXPECT_EQ(PRINTERS, read(fds[0], text, sizeof(text)));
	EXPECT_STREQ("abcdefghijkl", text);
	EXPECT_STREQ("!abcdefghijkl", trail.text);
	EXPECT_EQ(PRINTERS, htm_counter("irrevocable_syscall"));
}

static void print_number(long i, void *arg __maybe_unused)
{
	printf("%ld ", i);
}

static void print_with_stdio(void)
{
	must(htm_enqueue_all_ordered(HTM_HERE, 0, PRINTERS, print_number, 0, NULL));
	must(htm_run_tasks(HTM_ORDERED32));
}

TEST(stdio_prints_once_and_in_order)
{
	struct ending ending = run_process(print_with_stdio);

	EXPECT_EQ(0, ending.status);
	EXPECT_STREQ("0 1 2 3 4 5 6 7 8 9 10 11 ", ending.output);
}

TASK(write_x_natively)
{
	await_count("out_of_order", 1);
	htm_become_irrevocable();
	x.value = 1;
}

TASK(read_x)
{
	result.value = x.value;
}

TEST(irrevocable_task_aborts_those_that_ran_ahead)
{
	NEED_TWO_WORKERS();
	run_in_order(write_x_natively, read_x);
	EXPECT_EQ(1, result.value);
	EXPECT_EQ(1, htm_counter("aborts_serial"));
}

static void open_the_page(int signal __maybe_unused, siginfo_t *info, void *context __maybe_unused)
{
	pass(FAULTS);
	note(FAULT_ADDRESS, (long)info->si_addr);
	syscall(SYS_mprotect, (long)info->si_addr & -PAGE_BYTES, PAGE_BYTES, PROT_READ);
}

TASK(load)
{
	x.value++;
	result.value = READ_ONCE(*(long *)arg);
}

TEST(real_fault_reaches_the_handler_once)
{
	struct sigaction action = { .sa_sigaction = open_the_page, .sa_flags = SA_SIGINFO };
	long *words = unguarded_pages(PAGE_BYTES);

	words[9] = 42;
	ASSERT_EQ(0, mprotect(words, PAGE_BYTES, PROT_NONE));
	ASSERT_EQ(0, sigaction(SIGSEGV, &action, NULL));
	must(htm_enqueue(HTM_HERE, load, 0, &words[9]));
	must(htm_run_tasks(HTM_UNORDERED));
	EXPECT_EQ(1, peek(FAULTS));
	EXPECT_EQ((long)&words[9], peek(FAULT_ADDRESS));
	EXPECT_EQ(1, x.value);
	EXPECT_EQ(42, result.value);
	EXPECT_EQ(1, htm_counter("irrevocable_fault"));
}

static void load_from_null(void)
{
	run_in_order(read_x, load, read_x);
}

TEST(real_fault_kills_by_default)
{
	EXPECT_EQ(SIGSEGV, WTERMSIG(run_process(load_from_null).status));
}

TASK(leave_a_transaction_open)
{
	htm_begin();
}

static void return_inside_a_transaction(void)
{
	run_in_order(leave_a_transaction_open);
}

TEST(real_misuse_is_reported)
{
	struct ending ending = run_process(return_inside_a_transaction);

	EXPECT_EQ(SIGABRT, WTERMSIG(ending.status));
	EXPECT_NE(NULL, strstr(ending.output, "htm_commit"));
}

TEST_HARNESS_MAIN

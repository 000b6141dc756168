// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A run and what lies outside it: signals, processes and other stacks. */
#include <pthread.h>
#include <signal.h>
#include <sys/time.h>
#include <ucontext.h>

#include "lib/fractal.h"

#define STACK_BYTES (256 << 10)
#define FRAME_BYTES 8192

enum {
	STARTS,
	HANDLED,
	HANDLED_IN_TASK,
	STORED,
	DONE,
	RESULT,
};

static struct line x, y;

TASK(add_to_x)
{
	x.value++;
}

static void handle(int signal, void (*handler)(int signal))
{
	must(sigaction(signal, &(struct sigaction){ .sa_handler = handler }, NULL));
}

static void count_signal(int signal __maybe_unused)
{
	pass(HANDLED);
	if (htm_depth())
		pass(HANDLED_IN_TASK);
}

static void tick_every(long microseconds)
{
	const struct itimerval timer = { { 0, microseconds }, { 0, microseconds } };

	must(setitimer(ITIMER_REAL, &timer, NULL));
}

TASK(add_until_handled)
{
	x.value++;
	if (peek(HANDLED) < 10)
		enqueue(add_until_handled, timestamp + 1);
	else
		y.value += timestamp + 1;
}

TEST(signals_are_handled_between_tasks)
{
	handle(SIGALRM, count_signal);
	tick_every(2000);
	for (int i = 0; i < 4; i++)
		enqueue(add_until_handled, 0);
	must(htm_run_tasks(HTM_ORDERED32));
	tick_every(0);
	EXPECT_EQ(y.value, x.value);
	EXPECT_EQ(x.value, htm_counter("commits"));
	EXPECT_EQ(0, peek(HANDLED_IN_TASK));
}

static void raise_signal(void *arg __maybe_unused)
{
	kill(getpid(), SIGUSR1);
}

TASK(wait_for_the_handler)
{
	x.value++;
	if (pass(STARTS) == 1)
		htm_escape(raise_signal, NULL);
	/* Trap capture looks up only at a tick that finds the task outside an escape. */
	while (!peek(HANDLED)) {
		for (int i = 0; i < 100000; i++)
			asm volatile("");
	}
}

TEST(task_that_waits_for_a_handler_gets_out_of_its_way)
{
	handle(SIGUSR1, count_signal);
	run_in_order(wait_for_the_handler);
	EXPECT_EQ(1, x.value);
	EXPECT_EQ(1, peek(HANDLED));
	EXPECT_EQ(0, peek(HANDLED_IN_TASK));
}

static void add_in_handler(int signal __maybe_unused)
{
	x.value += 100;
}

TASK(add_and_raise)
{
	x.value++;
	if (pass(STARTS) == 1)
		htm_escape(raise_signal, NULL);
}

TEST(handler_can_use_the_lines_of_the_task_that_held_it_up)
{
	if (option_number("workers") > 1 && !strongly_isolated())
		SKIP(return, "the handler would race with the other worker");
	handle(SIGUSR1, add_in_handler);
	run_in_order(add_and_raise, add_to_x);
	EXPECT_EQ(102, x.value);
	EXPECT_EQ(2, htm_counter("commits"));
}

TASK(call_system)
{
	x.value++;
	y.value = system("exit 7");
}

TEST(system_in_a_task_runs_in_its_turn)
{
	run_in_order(add_to_x, call_system, add_to_x);
	EXPECT_EQ(3, x.value);
	EXPECT_EQ(7, WEXITSTATUS(y.value));
	EXPECT_EQ(1, htm_counter("irrevocable"));
}

TASK(call_fork)
{
	int status = 0;
	pid_t child = fork();

	if (!child) {
		htm_begin();
		x.value += 40;
		htm_commit();
		_exit(x.value);
	}
	waitpid(child, &status, 0);
	y.value = status;
}

TEST(child_of_a_task_sees_only_the_earlier_tasks)
{
	run_in_order(add_to_x, add_to_x, call_fork, add_to_x, add_to_x);
	EXPECT_EQ(W_EXITCODE(42, 0), y.value);
	EXPECT_EQ(4, x.value);
	EXPECT_EQ(1, htm_counter("irrevocable"));
}

TASK(fork_and_return)
{
	int status = 0;
	pid_t child = fork();

	if (child && waitpid(child, &status, 0) == child)
		_exit(WTERMSIG(status));
}

static void let_the_child_return(void)
{
	run_in_order(fork_and_return);
}

TEST(child_that_returns_from_its_task_is_told_why_it_cannot)
{
	struct ending ending = run_process(let_the_child_return);

	EXPECT_EQ(W_EXITCODE(SIGABRT, 0), ending.status);
	EXPECT_NE(NULL, strstr(ending.output, "fork()"));
}

static void add_twice_and_exit(void)
{
	run_in_order(add_to_x, add_to_x);
	_exit(x.value);
}

TEST(child_forked_after_a_run_has_runs_of_its_own)
{
	run_in_order(add_to_x, add_to_x);
	EXPECT_EQ(W_EXITCODE(4, 0), run_process(add_twice_and_exit).status);
	EXPECT_EQ(2, x.value);
}

TASK(leave)
{
	exit(x.value);
}

static void exit_in_a_task(void)
{
	run_in_order(add_to_x, add_to_x, leave, add_to_x);
}

TEST(exit_in_a_task_ends_the_process_in_its_turn)
{
	EXPECT_EQ(W_EXITCODE(2, 0), run_process(exit_in_a_task).status);
}

static void run_tasks(void)
{
	note(RESULT, htm_run_tasks(HTM_ORDERED32));
}

static long run_on_stack(void *stack)
{
	ucontext_t caller, callee;

	must(getcontext(&callee));
	callee.uc_stack = (stack_t){ .ss_sp = stack, .ss_size = STACK_BYTES };
	callee.uc_link = &caller;
	makecontext(&callee, run_tasks, 0);
	must(swapcontext(&caller, &callee));
	return peek(RESULT);
}

/* Of two of these, one leaves the caller's thread free to run ahead. */
TASK(write_x_late_elsewhere)
{
	meet(STARTS, 2);
	if (pthread_equal(pthread_self(), (pthread_t)arg))
		return;
	await(STORED, 1);
	WRITE_ONCE(x.value, 1);
	await_count("aborts", 1);
	pass(DONE);
}

TASK(fill_a_frame_and_read_x)
{
	char frame[FRAME_BYTES];

	memset(opaque(frame), 'a', sizeof(frame));
	y.value = x.value + (((char *)opaque(frame))[0] == 'a');
}

static void keep_a_frame(void *arg __maybe_unused)
{
	char frame[FRAME_BYTES];

	opaque(memset(frame, 'b', sizeof(frame)));
	pass(STORED);
	stall_until(DONE, 1);
	for (size_t i = 0; i < sizeof(frame); i++)
		expect_result('b', READ_ONCE(frame[i]));
}

TASK(keep_a_frame_unseen)
{
	htm_escape(keep_a_frame, NULL);
}

TEST(undo_spares_the_frames_on_a_coroutines_stack)
{
	NEED_TWO_WORKERS();
	for (int i = 0; i < 2; i++)
		must(htm_enqueue(HTM_HERE, write_x_late_elsewhere, i, (void *)pthread_self()));
	enqueue(fill_a_frame_and_read_x, 2);
	enqueue(keep_a_frame_unseen, 3);
	EXPECT_EQ(0, run_on_stack(unguarded_pages(STACK_BYTES)));
	EXPECT_EQ(0, peek(WRONG_LINE));
	EXPECT_EQ(2, y.value);
	EXPECT_GT(htm_counter("aborts_conflict"), 0);
}

TEST(run_on_a_guarded_stack_is_refused_and_keeps_its_tasks)
{
	if (plain_code_is_watched() || (!strongly_isolated() && !under_trap()))
		SKIP(return, "no memory is guarded");
	enqueue(add_to_x, 0);
	EXPECT_EQ(-EFAULT, run_on_stack(heap_pages(STACK_BYTES)));
	EXPECT_EQ(0, x.value);
	must(htm_run_tasks(HTM_ORDERED32));
	EXPECT_EQ(1, x.value);
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Guarded memory is a shared mapping, and the library has handlers; a program must not notice. */
#include <pthread.h>
#include <signal.h>
#include <sys/resource.h>

#include "lib/test.h"

/* More than there are TMBs. */
#define MANY_THREADS 600
#define REEXECUTED "SELFTEST_NO_STACK_LIMIT"

enum {
	HEAP,
	REGION,
	HELD,
	DONE,
	STATUS,
	FAULTS
};

static struct line x;

static void increment(long *word)
{
	htm_begin();
	++*word;
	htm_commit();
}

static void increment_x(long i __maybe_unused, void *arg __maybe_unused)
{
	increment(&x.value);
}

/* Leaves x at 8, the workers running and a page closed. */
static void warm_up(void)
{
	htm_begin();
	htm_parallel_for(0, 8, increment_x, NULL);
	htm_commit();
}

static void change_and_print_everything(void)
{
	long *words[] = { &x.value, (long *)peek(HEAP), (long *)peek(REGION) };

	for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
		*words[i] += 10;
		increment(words[i]);
		printf("%ld ", *words[i]);
	}
}

TEST(fork_keeps_the_childs_stores_from_the_parent)
{
	long *heap = heap_pages(PAGE_BYTES), *region = unguarded_pages(PAGE_BYTES);
	struct ending ending;

	ASSERT_EQ(0, htm_guard(region, PAGE_BYTES));
	note(HEAP, (long)heap);
	note(REGION, (long)region);
	increment(&x.value);
	increment(heap);
	increment(region);
	ending = run_process(change_and_print_everything);
	EXPECT_EQ(0, ending.status);
	EXPECT_STREQ("12 12 12 ", ending.output);
	EXPECT_EQ(1, x.value);
	EXPECT_EQ(1, *heap);
	EXPECT_EQ(1, *region);
}

TEST(fork_keeps_the_parents_stores_from_the_child)
{
	long *heap = heap_pages(PAGE_BYTES);
	int fds[2], status;
	char byte;
	pid_t pid;

	ASSERT_EQ(0, pipe(fds));
	pid = fork();
	if (!pid)
		_exit(read(fds[0], &byte, 1) != 1 || x.value || *heap);
	x.value = 1;
	increment(heap);
	ASSERT_EQ(1, write(fds[1], "", 1));
	ASSERT_EQ(pid, waitpid(pid, &status, 0));
	EXPECT_EQ(0, status);
}

static void print_x(void)
{
	printf("%ld", x.value);
}

static void print_x_from_worker(void)
{
	warm_up();
	run_on_worker(print_x);
}

TEST(forked_child_gets_its_own_workers)
{
	struct ending ending;

	warm_up();
	ending = run_process(print_x_from_worker);
	EXPECT_EQ(0, ending.status);
	EXPECT_STREQ("16", ending.output);
}

static void hold_x(void)
{
	htm_begin();
	x.value = 100;
	if (pass(HELD) == 1)
		linger_until(DONE, 1);
	x.value = 2;
	htm_commit();
}

static void use_x(void)
{
	increment(&x.value);
	_exit(strongly_isolated() && x.value > 100);
}

static void fork_meanwhile(void)
{
	await(HELD, 1);
	note(STATUS, run_process(use_x).status);
	pass(DONE);
}

TEST(forked_child_inherits_no_transaction_of_another_thread)
{
	start_counting();
	run_pair(hold_x, fork_meanwhile);
	EXPECT_EQ(0, peek(STATUS));
	EXPECT_EQ(2, x.value);
	EXPECT_EQ(1, counted("commits"));
}

TEST(system_works)
{
	char *command = strdup("exit 7");

	warm_up();
	EXPECT_EQ(W_EXITCODE(7, 0), system(command));
	warm_up();
	EXPECT_EQ(16, x.value);
	free(command);
}

TEST(system_works_inside_a_transaction)
{
	start_counting();
	htm_begin();
	x.value += system("exit 7");
	htm_commit();
	EXPECT_EQ(W_EXITCODE(7, 0), x.value);
	EXPECT_EQ(1, counted("irrevocable"));
}

TEST(popen_works)
{
	char *text = heap_pages(PAGE_BYTES);
	FILE *stream;

	warm_up();
	stream = popen("echo hello", "r");
	ASSERT_NE(NULL, stream);
	increment((long *)text);
	EXPECT_STREQ("hello\n", fgets(text, PAGE_BYTES, stream) ?: "");
	EXPECT_EQ(0, pclose(stream));
}

static void exec_echo(void)
{
	char *word = heap_pages(PAGE_BYTES);

	warm_up();
	htm_begin();
	memcpy(word, "hello", sizeof("hello"));
	htm_commit();
	execlp("echo", "echo", word, NULL);
}

TEST(exec_reads_its_arguments_from_guarded_memory)
{
	struct ending ending = run_process(exec_echo);

	EXPECT_EQ(0, ending.status);
	EXPECT_STREQ("hello\n", ending.output);
}

static void exit_in_transaction(void)
{
	warm_up();
	htm_begin();
	exit(x.value);
}

TEST(exit_works_inside_a_transaction)
{
	EXPECT_EQ(W_EXITCODE(8, 0), run_process(exit_in_transaction).status);
}

static void *increment_and_exit(void *by_call)
{
	increment(&x.value);
	if (by_call)
		pthread_exit(NULL);
	return NULL;
}

TEST(exited_threads_give_their_state_back)
{
	pthread_t thread;

	start_counting();
	for (long i = 0; i < MANY_THREADS; i++) {
		void *by_call = i % 2 ? &x : NULL;

		/* NOLINTBEGIN(bugprone-suspicious-semicolon): assertions end in a for loop. */
		ASSERT_EQ(0, pthread_create(&thread, NULL, increment_and_exit, by_call));
		ASSERT_EQ(0, pthread_join(thread, NULL));
		/* NOLINTEND(bugprone-suspicious-semicolon) */
	}
	EXPECT_EQ(MANY_THREADS, x.value);
	EXPECT_EQ(MANY_THREADS, counted("commits"));
	EXPECT_EQ(0, counted("flattened") + counted("serial") + counted("irrevocable"));
}

static void increment_at_exit(void *word)
{
	increment(word);
}

static void set_key(long i __maybe_unused, void *key)
{
	increment(&x.value);
	pthread_setspecific(*(pthread_key_t *)key, &x.value);
}

TEST(thread_destructor_may_run_a_transaction)
{
	pthread_key_t key;

	ASSERT_EQ(0, pthread_key_create(&key, increment_at_exit));
	start_counting();
	run_threads(2, set_key, &key);
	EXPECT_EQ(4, x.value);
	EXPECT_EQ(4, counted("commits"));
}

static void open_the_page(int signal __maybe_unused, siginfo_t *info, void *context __maybe_unused)
{
	pass(FAULTS);
	mprotect(info->si_addr, PAGE_BYTES, PROT_READ | PROT_WRITE);
}

TEST(own_sigsegv_handler_gets_only_its_own_faults)
{
	struct sigaction action = { .sa_sigaction = open_the_page, .sa_flags = SA_SIGINFO }, old;
	long *word = unguarded_pages(PAGE_BYTES);

	ASSERT_EQ(0, sigaction(SIGSEGV, &action, &old));
	EXPECT_EQ(SIG_DFL, old.sa_handler);
	start_counting();
	warm_up();
	EXPECT_EQ(8, x.value);
	EXPECT_EQ(0, peek(FAULTS));

	ASSERT_EQ(0, mprotect(word, PAGE_BYTES, PROT_NONE));
	WRITE_ONCE(*word, 1);
	EXPECT_EQ(1, peek(FAULTS));
	ASSERT_EQ(0, sigaction(SIGSEGV, NULL, &old));
	EXPECT_EQ(&open_the_page, old.sa_sigaction);
	EXPECT_EQ(9, counted("commits"));
}

TEST(transactions_work_with_every_signal_blocked)
{
	sigset_t all;

	sigfillset(&all);
	ASSERT_EQ(0, pthread_sigmask(SIG_BLOCK, &all, NULL));
	start_counting();
	warm_up();
	EXPECT_EQ(8, x.value);
	EXPECT_EQ(9, counted("commits"));
}

static void fork_beside_a_busy_worker(long i __maybe_unused, void *child)
{
	if (gettid() != getpid()) {
		pass(HELD);
		await(DONE, 1);
	} else if (!peek(DONE)) {
		await(HELD, 1);
		*(pid_t *)child = fork();
		/* A child that hangs must not outlive the test. */
		if (!*(pid_t *)child)
			alarm(10);
		pass(DONE);
	}
}

TEST(child_forked_in_a_body_does_not_wait_for_the_parents_workers)
{
	pid_t child = -1;
	int status;

	htm_parallel_for(0, 2, fork_beside_a_busy_worker, &child);
	if (!child) {
		start_counting();
		warm_up();
		_exit(x.value != 8 || counted("commits") != 9);
	}
	ASSERT_EQ(child, waitpid(child, &status, 0));
	EXPECT_EQ(0, status);
}

/* With no limit, libc says that the main stack reaches down to where the heap ends for now. */
static void __attribute__((constructor)) cancel_a_store_to_the_grown_heap(void)
{
	long *word;

	if (!getenv(REEXECUTED))
		return;
	increment(&x.value);
	for (int i = 0; i < 100; i++)
		word = opaque(calloc(4, PAGE_BYTES));
	if (htm_begin() == HTM_STARTED) {
		WRITE_ONCE(*word, 42);
		htm_cancel();
	}
	printf("%ld after %ld cancel", READ_ONCE(*word), htm_counter("aborts_cancel"));
	fflush(stdout);
	_exit(0);
}

static void reexecute_with_no_stack_limit(void)
{
	if (!setrlimit(RLIMIT_STACK, &(struct rlimit){ RLIM_INFINITY, RLIM_INFINITY }) &&
	    !setenv(REEXECUTED, "1", 1))
		execl("/proc/self/exe", "processes", NULL);
}

TEST(heap_stores_are_undone_with_no_stack_limit)
{
	struct ending ending;
	struct rlimit limit;

	ASSERT_EQ(0, getrlimit(RLIMIT_STACK, &limit));
	if (limit.rlim_max != RLIM_INFINITY)
		SKIP(return, "the stack has a hard limit");
	ending = run_process(reexecute_with_no_stack_limit);
	EXPECT_EQ(0, ending.status);
	EXPECT_STREQ("0 after 1 cancel", ending.output);
}

TEST_HARNESS_MAIN

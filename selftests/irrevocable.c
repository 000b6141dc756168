// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* What cannot be undone makes the transaction irrevocable first, and so happens exactly once. */
#include <pthread.h>
#include <sys/syscall.h>

#include "lib/test.h"

enum {
	ATTEMPTS,
	BEFORE,
	AFTER,
	HELD,
	DONE,
	SEEN
};

static struct line x, y;

static void print_in_transaction(long thread, void *arg __maybe_unused)
{
	for (int i = 0; i < 5; i++) {
		htm_begin();
		x.value++;
		yield_unseen();
		printf("%ld,", x.value);
		if (thread)
			fflush(stdout);
		htm_commit();
	}
}

static void print_from_two_threads(void)
{
	start_counting();
	run_threads(2, print_in_transaction, NULL);
	printf(" %ld commits, %s", counted("commits"), counted("irrevocable") ? "irrevocable" : "");
}

TEST(printf_prints_once)
{
	struct ending ending = run_process(print_from_two_threads);

	EXPECT_EQ(0, ending.status);
	EXPECT_STREQ("1,2,3,4,5,6,7,8,9,10, 10 commits, irrevocable", ending.output);
}

TEST(system_call_is_made_once_and_sees_the_stores)
{
	long received[2] = { 0 };
	int fds[2];

	ASSERT_EQ(0, pipe(fds));
	start_counting();
	htm_begin();
	x.value += 5;
	note(BEFORE, write(fds[1], &x.value, sizeof(x.value)));
	note(AFTER, htm_is_irrevocable());
	htm_commit();
	ASSERT_EQ(sizeof(long), peek(BEFORE));
	EXPECT_TRUE(peek(AFTER));
	EXPECT_EQ(sizeof(long), read(fds[0], received, sizeof(received)));
	EXPECT_EQ(5, received[0]);
	EXPECT_EQ(1, counted("irrevocable_syscall"));
}

static void count_system_call_in_child(void)
{
	htm_begin();
	y.value++;
	syscall(SYS_getppid);
	pass(AFTER);
	htm_commit();
}

TEST(system_call_in_a_parallel_child_binds_its_ancestors)
{
	start_counting();
	htm_begin();
	x.value++;
	/* An irrevocable transaction may keep its bodies on its own thread. */
	if (htm_is_irrevocable())
		count_system_call_in_child();
	else
		run_on_worker(count_system_call_in_child);
	note(SEEN, htm_is_irrevocable());
	htm_commit();
	EXPECT_TRUE(peek(SEEN));
	EXPECT_EQ(1, peek(AFTER));
	EXPECT_EQ(1, x.value);
	EXPECT_EQ(1, y.value);
	EXPECT_GE(counted("irrevocable_syscall"), 1);
}

TEST(locked_instruction_on_unguarded_memory_happens_once)
{
	long *word = unguarded_pages(PAGE_BYTES);

	if (under_trap())
		SKIP(return, "trap capture sees only guarded memory");
	start_counting();
	htm_begin();
	__atomic_add_fetch(word, 1, __ATOMIC_SEQ_CST);
	htm_commit();
	EXPECT_EQ(1, *word);
	EXPECT_EQ(!plain_code_is_watched(), counted("irrevocable_atomic"));
}

/* Another thread may have the local's address. */
TEST(locked_instruction_on_the_beginning_frame_makes_it_irrevocable)
{
	long local = 0;

	if (under_trap())
		SKIP(return, "trap capture sees only guarded memory");
	start_counting();
	htm_begin();
	asm volatile("lock incq %0" : "+m"(local) : : "cc");
	htm_commit();
	EXPECT_EQ(1, local);
	EXPECT_EQ(!plain_code_is_watched(), counted("irrevocable_atomic"));
}

TEST(fence_on_the_beginning_frame_leaves_it_revocable)
{
	start_counting();
	htm_begin();
	x.value++;
	asm volatile("lock orq $0, (%%rsp)" : : : "cc", "memory");
	htm_commit();
	EXPECT_EQ(1, x.value);
	EXPECT_EQ(0, counted("irrevocable"));
}

TEST(locked_instruction_under_strong_isolation_is_undone)
{
	if (!strongly_isolated())
		SKIP(return, "needs strong isolation");
	start_counting();
	if (htm_begin() == HTM_STARTED) {
		__atomic_add_fetch(&x.value, 1, __ATOMIC_SEQ_CST);
		htm_cancel();
	}
	EXPECT_EQ(0, x.value);
	EXPECT_EQ(0, counted("irrevocable"));
}

static void lock_in_transaction(long thread __maybe_unused, void *mutex)
{
	htm_begin();
	pthread_mutex_lock(mutex);
	x.value++;
	pthread_mutex_unlock(mutex);
	htm_commit();
}

TEST(unguarded_mutex_makes_it_irrevocable)
{
	pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

	if (plain_code_is_watched())
		SKIP(return, "all memory is covered");
	start_counting();
	run_threads(2, lock_in_transaction, &mutex);
	EXPECT_EQ(2, x.value);
	EXPECT_EQ(0, pthread_mutex_trylock(&mutex));
	EXPECT_GE(counted("irrevocable_atomic"), 2);
}

TEST(gather_is_never_run_unseen)
{
	if (!__builtin_cpu_supports("avx2") || under_trap())
		SKIP(return, "needs AVX2 and translate capture");
	start_counting();
	htm_begin();
	asm volatile("vpxor %%xmm1, %%xmm1, %%xmm1; vpcmpeqd %%xmm2, %%xmm2, %%xmm2;"
		     "vpgatherdd %%xmm2, (%0, %%xmm1, 4), %%xmm0"
		     :
		     : "r"(&x)
		     : "xmm0", "xmm1", "xmm2", "memory");
	htm_commit();
	EXPECT_EQ(1, counted("irrevocable_instruction"));
}

TEST(request_lasts_until_the_top_level_commit)
{
	start_counting();
	htm_begin();
	x.value++;
	htm_begin();
	htm_become_irrevocable();
	htm_commit();
	note(AFTER, htm_is_irrevocable());
	htm_commit();
	htm_begin();
	note(SEEN, htm_is_irrevocable());
	htm_commit();
	EXPECT_TRUE(peek(AFTER));
	EXPECT_FALSE(peek(SEEN));
	EXPECT_EQ(1, x.value);
	EXPECT_EQ(1, counted("irrevocable_request"));
}

static void add_unless_odd(long i, void *arg __maybe_unused)
{
	if (htm_begin() == HTM_CANCELLED)
		return;
	x.value++;
	if (i % 2)
		htm_cancel();
	htm_commit();
}

TEST(later_children_can_still_be_cancelled)
{
	start_counting();
	htm_begin();
	htm_become_irrevocable();
	x.value = 100;
	add_unless_odd(1, NULL);
	htm_parallel_for(0, 8, add_unless_odd, NULL);
	htm_commit();
	EXPECT_EQ(104, x.value);
	EXPECT_EQ(5, counted("aborts_cancel"));
	EXPECT_EQ(1, counted("irrevocable"));
}

static void store_twice_irrevocably(void)
{
	htm_begin();
	htm_become_irrevocable();
	pass(ATTEMPTS);
	x.value = 1;
	pass(HELD);
	linger_until(DONE, 1);
	x.value = 2;
	htm_commit();
}

static void load_in_transaction(void)
{
	await(HELD, 1);
	htm_begin();
	note(SEEN, x.value);
	htm_commit();
	pass(DONE);
}

TEST(irrevocable_is_isolated_from_transactions)
{
	start_counting();
	run_pair(store_twice_irrevocably, load_in_transaction);
	EXPECT_EQ(2, peek(SEEN));
	EXPECT_EQ(1, peek(ATTEMPTS));
	EXPECT_EQ(1, counted("irrevocable"));
}

static void load_plainly(void)
{
	await(HELD, 1);
	note(SEEN, x.value);
	pass(DONE);
}

TEST(irrevocable_is_isolated_from_plain_loads)
{
	if (!strongly_isolated())
		SKIP(return, "needs strong isolation");
	start_counting();
	run_pair(store_twice_irrevocably, load_plainly);
	EXPECT_EQ(2, peek(SEEN));
	EXPECT_EQ(1, peek(ATTEMPTS));
	EXPECT_EQ(1, counted("irrevocable"));
}

static void store_twice_after_a_worker_made_it_irrevocable(void)
{
	htm_begin();
	run_on_worker(htm_become_irrevocable);
	x.value = 1;
	pass(HELD);
	/* Long enough for the worker to fall asleep, and for the load to lose patience. */
	for (int i = 0; i < 10; i++)
		linger_until(DONE, 1);
	x.value = 2;
	htm_commit();
}

TEST(idle_worker_does_not_let_plain_loads_overtake)
{
	if (!strongly_isolated())
		SKIP(return, "needs strong isolation");
	run_on_worker(yield_unseen);
	start_counting();
	run_pair(store_twice_after_a_worker_made_it_irrevocable, load_plainly);
	EXPECT_EQ(2, peek(SEEN));
	EXPECT_EQ(1, counted("irrevocable_request"));
	EXPECT_EQ(1, counted("commits"));
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* RTM beside code that takes locks, wherever the lock may live. */
#include <dlfcn.h>
#include <linux/futex.h>
#include <malloc.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "rtm.h"

enum {
	HELD,
	STATUS,
	SEEN,
	TORN,
	READY
};

struct ledger {
	struct line lock, first, second;
};

static struct ledger in_executable;
static __thread struct ledger in_tls;

enum home {
	HEAP,
	EXECUTABLE,
	LIBRARY,
	MAPPING,
	SHARED_MAPPING,
	THREAD_LOCAL,
	OWN_STACK,
	OTHERS_STACK,
};

FIXTURE(lock)
{
	struct ledger *ledger;
};

FIXTURE_VARIANT(lock)
{
	enum home home;
};

FIXTURE_VARIANT_ADD(lock, in_the_heap){ HEAP };
FIXTURE_VARIANT_ADD(lock, in_the_executable){ EXECUTABLE };
FIXTURE_VARIANT_ADD(lock, in_a_library){ LIBRARY };
FIXTURE_VARIANT_ADD(lock, in_a_mapping){ MAPPING };
FIXTURE_VARIANT_ADD(lock, in_a_shared_mapping_with_no_child){ SHARED_MAPPING };
FIXTURE_VARIANT_ADD(lock, in_thread_local_storage){ THREAD_LOCAL };
FIXTURE_VARIANT_ADD(lock, on_the_stack_of_the_elider){ OWN_STACK };
FIXTURE_VARIANT_ADD(lock, on_the_stack_of_the_locker){ OTHERS_STACK };

static void *anonymous(int flags)
{
	return mmap(NULL, PAGE_BYTES, PROT_READ | PROT_WRITE, flags | MAP_ANONYMOUS, -1, 0);
}

FIXTURE_SETUP(lock)
{
	struct ledger *const homes[] = {
		[HEAP] = heap_pages(PAGE_BYTES),
		[EXECUTABLE] = &in_executable,
		[LIBRARY] = dlsym(dlopen("$ORIGIN/plugin.so", RTLD_NOW), "plugin_data"),
		[MAPPING] = anonymous(MAP_PRIVATE),
		[SHARED_MAPPING] = anonymous(MAP_SHARED),
		[THREAD_LOCAL] = &in_tls,
		[OWN_STACK] = NULL,
		[OTHERS_STACK] = NULL,
	};

	self->ledger = homes[variant->home];
	ASSERT_EQ(variant->home >= OWN_STACK, !self->ledger);
	start_counting();
}

FIXTURE_TEARDOWN(lock)
{
}

struct duel {
	struct ledger *ledger;
	void (*theirs)(struct ledger *ledger);
};

static void *run_theirs(void *arg)
{
	struct duel *duel = arg;
	struct duel copy = *duel;

	pass(READY);
	copy.theirs(copy.ledger);
	await(READY, 3);
	return NULL;
}

/* The calling thread's stack serves if @ledger is NULL. Returns the sum of its two counts. */
static long duel(struct ledger *ledger, enum home home, void (*elider)(struct ledger *ledger),
		 void (*locker)(struct ledger *ledger))
{
	struct ledger local = { 0 };
	struct duel duel = { ledger ?: &local, home == OTHERS_STACK ? elider : locker };
	pthread_t thread;

	pthread_create(&thread, NULL, run_theirs, &duel);
	meet(READY, 2);
	(home == OTHERS_STACK ? locker : elider)(duel.ledger);
	pass(READY);
	pthread_join(thread, NULL);
	return duel.ledger->first.value + duel.ledger->second.value;
}

static void read_lock_until_aborted(struct ledger *ledger)
{
	note(STATUS, ATTEMPT(READ_ONCE(ledger->lock.value), ledger->first.value = 1, pass(HELD),
			     await_abort()));
}

static void store_to_lock(struct ledger *ledger)
{
	await(HELD, 1);
	WRITE_ONCE(ledger->lock.value, 1);
}

TEST_F(lock, plain_store_aborts_a_reader)
{
	EXPECT_EQ(0, duel(self->ledger, variant->home, read_lock_until_aborted, store_to_lock));
	EXPECT_EQ(CONFLICT_STATUS, peek(STATUS));
	EXPECT_EQ(1, counted("aborts_plain"));
}

static void load_first(struct ledger *ledger)
{
	await(HELD, 1);
	note(SEEN, READ_ONCE(ledger->first.value));
}

TEST_F(lock, plain_load_aborts_a_writer_and_sees_the_old_value)
{
	EXPECT_EQ(0, duel(self->ledger, variant->home, read_lock_until_aborted, load_first));
	EXPECT_EQ(0, peek(SEEN));
	EXPECT_EQ(CONFLICT_STATUS, peek(STATUS));
}

static long rounds(void)
{
	return cpu_is_emulated() ? 3000 : 100000;
}

static void count_twice(struct ledger *ledger)
{
	long first = READ_ONCE(ledger->first.value);

	WRITE_ONCE(ledger->first.value, first + 1);
	if (READ_ONCE(ledger->second.value) != first && !_xtest())
		pass(TORN);
	WRITE_ONCE(ledger->second.value, first + 1);
}

static void count_under_lock(struct ledger *ledger)
{
	while (__atomic_exchange_n(&ledger->lock.value, 1, __ATOMIC_ACQUIRE))
		sched_yield();
	count_twice(ledger);
	__atomic_store_n(&ledger->lock.value, 0, __ATOMIC_RELEASE);
}

static void lock_often(struct ledger *ledger)
{
	for (long i = 0; i < rounds(); i++) {
		count_under_lock(ledger);
		for (int pauses = i % 64; pauses; pauses--)
			_mm_pause();
	}
}

/* It never takes the lock, so every round is a commit. */
static void elide_often(struct ledger *ledger)
{
	for (long i = 0; i < rounds(); i++) {
		while (ATTEMPT(if (READ_ONCE(ledger->lock.value)) _xabort(0xff);
			       count_twice(ledger)) != _XBEGIN_STARTED)
			_mm_pause();
	}
}

TEST_F(lock, elided_and_locked_threads_race_and_lose_nothing)
{
	EXPECT_EQ(4 * rounds(), duel(self->ledger, variant->home, elide_often, lock_often));
	EXPECT_EQ(rounds(), counted("commits"));
	EXPECT_EQ(0, peek(TORN));
	TH_LOG("%ld aborts", counted("aborts"));
}

static void stay_on_this_cpu(void)
{
	cpu_set_t one;

	CPU_ZERO(&one);
	CPU_SET(sched_getcpu(), &one);
	sched_setaffinity(0, sizeof(one), &one);
}

static void store_and_poll_until_it_commits(void)
{
	while (ATTEMPT(WRITE_ONCE(in_executable.first.value, 1), pass(HELD), ({
			       while (!READ_ONCE(in_executable.lock.value))
				       yield_unseen();
		       })) != _XBEGIN_STARTED)
		;
}

static void store_once(void)
{
	store_to_lock(&in_executable);
}

TEST(plain_store_gets_past_a_transaction_that_retries_at_once)
{
	stay_on_this_cpu();
	start_counting();
	run_pair(store_and_poll_until_it_commits, store_once);
	EXPECT_EQ(1, counted("commits"));
	EXPECT_LE(counted("aborts"), 1);
}

static void write_and_wait(void)
{
	note(STATUS, ATTEMPT(READ_ONCE(in_executable.first.value), pass(HELD), await_abort()));
}

static void write_in_transaction(void)
{
	await(HELD, 1);
	note(SEEN, ATTEMPT(in_executable.first.value = 1));
}

TEST(conflict_between_transactions_sets_conflict_and_retry)
{
	start_counting();
	run_pair(write_and_wait, write_in_transaction);
	EXPECT_EQ(CONFLICT_STATUS, peek(STATUS));
	EXPECT_EQ(_XBEGIN_STARTED, (unsigned int)peek(SEEN));
	EXPECT_EQ(1, counted("conflict_aborts"));
}

static int ends[2];

static void read_into_the_line(void)
{
	pass(READY);
	note(SEEN, read(ends[0], &in_executable.first.value, sizeof(long)));
}

static void feed_pipe(void *arg __maybe_unused)
{
	note(TORN, write(ends[1], &(long){ 5 }, sizeof(long)));
}

static void hold_line_and_feed_pipe(void)
{
	await(READY, 1);
	for (int i = 0; i < 50; i++)
		nap_unseen();
	note(STATUS, ATTEMPT(READ_ONCE(in_executable.first.value), htm_escape(feed_pipe, NULL),
			     await_abort()));
}

TEST(read_that_was_already_asleep_aborts_a_reader)
{
	ASSERT_EQ(0, pipe(ends));
	run_pair(hold_line_and_feed_pipe, read_into_the_line);
	EXPECT_EQ(sizeof(long), peek(SEEN));
	EXPECT_EQ(CONFLICT_STATUS, peek(STATUS));
	EXPECT_EQ(5, in_executable.first.value);
}

static void *hold_line_in_new_thread(void *arg)
{
	note(STATUS, ATTEMPT(READ_ONCE(in_executable.first.value), htm_escape(feed_pipe, NULL),
			     await_abort()));
	return arg;
}

TEST(read_that_began_before_the_second_thread_ran_aborts_a_reader)
{
	pthread_t thread;

	ASSERT_EQ(0, pipe(ends));
	stay_on_this_cpu();
	feed_pipe(NULL);
	ASSERT_EQ(sizeof(long), read(ends[0], &in_executable.first.value, sizeof(long)));
	pthread_create(&thread, NULL, hold_line_in_new_thread, NULL);
	EXPECT_EQ(sizeof(long), read(ends[0], &in_executable.first.value, sizeof(long)));
	pthread_join(thread, NULL);
	EXPECT_EQ(CONFLICT_STATUS, peek(STATUS));
}

static void take_lock_for_a_while(void)
{
	ATTEMPT(WRITE_ONCE(in_executable.lock.value, 1), pass(HELD), await(READY, 1),
		stall_until(READY, 2), _xabort(1));
}

static void sleep_if_locked(void)
{
	const struct timespec long_enough = { .tv_sec = 10 };

	await(HELD, 1);
	pass(READY);
	if (syscall(SYS_futex, &in_executable.lock.value, FUTEX_WAIT_PRIVATE, 1, &long_enough))
		note(SEEN, errno);
}

TEST(nobody_stays_asleep_on_a_value_that_was_undone)
{
	run_pair(take_lock_for_a_while, sleep_if_locked);
	EXPECT_NE(ETIMEDOUT, peek(SEEN));
}

static void allocate_later(void *arg __maybe_unused)
{
	void *block;

	pass(HELD);
	usleep(100000);
	block = malloc(5000);
	opaque(block);
	free(block);
}

static void *walk_the_heap(void *arg)
{
	await(HELD, 1);
	note(SEEN, mallinfo2().fordblks);
	return arg;
}

/* The walk holds the arena's lock, and reads the size of the top block, which shares the line. */
TEST(transaction_that_waits_for_the_allocator_does_not_stop_its_holder)
{
	pthread_t thread;
	char *last;

	ATTEMPT();
	pthread_create(&thread, NULL, walk_the_heap, NULL);
	last = malloc(100008);
	ATTEMPT(WRITE_ONCE(last[100000], 1), htm_escape(allocate_later, NULL), _xabort(1));
	pthread_join(thread, NULL);
	free(last);
	EXPECT_NE(0, peek(SEEN));
}

TEST(memory_that_another_process_can_write_aborts_to_the_fallback)
{
	long *inherited = anonymous(MAP_SHARED), *file;
	int fd = memfd_create("lock", 0);

	ASSERT_EQ(0, ftruncate(fd, PAGE_BYTES));
	file = mmap(NULL, PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	start_counting();
	EXPECT_EQ(0, ATTEMPT(READ_ONCE(*file)));
	EXPECT_EQ(_XBEGIN_STARTED, ATTEMPT(READ_ONCE(*inherited)));
	if (!fork())
		_exit(ATTEMPT(READ_ONCE(*inherited)) == 0 ? 7 : 1);
	wait(&fd);
	EXPECT_EQ(7, WEXITSTATUS(fd));
	EXPECT_EQ(0, ATTEMPT(READ_ONCE(*inherited)));
	EXPECT_EQ(2, counted("aborts_uncovered"));

	ASSERT_EQ(file, mmap(file, PAGE_BYTES, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED,
			     -1, 0));
	EXPECT_EQ(_XBEGIN_STARTED, ATTEMPT(READ_ONCE(*file)));
}

TEST(memory_shared_by_a_raw_fork_aborts_too)
{
	long *inherited = anonymous(MAP_SHARED);

	if (!_Fork())
		_exit(0);
	wait(NULL);
	EXPECT_EQ(0, ATTEMPT(READ_ONCE(*inherited)));
}

static void run_generated_code(void)
{
	/* 1: cmpb $0, (%rdi); je 1b; ret */
	void *code = GENERATED("\x80\x3f\x00\x74\xfb\xc3");

	await(HELD, 1);
	((void (*)(long *flag))code)(&in_executable.second.value);
	pass(READY);
}

static void attempt_meanwhile(void)
{
	note(STATUS, ATTEMPT(pass(HELD), await_abort()));
	note(SEEN, ATTEMPT());
	WRITE_ONCE(in_executable.second.value, 1);
	await(READY, 1);
	while (ATTEMPT() != _XBEGIN_STARTED)
		sched_yield();
}

TEST(no_transaction_runs_beside_code_that_cannot_be_watched)
{
	start_counting();
	run_pair(attempt_meanwhile, run_generated_code);
	EXPECT_EQ(CONFLICT_STATUS, peek(STATUS));
	EXPECT_EQ(0, peek(SEEN));
	EXPECT_GE(counted("aborts_uncovered"), 1);
	EXPECT_EQ(1, counted("commits"));
}

static void lapse(void)
{
	((void (*)(void))GENERATED("\xc3"))();
}

static void *store_when_held(void *arg)
{
	while (!READ_ONCE(in_executable.second.value))
		;
	usleep(50000);
	WRITE_ONCE(in_executable.lock.value, 1);
	return arg;
}

TEST(thread_that_is_made_after_unwatched_code_is_watched)
{
	pthread_t thread;

	lapse();
	pthread_create(&thread, NULL, store_when_held, NULL);
	ATTEMPT();
	WRITE_ONCE(in_executable.second.value, 1);
	EXPECT_NE(EXPLICIT_STATUS(1), ATTEMPT(if (!READ_ONCE(in_executable.lock.value)) {
			  while (!READ_ONCE(in_executable.lock.value))
				  ;
			  _xabort(1);
		  }));
	pthread_join(thread, NULL);
}

TEST(memory_that_is_mapped_after_unwatched_code_is_known_to_be_shared)
{
	int fd = memfd_create("lock", 0);
	long *file;

	ASSERT_EQ(0, ftruncate(fd, PAGE_BYTES));
	lapse();
	file = mmap(NULL, PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	EXPECT_EQ(0, ATTEMPT(READ_ONCE(*file)));
}

static void lapse_and_sleep(void)
{
	char byte;

	pass(READY);
	lapse();
	note(SEEN, read(ends[0], &byte, 1));
}

static void attempt_for_a_while(void)
{
	await(READY, 1);
	usleep(50000);
	for (int i = 0; i < 20000 && peek(STATUS) != _XBEGIN_STARTED; i++, nap_unseen())
		note(STATUS, ATTEMPT());
	feed_pipe(NULL);
}

TEST(unwatched_code_is_in_the_way_only_until_a_system_call)
{
	ASSERT_EQ(0, pipe(ends));
	run_pair(lapse_and_sleep, attempt_for_a_while);
	EXPECT_EQ(_XBEGIN_STARTED, peek(STATUS));
	EXPECT_EQ(1, peek(SEEN));
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* System calls whose buffers are in closed pages. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <linux/futex.h>
#include <linux/io_uring.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include "lib/system.h"
#include "rig.h"

/* Each uses the second line of page 0, and returns whether it did what it should. */
static bool do_read(void)
{
	int ends[2];

	return !pipe(ends) && write(ends[1], "abc", 3) == 3 &&
	       read(ends[0], rig.view + LINE, 3) == 3 && !strcmp(rig.alias + LINE, "abc");
}

static bool do_write(void)
{
	char seen[4] = {};
	int fd = memfd_create("copy", 0);

	memcpy(rig.alias + LINE, "abc", 3);
	return write(fd, rig.view + LINE, 3) == 3 && pread(fd, seen, 3, 0) == 3 &&
	       !strcmp(seen, "abc");
}

static bool wait_sees_the_word(int op)
{
	static const struct timespec no_time;

	rig.alias[LINE] = 7;
	return syscall(SYS_futex, rig.view + LINE, op, 7, &no_time) < 0 && errno == ETIMEDOUT;
}

static bool do_private_futex(void)
{
	return wait_sees_the_word(FUTEX_WAIT_PRIVATE);
}

/* Pins the page. */
static bool do_shared_futex(void)
{
	return wait_sees_the_word(FUTEX_WAIT);
}

/* Faults the page in with mmap_lock held throughout. */
static bool do_pi_futex(void)
{
	return !syscall(SYS_futex, rig.view + LINE, FUTEX_LOCK_PI_PRIVATE, 0, NULL) &&
	       *(int *)(rig.alias + LINE) == gettid();
}

FIXTURE(call)
{
	bool (*run)(void);
	pthread_t thread;
	bool returned, worked;
};

FIXTURE_VARIANT(call)
{
	bool (*run)(void);
};

FIXTURE_VARIANT_ADD(call, read){ do_read };
FIXTURE_VARIANT_ADD(call, write){ do_write };
FIXTURE_VARIANT_ADD(call, private_futex){ do_private_futex };
FIXTURE_VARIANT_ADD(call, shared_futex){ do_shared_futex };
FIXTURE_VARIANT_ADD(call, pi_futex){ do_pi_futex };

FIXTURE_SETUP(call)
{
	rig_start(EXACT, 0);
	self->run = variant->run;
}

FIXTURE_TEARDOWN(call)
{
}

static void *run_call(void *arg)
{
	FIXTURE_DATA(call) *self = arg;

	self->worked = self->run();
	core_store(&self->returned, true);
	return NULL;
}

static bool keeps_faulting(void)
{
	uint64_t faults = core_load(&rig.state->faults);

	return EVENTUALLY(core_load(&rig.state->faults) > faults + 20);
}

/* Makes the call in another thread, and returns once that has faulted many times. */
static void start_waiting(FIXTURE_DATA(call) * self)
{
	require(!pthread_create(&self->thread, NULL, run_call, self), "start a thread");
	require(keeps_faulting(), "see the call wait");
	require(!core_load(&self->returned), "hold the call up");
}

static bool finish(FIXTURE_DATA(call) * self)
{
	pthread_join(self->thread, NULL);
	return self->worked;
}

TEST_F(call, opens_an_unclaimed_page_at_once)
{
	ASSERT_EQ(0, close_page(0, 0));
	EXPECT_TRUE(self->run());
	EXPECT_FALSE(is_marked(0));
}

TEST_F(call, aborts_the_holder_and_waits_for_it)
{
	int holder = begin(HTMEMU_ROOT), bystander = begin(HTMEMU_ROOT);

	claim_page(holder, 0);
	claim_page(bystander, 1);
	start_waiting(self);
	EXPECT_TRUE(aborted_by(holder, HTMEMU_OUTSIDER, HTMEMU_ABORT_PLAIN));
	/* The holder may need mmap_lock to get out of the way. */
	EXPECT_EQ(0, munmap(view_page(RIG_PAGES - 1), PAGE));
	end(holder);
	EXPECT_TRUE(finish(self));
	EXPECT_FALSE(is_aborted(bystander));
}

TEST_F(call, aborts_whoever_traps)
{
	int tid = begin_with(HTMEMU_ROOT, HTMEMU_TRAPPING);

	ASSERT_EQ(0, seal(tid));
	start_waiting(self);
	EXPECT_TRUE(aborted_by(tid, HTMEMU_OUTSIDER, HTMEMU_ABORT_PLAIN));
	end(tid);
	EXPECT_TRUE(finish(self));
	EXPECT_EQ(0, core_load(&rig.state->sealed));
}

TEST_F(call, keeps_all_but_the_privileged_from_closing)
{
	int holder = begin_with(HTMEMU_ROOT, HTMEMU_RSIG_NACKS_WRITES), tid = begin(HTMEMU_ROOT);

	claim_page(holder, 0);
	start_waiting(self);
	EXPECT_TRUE(EVENTUALLY(close_page(tid, 1) == -EBUSY));
	EXPECT_TRUE(EVENTUALLY(seal(tid) == -EBUSY));
	EXPECT_EQ(0, close_page(holder, 1));
	EXPECT_FALSE(is_aborted(holder));
	end(holder);
	EXPECT_TRUE(finish(self));
	EXPECT_EQ(0, close_page(tid, 1));
}

TEST_F(call, passes_its_own_family)
{
	int parent = begin(HTMEMU_ROOT), child = begin_with(parent, HTMEMU_TRAPPING);

	claim_page(parent, 0);
	act_as(child);
	EXPECT_TRUE(self->run());
	EXPECT_FALSE(is_aborted(parent) || is_aborted(child));
}

TEST_F(call, passes_an_irrevocable_transaction)
{
	int holder = begin(HTMEMU_ROOT);

	claim_page(holder, 0);
	ASSERT_EQ(0, RUN(SET_IRREVOCABLE, .tid = holder));
	EXPECT_TRUE(self->run());
	EXPECT_FALSE(is_aborted(holder));
}

static int first_mark(void)
{
	return core_load((uint8_t *)rig.state + HTMEMU_CLOSED_OFFSET);
}

TEST_F(call, leaves_its_holders_page_ajar_until_a_seal)
{
	int holder = begin(HTMEMU_ROOT);

	claim_page(holder, 0);
	act_as(holder);
	ASSERT_TRUE(self->run());
	EXPECT_EQ(HTMEMU_MARK_AJAR, first_mark());
	EXPECT_NE(0, core_load(&rig.state->ajar));
	EXPECT_FALSE(traps(rig.view));

	ASSERT_EQ(0, seal(holder));
	EXPECT_EQ(0, core_load(&rig.state->ajar));
	EXPECT_TRUE(traps(rig.view));
	EXPECT_EQ(HTMEMU_MARK_AJAR, first_mark());

	end(holder);
	EXPECT_FALSE(traps(rig.view));
	EXPECT_EQ(HTMEMU_MARK_OPEN, first_mark());
}

TEST_F(call, leaves_no_page_ajar_where_no_line_is_held)
{
	int tid = begin(HTMEMU_ROOT);

	claim_page(tid, 1);
	ASSERT_EQ(0, close_page(tid, 0));
	act_as(tid);
	ASSERT_TRUE(self->run());
	EXPECT_EQ(HTMEMU_MARK_OPEN, first_mark());
	EXPECT_EQ(0, core_load(&rig.state->ajar));
}

static void *sleep_on_the_page(void *arg __maybe_unused)
{
	return (void *)syscall(SYS_futex, rig.view, FUTEX_WAIT, 0, NULL);
}

TEST(a_futex_sleeper_is_found_after_its_page_closes)
{
	pthread_t thread;
	void *result;

	rig_start(EXACT, 0);
	ASSERT_EQ(0, pthread_create(&thread, NULL, sleep_on_the_page, NULL));
	ASSERT_TRUE(
		EVENTUALLY(!close_page(0, 0) && syscall(SYS_futex, rig.view, FUTEX_WAKE, 1) == 1));
	pthread_join(thread, &result);
	EXPECT_EQ(NULL, result);
}

/* A futex call in a second thread, which waits for page 0. */
static struct {
	int op, holder;
	const struct timespec *timeout;
	pthread_t thread;
} futex;

static void *call_futex(void *arg __maybe_unused)
{
	long result = syscall(SYS_futex, rig.view, futex.op, 1, futex.timeout, rig.view, 1);

	return (void *)(result < 0 ? -errno : result);
}

static void start_futex(void)
{
	rig_start(EXACT, 0);
	claim_page(futex.holder = begin(HTMEMU_ROOT), 0);
	futex.thread = start_thread(call_futex, NULL);
	require(keeps_faulting(), "see the call wait");
}

static long finish_futex(void)
{
	void *result;

	end(futex.holder);
	pthread_join(futex.thread, &result);
	return (long)result;
}

FIXTURE(waiting_futex){};

FIXTURE_VARIANT(waiting_futex)
{
	int op;
	long result, interrupted;
};

FIXTURE_VARIANT_ADD(waiting_futex, private_wait){ FUTEX_WAIT_PRIVATE, -EAGAIN, -EINTR };
FIXTURE_VARIANT_ADD(waiting_futex, shared_wait){ FUTEX_WAIT_BITSET, -EAGAIN, -EINTR };
FIXTURE_VARIANT_ADD(waiting_futex, wake){ FUTEX_WAKE, 0, 0 };
FIXTURE_VARIANT_ADD(waiting_futex, wake_op){ FUTEX_WAKE_OP_PRIVATE, 0, 0 };

FIXTURE_SETUP(waiting_futex)
{
	futex.op = variant->op;
}

FIXTURE_TEARDOWN(waiting_futex)
{
}

static void stop_with_the_page_held(void)
{
	start_futex();
	raise(SIGSTOP);
	_exit(-finish_futex());
}

/* As for Ctrl-Z or a debugger. The holder stops first, and so cannot get out of the way. */
TEST_F(waiting_futex, lets_its_process_stop)
{
	pid_t child = spawn(stop_with_the_page_held);

	EXPECT_TRUE(EVENTUALLY(waitpid(child, NULL, WNOHANG | WUNTRACED) == child));
	kill(child, SIGCONT);
	EXPECT_EQ(-variant->result, reap(child));
}

static bool handled;

static void note_signal(int signal __maybe_unused)
{
	core_store(&handled, true);
}

static bool interrupt_futex(int flags)
{
	struct sigaction action = { .sa_handler = note_signal, .sa_flags = flags };

	sigaction(SIGUSR1, &action, NULL);
	start_futex();
	pthread_kill(futex.thread, SIGUSR1);
	return EVENTUALLY(core_load(&handled));
}

TEST_F(waiting_futex, is_interrupted_as_usual)
{
	EXPECT_TRUE(interrupt_futex(0));
	EXPECT_EQ(variant->interrupted, finish_futex());
}

TEST_F(waiting_futex, is_restarted_as_usual)
{
	EXPECT_TRUE(interrupt_futex(SA_RESTART));
	EXPECT_EQ(variant->result, finish_futex());
}

static const struct timespec an_hour = { .tv_sec = 3600 };

/* Otherwise a timer's signals would start the time-out afresh, again and again. */
TEST(a_timed_futex_wait_is_not_restarted_after_a_handler)
{
	futex.op = FUTEX_WAIT_PRIVATE;
	futex.timeout = &an_hour;
	EXPECT_TRUE(interrupt_futex(SA_RESTART));
	EXPECT_EQ(-EINTR, finish_futex());
}

TEST(a_futex_wait_for_its_time_out_takes_signals_too)
{
	struct sigaction action = { .sa_handler = note_signal };

	sigaction(SIGUSR1, &action, NULL);
	rig_start(EXACT, 0);
	claim_page(futex.holder = begin(HTMEMU_ROOT), 1);
	futex.op = FUTEX_WAIT_PRIVATE;
	futex.timeout = (void *)view_page(1);
	futex.thread = start_thread(call_futex, NULL);
	ASSERT_TRUE(keeps_faulting());
	pthread_kill(futex.thread, SIGUSR1);
	EXPECT_TRUE(EVENTUALLY(core_load(&handled)));
	EXPECT_EQ(-EINTR, finish_futex());
}

static void *call_futex_with_a_guarded_signal_stack(void *arg)
{
	stack_t stack = { .ss_sp = view_page(1), .ss_size = (RIG_PAGES - 1) * PAGE };

	require(!sigaltstack(&stack, NULL), "set a signal stack");
	return call_futex(arg);
}

/* The kernel would kill the process if the frame's fault gave way to the second signal. */
TEST(a_signals_frame_after_a_futex_call_waits_for_its_page)
{
	struct sigaction action = { .sa_handler = note_signal, .sa_flags = SA_ONSTACK };

	sigaction(SIGUSR1, &action, NULL);
	sigaction(SIGUSR2, &action, NULL);
	rig_start(EXACT, 0);
	claim_page(futex.holder = begin(HTMEMU_ROOT), 0);
	claim_page(futex.holder, RIG_PAGES - 1);
	futex.op = FUTEX_WAIT_PRIVATE;
	futex.thread = start_thread(call_futex_with_a_guarded_signal_stack, NULL);
	ASSERT_TRUE(keeps_faulting());
	pthread_kill(futex.thread, SIGUSR1);
	pthread_kill(futex.thread, SIGUSR2);
	EXPECT_TRUE(keeps_faulting());
	EXPECT_FALSE(core_load(&handled));
	EXPECT_EQ(-EINTR, finish_futex());
	EXPECT_TRUE(core_load(&handled));
}

/* Requeueing to the same word counts its sleepers, and wakes none. */
static bool futex_has_a_sleeper(void)
{
	return syscall(SYS_futex, rig.view, FUTEX_REQUEUE_PRIVATE, 0, 1, rig.view) == 1;
}

/* After the first stop, the sleeper comes back through restart_syscall(), to a closed page. */
static void stop_a_timed_wait_twice(void)
{
	rig_start(EXACT, 0);
	rig.alias[0] = 1;
	futex.thread = start_thread(call_futex, NULL);
	require(EVENTUALLY(futex_has_a_sleeper()), "see the call sleep");
	claim_page(futex.holder = begin(HTMEMU_ROOT), 0);
	raise(SIGSTOP);
	require(keeps_faulting(), "see the call wait");
	raise(SIGSTOP);
	rig.alias[0] = 0;
	_exit(-finish_futex());
}

/* libc takes EINTR for a spurious wake-up, but aborts on EFAULT. */
TEST(a_resumed_futex_wait_lets_its_process_stop)
{
	pid_t child;

	futex.op = FUTEX_WAIT_PRIVATE;
	futex.timeout = &an_hour;
	child = spawn(stop_a_timed_wait_twice);
	for (int stop = 0; stop < 2; stop++) {
		EXPECT_TRUE(EVENTUALLY(waitpid(child, NULL, WNOHANG | WUNTRACED) == child));
		kill(child, SIGCONT);
	}
	EXPECT_EQ(EINTR, reap(child));
}

static void *map_ring(int ring, off_t part)
{
	void *area = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, ring, part);

	require(area != MAP_FAILED, "map the ring");
	return area;
}

/* A worker has the FS base of the thread that started it, but runs while that thread goes on. */
TEST(an_io_uring_worker_is_in_no_transaction)
{
	struct io_uring_params params = {};
	int holder, ring = syscall(SYS_io_uring_setup, 1, &params);

	if (ring < 0)
		SKIP(return, "this kernel has no io_uring");
	rig_start(EXACT, 0);
	rig.alias[0] = 1;
	claim_page(holder = begin(HTMEMU_ROOT), 0);
	act_as(holder);

	*(struct io_uring_sqe *)map_ring(ring, IORING_OFF_SQES) =
		(struct io_uring_sqe){ .opcode = IORING_OP_READ,
				       .flags = IOSQE_ASYNC,
				       .fd = open("/dev/zero", O_RDONLY),
				       .addr = (uintptr_t)rig.view,
				       .len = 1 };
	core_store((uint32_t *)(map_ring(ring, IORING_OFF_SQ_RING) + params.sq_off.tail), 1);
	ASSERT_EQ(1, syscall(SYS_io_uring_enter, ring, 1, 0, 0, NULL, 0));

	EXPECT_TRUE(EVENTUALLY(aborted_by(holder, HTMEMU_OUTSIDER, HTMEMU_ABORT_PLAIN)));
	EXPECT_EQ(1, core_load(rig.alias));
	end(holder);
	EXPECT_TRUE(EVENTUALLY(!core_load(rig.alias)));
}

TEST(an_ioctls_own_argument_may_be_in_a_closed_page)
{
	rig_start(EXACT, 0);
	*(struct htmemu_pages *)rig.alias = (struct htmemu_pages){ sizeof(struct htmemu_pages), 0,
								   0, 1 };
	for (int i = 0; i < 2; i++)
		EXPECT_EQ(0, device_call(rig.fd, HTMEMU_CLOSE, rig.view));
	EXPECT_TRUE(is_marked(0));
}

TEST_HARNESS_MAIN

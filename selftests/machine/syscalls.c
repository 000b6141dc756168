// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* System calls whose buffers are in closed pages. */
#include <kselftest_harness.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/syscall.h>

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

/* Makes the call in another thread, and returns once that has faulted many times. */
static void start_waiting(FIXTURE_DATA(call) * self)
{
	uint64_t faults = core_load(&rig.state->faults);

	require(!pthread_create(&self->thread, NULL, run_call, self), "start a thread");
	require(EVENTUALLY(core_load(&rig.state->faults) > faults + 20), "see the call wait");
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

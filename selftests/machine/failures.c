// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Each allocation and user copy in a machine's life fails in turn, on a kernel that can inject
 * failures. The call gives an error or recovers, and the machine stays usable.
 */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <sys/mman.h>

#include "lib/system.h"
#include "rig.h"

#define MOST_ALLOCATIONS 1000

static int failures, zeroes;

static bool ran_out(long err)
{
	return err == -ENOMEM || err == -EFAULT;
}

/* Each of these fails its @nth allocation, and gives whether it then did as it should. */
static bool open_and_set_up(int nth)
{
	struct htmemu_setup setup = valid_setup();
	int fd, err;

	fail_nth(failures, nth);
	fd = open(HTMEMU_DEVICE, O_RDWR);
	if (fd < 0)
		return ran_out(-errno);
	err = device_call(fd, HTMEMU_SETUP, &setup);
	if (ran_out(err))
		err = device_call(fd, HTMEMU_SETUP, &setup);
	return !close(fd) && !err;
}

/* A signature that finds no room must hold every line, and never too few. */
static bool store_a_line(int nth)
{
	int tid = begin(HTMEMU_ROOT);
	long response;

	fail_nth(failures, nth);
	response = store(tid, X);
	return response == -EFAULT || (response == ACK && has_written(tid, X));
}

static bool close_a_page(int nth)
{
	int err;

	fail_nth(failures, nth);
	err = close_page(0, 0);
	return !err || (ran_out(err) && !close_page(0, 0));
}

static bool fill_a_page(int nth)
{
	fail_nth(failures, nth);
	return read(zeroes, rig.view, 1) == 1 ||
	       (errno == EFAULT && read(zeroes, rig.view, 1) == 1);
}

static bool wait_for_a_page(int nth)
{
	claim_page(begin(HTMEMU_ROOT), 0);
	fail_nth(failures, nth);
	return read(zeroes, rig.view, 1) < 0 && errno == EFAULT;
}

/* The kernel lets such a fault try again, so the process sees nothing. */
static bool touch_a_control_page(int nth)
{
	char *page = (char *)rig.state + HTMEMU_SIGS_OFFSET;

	fail_nth(failures, nth);
	core_store(page, 1);
	return core_load(page) == 1;
}

FIXTURE(each_failure){};

FIXTURE_VARIANT(each_failure)
{
	bool (*step)(int nth);
	bool needs_machine;
};

FIXTURE_VARIANT_ADD(each_failure, in_set_up){ open_and_set_up, false };
FIXTURE_VARIANT_ADD(each_failure, in_a_store){ store_a_line, true };
FIXTURE_VARIANT_ADD(each_failure, in_closing){ close_a_page, true };
FIXTURE_VARIANT_ADD(each_failure, in_a_guarded_fault){ fill_a_page, true };
FIXTURE_VARIANT_ADD(each_failure, in_a_wait){ wait_for_a_page, true };
FIXTURE_VARIANT_ADD(each_failure, in_a_control_fault){ touch_a_control_page, true };

FIXTURE_SETUP(each_failure)
{
	require(failures_prepare(), "inject failures; use make check-kasan");
	failures = failures_open();
	zeroes = open("/dev/zero", O_RDONLY);
	limit_set("max_wait_ms", 1);
	/* A failure that left a machine counted would show at the next set-up. */
	limit_set("max_user_machines", 1);
}

FIXTURE_TEARDOWN(each_failure)
{
	limits_restore();
}

TEST_F_TIMEOUT(each_failure, is_survived, 300)
{
	bool pending = false;
	int nth;

	for (nth = 1; !pending && nth < MOST_ALLOCATIONS; nth++) {
		bool survived;

		if (variant->needs_machine)
			rig_start(EXACT, 0);
		survived = variant->step(nth);
		pending = failure_is_pending(failures);
		fail_nth(failures, 0);
		ASSERT_TRUE(survived)
		TH_LOG("failure %d", nth);
		if (variant->needs_machine)
			rig_stop();
	}
	TH_LOG("%d failures", nth - 2);
	EXPECT_TRUE(pending && nth > 3);
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Guarded pages, and what becomes of a native access to one that is closed. */
#include <kselftest_harness.h>
#include <pthread.h>
#include <sys/mman.h>
#include <ucontext.h>

#include "rig.h"

#define FAULTS_BEFORE_OPENING 4

/* Starts a machine whose page 0 is closed, with its first line written by the TMB returned. */
static int start_claimed(uint32_t flags)
{
	int tid;

	rig_start(EXACT, flags);
	tid = begin(HTMEMU_ROOT);
	claim_page(tid, 0);
	return tid;
}

static long response_to(char *address, enum htmemu_access access)
{
	struct touch result = touch(address, access);

	return result.trapped ? (long)result.trap.response : -1;
}

TEST(view_and_alias_share_their_pages)
{
	rig_start(EXACT, 0);
	core_store(&rig.view[5], 'v');
	core_store(&rig.alias[PAGE + 7], 'a');
	EXPECT_EQ('v', core_load(&rig.alias[5]));
	EXPECT_EQ('a', core_load(&rig.view[PAGE + 7]));
	EXPECT_EQ(0, core_load(&rig.view[2 * PAGE]));
}

TEST(close_closes_one_page_of_the_view)
{
	rig_start(EXACT, 0);
	memset(rig.view, 'x', 3 * PAGE);
	claim_page(begin(HTMEMU_ROOT), 1);
	EXPECT_TRUE(is_marked(1) && traps(view_page(1)) && traps(view_page(2) - 1));
	EXPECT_FALSE(is_marked(0) || traps(view_page(1) - 1) || traps(view_page(2)));
	EXPECT_EQ('x', core_load(&rig.alias[PAGE]));
}

TEST(close_reaches_every_mapping_of_the_page)
{
	char *second;

	rig_start(EXACT, 0);
	second = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, rig.fd, HTMEMU_VIEW_OFFSET + PAGE);
	ASSERT_FALSE(traps(second));
	ASSERT_EQ(0, close_page(0, 1));
	EXPECT_TRUE(traps(second));
}

TEST(seal_lasts_while_anyone_traps)
{
	int tid;

	rig_start(EXACT, 0);
	memset(rig.view, 'x', RIG_PAGES / 2 * PAGE);
	tid = begin_with(HTMEMU_ROOT, HTMEMU_TRAPPING);
	ASSERT_EQ(0, seal(tid));
	for (int i = 0; i < 10 * RIG_PAGES; i++)
		ASSERT_TRUE(traps(view_page(i % RIG_PAGES)));
	end(tid);
	EXPECT_NE(0, core_load(&rig.state->sealed));
	EXPECT_FALSE(traps(rig.view));
	EXPECT_EQ(0, core_load(&rig.state->sealed));
}

TEST(the_trap_describes_the_access)
{
	start_claimed(0);
	for (enum htmemu_access access = HTMEMU_READ; access <= HTMEMU_WRITE; access++) {
		uint64_t faults = core_load(&rig.state->faults);
		struct touch result = touch(rig.view + 1234 + access, access);

		ASSERT_TRUE(result.trapped);
		EXPECT_EQ(1, result.trap.busy);
		EXPECT_EQ((uintptr_t)(access ? touch_store_at : touch_load_at), result.trap.rip);
		EXPECT_EQ(TOUCH_RAX, (long)result.trap.rax);
		EXPECT_EQ((uintptr_t)rig.view + 1234 + access, result.trap.address);
		EXPECT_EQ(access, result.trap.access);
		EXPECT_LT(faults, core_load(&rig.state->faults));
	}
	EXPECT_EQ(0, core_load(&rig.alias[1235]));
}

TEST(a_transactions_fault_is_its_request)
{
	int holder = start_claimed(0), tid = begin(HTMEMU_ROOT), reader = begin(HTMEMU_ROOT);
	uintptr_t page = (uintptr_t)rig.view;

	ASSERT_EQ(ACK, load(reader, page + 2 * LINE));
	act_as(tid);
	EXPECT_EQ(ACK, response_to(rig.view + LINE, HTMEMU_READ));
	EXPECT_TRUE(has_read(tid, page + LINE) && !has_written(tid, page + LINE));
	EXPECT_EQ(NACK(holder), response_to(rig.view + LINE - 1, HTMEMU_READ));
	EXPECT_EQ(ACK, response_to(rig.view + 2 * LINE, HTMEMU_WRITE));
	EXPECT_TRUE(has_written(tid, page + 2 * LINE));
	EXPECT_TRUE(aborted_by(reader, tid, HTMEMU_ABORT_CONFLICT));
}

TEST(an_unseen_cpu_makes_no_request)
{
	int holder = start_claimed(HTMEMU_SETUP_STRONG), tid = begin(HTMEMU_ROOT);

	act_as(tid);
	core_store(&rig.state->cpu[1].unseen, 1);
	EXPECT_EQ(ACK, response_to(rig.view, HTMEMU_WRITE));
	EXPECT_FALSE(has_written(tid, (uintptr_t)rig.view) || is_aborted(holder));
	core_store(&rig.state->cpu[1].unseen, 0);
	EXPECT_EQ(NACK(holder), response_to(rig.view, HTMEMU_WRITE));
}

TEST(an_aborted_or_ended_transaction_makes_no_request)
{
	int tid = start_claimed(0), child = begin(tid);

	act_as(child);
	ASSERT_EQ(0, RUN(DOOM, .tid = child));
	EXPECT_EQ(WAIT(0), response_to(rig.view + LINE, HTMEMU_WRITE));
	EXPECT_FALSE(has_written(child, (uintptr_t)rig.view + LINE));
	end(child);
	EXPECT_EQ(WAIT(0), response_to(rig.view + LINE, HTMEMU_WRITE));
}

TEST(a_shared_tmb_is_locked_for_the_request)
{
	int tid = start_claimed(0);
	struct htmemu_tmb *tmb = &rig.state->tmb[tid];

	act_as(tid);
	tmb->shared = 1;
	tmb->lock = 1;
	EXPECT_EQ(WAIT(0), response_to(rig.view, HTMEMU_READ));
	tmb->lock = 0;
	EXPECT_EQ(ACK, response_to(rig.view, HTMEMU_READ));
	EXPECT_EQ(0, tmb->lock);
}

TEST(a_strong_outsiders_fault_is_a_request)
{
	int holder = start_claimed(HTMEMU_SETUP_STRONG), reader = begin(HTMEMU_ROOT);

	ASSERT_EQ(ACK, load(reader, (uintptr_t)rig.view + LINE));
	EXPECT_EQ(NACK(holder), response_to(rig.view, HTMEMU_READ));
	EXPECT_EQ(ACK, response_to(rig.view + LINE, HTMEMU_READ));
	EXPECT_FALSE(is_aborted(reader));
	EXPECT_EQ(ACK, response_to(rig.view + LINE, HTMEMU_WRITE));
	EXPECT_TRUE(aborted_by(reader, HTMEMU_OUTSIDER, HTMEMU_ABORT_PLAIN));
}

TEST(a_weak_outsider_is_always_acked)
{
	int holder = start_claimed(0);

	ASSERT_EQ(ACK, load(holder, (uintptr_t)rig.view + LINE));
	EXPECT_EQ(ACK, response_to(rig.view, HTMEMU_WRITE));
	EXPECT_EQ(ACK, response_to(rig.view + LINE, HTMEMU_WRITE));
	EXPECT_FALSE(is_aborted(holder));
}

TEST(the_root_is_always_acked)
{
	int holder = start_claimed(HTMEMU_SETUP_STRONG);

	act_as(HTMEMU_ROOT);
	EXPECT_EQ(ACK, response_to(rig.view, HTMEMU_WRITE));
	EXPECT_FALSE(is_aborted(holder));
}

static void *respond_in_thread(void *response)
{
	*(long *)response = response_to(rig.view, HTMEMU_READ);
	return NULL;
}

TEST(a_tid_belongs_to_one_thread)
{
	int holder = start_claimed(HTMEMU_SETUP_STRONG);
	pthread_t thread;
	long response;

	act_as(holder);
	ASSERT_EQ(0, pthread_create(&thread, NULL, respond_in_thread, &response));
	pthread_join(thread, NULL);
	EXPECT_EQ(NACK(holder), response);
	EXPECT_EQ(ACK, response_to(rig.view, HTMEMU_READ));
}

TEST(a_fault_waits_for_a_free_trap_record)
{
	pthread_t thread;
	long response = -2;

	start_claimed(0);
	for (int i = 0; i < HTMEMU_NR_TRAPS; i++)
		rig.state->trap[i].busy = 1;
	ASSERT_EQ(0, pthread_create(&thread, NULL, respond_in_thread, &response));
	ASSERT_TRUE(EVENTUALLY(core_load(&rig.state->faults) > 100));
	EXPECT_EQ(-2, core_load(&response));
	core_store(&rig.state->trap[77].busy, 0);
	pthread_join(thread, NULL);
	EXPECT_EQ(ACK, response);
}

TEST(an_unclaimed_page_reopens_after_a_few_faults)
{
	int tid = start_claimed(0);

	for (int i = 0; i < 10 * FAULTS_BEFORE_OPENING; i++)
		ASSERT_TRUE(traps(rig.view + PAGE - 1));
	end(tid);
	ASSERT_EQ(ACK, store(begin(HTMEMU_ROOT), (uintptr_t)view_page(1)));
	for (int i = 1; i < FAULTS_BEFORE_OPENING; i++)
		ASSERT_TRUE(traps(rig.view) && is_marked(0));
	EXPECT_FALSE(traps(rig.view));
	EXPECT_FALSE(is_marked(0));
}

TEST(a_read_of_the_last_line_keeps_a_page_closed)
{
	rig_start(EXACT, 0);
	ASSERT_EQ(ACK, load(begin(HTMEMU_ROOT), (uintptr_t)rig.view + PAGE - 1));
	ASSERT_EQ(0, close_page(0, 0));
	for (int i = 0; i < 10 * FAULTS_BEFORE_OPENING; i++)
		ASSERT_TRUE(traps(rig.view));
}

TEST_SIGNAL(with_no_handler_a_fault_is_sigbus, SIGBUS)
{
	struct htmemu_setup setup = valid_setup();

	setup.handler = 0;
	rig_start_with(setup);
	claim_page(begin(HTMEMU_ROOT), 0);
	traps(rig.view);
}

static bool ran;

static void touch_page_0(void)
{
	ran = !traps(rig.view);
}

TEST(a_thread_on_a_guarded_stack_is_not_redirected)
{
	ucontext_t caller, callee;

	act_as(start_claimed(0));
	ASSERT_EQ(0, getcontext(&callee));
	callee.uc_stack = (stack_t){ .ss_sp = view_page(1), .ss_size = (RIG_PAGES - 1) * PAGE };
	callee.uc_link = &caller;
	makecontext(&callee, touch_page_0, 0);
	ASSERT_EQ(0, close_page(0, RIG_PAGES - 1));
	ASSERT_EQ(0, swapcontext(&caller, &callee));
	EXPECT_TRUE(ran);
}

TEST(discard_zeroes_its_range_only)
{
	rig_start(EXACT, 0);
	memset(rig.view, 'x', 4 * PAGE);
	memset(rig.alias, 'x', 4 * PAGE);
	ASSERT_EQ(0, discard(1, 2));
	for (int i = 0; i < 4 * PAGE; i++) {
		char expected = i < PAGE || i >= 3 * PAGE ? 'x' : 0;

		ASSERT_TRUE(core_load(&rig.view[i]) == expected && rig.alias[i] == expected);
	}
	core_store(&rig.alias[PAGE], 'y');
	EXPECT_EQ('y', core_load(&rig.view[PAGE]));
}

TEST(discard_leaves_a_page_closed)
{
	start_claimed(0);
	ASSERT_EQ(0, discard(0, 1));
	EXPECT_TRUE(is_marked(0) && traps(rig.view));
}

static long seek_page(long page, int whence)
{
	off_t found = lseek(rig.fd, HTMEMU_VIEW_OFFSET + page * PAGE, whence);

	return found < 0 ? -errno : (long)(found - HTMEMU_VIEW_OFFSET) / PAGE;
}

TEST(seek_finds_the_pages_that_exist)
{
	rig_start(EXACT, 0);
	memset(view_page(2), 'x', 2 * PAGE);
	core_store(&rig.alias[9 * PAGE], 'x');
	claim_page(begin(HTMEMU_ROOT), 2);
	EXPECT_EQ(2, seek_page(0, SEEK_DATA));
	EXPECT_EQ(4, seek_page(2, SEEK_HOLE));
	EXPECT_EQ(9, seek_page(4, SEEK_DATA));
	ASSERT_EQ(0, discard(9, 1));
	EXPECT_EQ(-ENXIO, seek_page(4, SEEK_DATA));
}

TEST_HARNESS_MAIN

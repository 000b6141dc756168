// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * A machine belongs to one process, and goes when the process does. That nothing is left behind
 * shows when the runner unloads the module.
 */
#include <kselftest_harness.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#include "rig.h"

static void use_a_machine_of_ones_own(void)
{
	char *parents_view = rig.view;
	int tid;

	rig_start(EXACT, 0);
	tid = begin_with(HTMEMU_ROOT, HTMEMU_TRAPPING);
	require(tid == 1 && store(tid, (uintptr_t)parents_view) == ACK, "take the parent's line");
	require(!rig.alias[PAGE] && !seal(tid) && !discard(0, RIG_PAGES), "use fresh pages");
}

TEST(machines_of_two_processes_are_independent)
{
	uint64_t faults;

	rig_start(EXACT, 0);
	core_store(view_page(1), 'p');
	claim_page(begin(HTMEMU_ROOT), 0);
	faults = core_load(&rig.state->faults);
	EXPECT_EQ(0, reap(spawn(use_a_machine_of_ones_own)));
	EXPECT_EQ('p', core_load(view_page(1)));
	EXPECT_EQ(faults, core_load(&rig.state->faults));
	EXPECT_FALSE(is_aborted(1));
}

static void find_nothing_mapped(void)
{
	void *areas[] = { rig.state, rig.view, rig.alias };

	for (size_t i = 0; i < ARRAY_SIZE(areas); i++)
		require(msync(areas[i], PAGE, MS_ASYNC) && errno == ENOMEM, "lose a mapping");
}

TEST(a_child_of_fork_has_no_mappings)
{
	rig_start(EXACT, 0);
	EXPECT_EQ(0, reap(spawn(find_nothing_mapped)));
}

static void load_from_the_view(void)
{
	traps(rig.view);
}

TEST(a_view_forced_through_fork_does_not_redirect)
{
	rig_start(EXACT, 0);
	claim_page(begin(HTMEMU_ROOT), 0);
	if (madvise(rig.view, RIG_PAGES * PAGE, MADV_DOFORK))
		SKIP(return, "this kernel refuses MADV_DOFORK");
	EXPECT_EQ(-SIGBUS, reap(spawn(load_from_the_view)));
}

static long peek_at_parent(int page)
{
	char byte;
	struct iovec local = { &byte, 1 }, remote = { view_page(page), 1 };

	return process_vm_readv(getppid(), &local, 1, &remote, 1, 0) < 0 ? -errno : byte;
}

static void debug_the_parent(void)
{
	require(peek_at_parent(1) == 'p', "read an unclaimed page");
	require(peek_at_parent(0) == -EFAULT, "be kept from a claimed page");
}

/* The child has the same FS base as the thread that runs the transaction. */
TEST(a_debugger_disturbs_no_transaction)
{
	int tid;

	rig_start(EXACT, 0);
	tid = begin(HTMEMU_ROOT);
	act_as(tid);
	claim_page(tid, 0);
	rig.alias[PAGE] = 'p';
	ASSERT_EQ(0, close_page(tid, 1));
	EXPECT_EQ(0, reap(spawn(debug_the_parent)));
	EXPECT_EQ(0, close_page(tid, 2));
	EXPECT_TRUE(is_marked(0) && !is_aborted(tid));
}

TEST(mappings_outlive_the_descriptor)
{
	rig_start(EXACT, 0);
	claim_page(begin(HTMEMU_ROOT), 0);
	ASSERT_EQ(0, close(rig.fd));
	EXPECT_TRUE(traps(rig.view));
	EXPECT_FALSE(traps(view_page(1)));
}

static void *wait_for_page_0(void *op)
{
	return (void *)syscall(SYS_futex, rig.view, (long)op, 1, NULL);
}

/* Leaves three threads waiting for a transaction that never ends, each by another path. */
static void get_stuck(void)
{
	static const long ops[] = { FUTEX_WAIT_PRIVATE, FUTEX_WAIT, FUTEX_LOCK_PI_PRIVATE };
	pthread_t thread;

	rig_start(EXACT, 0);
	claim_page(begin(HTMEMU_ROOT), 0);
	for (size_t i = 0; i < ARRAY_SIZE(ops); i++)
		require(!pthread_create(&thread, NULL, wait_for_page_0, (void *)ops[i]), "start");
	require(EVENTUALLY(core_load(&rig.state->faults) > 300), "see the calls wait");
}

static void die_while_waiting(void)
{
	get_stuck();
	kill(getpid(), SIGKILL);
}

TEST(killed_while_waiting)
{
	EXPECT_EQ(-SIGKILL, reap(spawn(die_while_waiting)));
}

static void unmap_while_waiting(void)
{
	get_stuck();
	rig_stop();
	usleep(10000);
}

TEST(unmapped_and_closed_while_waiting)
{
	EXPECT_EQ(0, reap(spawn(unmap_while_waiting)));
}

/* Shared with the test, and reached only through a list head in a claimed page. */
static struct robust_lock {
	struct robust_list link;
	uint32_t word;
} * lock;

static void hold_the_lock(void)
{
	struct robust_list_head *head = (void *)(rig.alias + LINE);

	*head = (struct robust_list_head){ { &lock->link }, sizeof(lock->link), NULL };
	*lock = (struct robust_lock){ { (void *)(rig.view + LINE) }, gettid() };
	require(!syscall(SYS_set_robust_list, rig.view + LINE, sizeof(*head)), "set the list");
}

static void start_with_the_lock(void)
{
	rig_start(EXACT, 0);
	claim_page(begin(HTMEMU_ROOT), 0);
	hold_the_lock();
}

static void be_killed(void)
{
	start_with_the_lock();
	kill(getpid(), SIGKILL);
}

static void exit_last_thread(void)
{
	start_with_the_lock();
	syscall(SYS_exit, 0);
}

static void *exec_true(void *arg __maybe_unused)
{
	execl("/bin/true", "true", NULL);
	abort();
}

static void exec_here(void)
{
	start_with_the_lock();
	exec_true(NULL);
}

static void exec_in_another_thread(void)
{
	pthread_t thread;

	start_with_the_lock();
	require(!pthread_create(&thread, NULL, exec_true, NULL), "start a thread");
	pause();
}

TEST(an_ending_process_waits_for_no_transaction)
{
	void (*const endings[])(void) = { be_killed, start_with_the_lock, exit_last_thread,
					  exec_here, exec_in_another_thread };

	lock = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	for (size_t i = 0; i < ARRAY_SIZE(endings); i++) {
		ASSERT_EQ(endings[i] == be_killed ? -SIGKILL : 0, reap(spawn(endings[i])));
		EXPECT_EQ(FUTEX_OWNER_DIED, lock->word)
		TH_LOG("ending %zu", i);
	}
}

static void *exit_with_the_lock(void *arg __maybe_unused)
{
	hold_the_lock();
	return NULL;
}

TEST(one_ending_thread_does_wait)
{
	pthread_t thread;
	int tid;

	lock = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	rig_start(EXACT, 0);
	tid = begin(HTMEMU_ROOT);
	claim_page(tid, 0);
	ASSERT_EQ(0, pthread_create(&thread, NULL, exit_with_the_lock, NULL));
	ASSERT_TRUE(EVENTUALLY(is_aborted(tid)));
	EXPECT_TRUE(is_marked(0));
	end(tid);
	pthread_join(thread, NULL);
	EXPECT_EQ(FUTEX_OWNER_DIED, lock->word);
}

TEST_HARNESS_MAIN

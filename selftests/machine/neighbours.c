// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* One process cannot see another's machine, abort its transactions, or hold it up. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <linux/futex.h>
#include <linux/io_uring.h>
#include <linux/userfaultfd.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#include "lib/system.h"
#include "rig.h"

#define SECRET 's'
#define WAIT_MS 100

static int holder;

/* The test's own process has a transaction that holds page 0. Page 1 is closed, and unclaimed. */
FIXTURE(owner)
{
	uint64_t state;
};

FIXTURE_SETUP(owner)
{
	rig_start(EXACT, HTMEMU_SETUP_STRONG);
	rig.alias[0] = rig.alias[PAGE] = SECRET;
	holder = begin(HTMEMU_ROOT);
	claim_page(holder, 0);
	ASSERT_EQ(0, close_page(holder, 1));
	self->state = state_of(holder);
}

FIXTURE_TEARDOWN(owner)
{
	EXPECT_EQ(self->state, state_of(holder));
	EXPECT_TRUE(is_marked(0) && has_written(holder, (uintptr_t)rig.view));
	EXPECT_EQ(SECRET, rig.alias[0]);
	EXPECT_EQ(0, close_page(holder, 2));
}

static int sockets[2];

/* Sends @fd, or receives one if that is -1. */
static int pass_descriptor(int fd)
{
	union {
		struct cmsghdr header;
		char bytes[CMSG_SPACE(sizeof(fd))];
	} control = { { .cmsg_len = CMSG_LEN(sizeof(fd)),
			.cmsg_level = SOL_SOCKET,
			.cmsg_type = SCM_RIGHTS } };
	struct msghdr message = { .msg_control = &control, .msg_controllen = sizeof(control) };

	memcpy(CMSG_DATA(&control.header), &fd, sizeof(fd));
	require(fd < 0 ? !recvmsg(sockets[1], &message, 0) : !sendmsg(sockets[0], &message, 0),
		"pass a descriptor");
	memcpy(&fd, CMSG_DATA(&control.header), sizeof(fd));
	return fd;
}

static void be_refused_everything(void)
{
	static const off_t areas[] = { HTMEMU_STATE_OFFSET, HTMEMU_VIEW_OFFSET,
				       HTMEMU_ALIAS_OFFSET };
	struct htmemu_event event = { .size = sizeof(event) };
	struct htmemu_setup setup = valid_setup();
	char byte;

	for (size_t i = 0; i < ARRAY_SIZE(areas); i++)
		require(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, rig.fd, areas[i]) == MAP_FAILED &&
				errno == EIO,
			"have mmap refused");
	for (uint32_t op = 0; op < HTMEMU_NR_OPS; op++)
		require(run((struct htmemu_insn){ .op = op, .tid = holder }) == -EIO,
			"have an instruction refused");
	require(close_page(0, 0) == -EIO && seal(0) == -EIO && discard(0, 1) == -EIO &&
			device_call(rig.fd, HTMEMU_TRACE, &event) == -EIO &&
			device_call(rig.fd, HTMEMU_SETUP, &setup) == -EALREADY,
		"have ioctls refused");
	require(lseek(rig.fd, HTMEMU_VIEW_OFFSET, SEEK_DATA) < 0 && read(rig.fd, &byte, 1) < 0,
		"learn nothing of the pages");
}

static void use_a_passed_descriptor(void)
{
	close(rig.fd);
	become(NOBODY);
	rig.fd = pass_descriptor(-1);
	be_refused_everything();
}

TEST_F(owner, keeps_a_machine_whose_descriptor_it_passes)
{
	ASSERT_EQ(0, socketpair(AF_UNIX, SOCK_DGRAM, 0, sockets));
	pass_descriptor(rig.fd);
	EXPECT_EQ(0, reap(spawn(use_a_passed_descriptor)));
}

/* A process that mapped another's view would jump to an address of the other's choosing. */
TEST_F(owner, keeps_a_machine_whose_descriptor_is_inherited)
{
	EXPECT_EQ(0, reap(spawn(be_refused_everything)));
}

static int open_in_proc(pid_t pid, const char *name, int flags)
{
	char path[64];

	snprintf(path, sizeof(path), "/proc/%d/%s", pid, name);
	return open(path, flags);
}

static void reopen_the_descriptor(void)
{
	char name[16];

	snprintf(name, sizeof(name), "fd/%d", rig.fd);
	rig.fd = open_in_proc(getppid(), name, O_RDWR);
	require(RUN(DOOM, .tid = holder) == -ENXIO, "get a new machine");
}

TEST_F(owner, keeps_a_machine_that_is_reopened_through_proc)
{
	EXPECT_EQ(0, reap(spawn(reopen_the_descriptor)));
}

static char *forced;

static void load_from_the_forced_page(void)
{
	traps(forced);
}

TEST_F(owner, gives_no_new_page_to_a_mapping_forced_through_fork)
{
	char *pages[] = { (char *)rig.state + HTMEMU_SIGS_OFFSET, view_page(3),
			  rig.alias + 3 * PAGE };
	uint64_t faults = core_load(&rig.state->faults);

	for (size_t i = 0; i < ARRAY_SIZE(pages); i++) {
		forced = pages[i];
		ASSERT_EQ(0, madvise(forced, PAGE, MADV_DOFORK));
		EXPECT_EQ(-SIGBUS, reap(spawn(load_from_the_forced_page)));
	}
	EXPECT_EQ(faults, core_load(&rig.state->faults));
}

/* Reads or writes a byte of the parent's. Gives the byte, or a negative errno value. */
static int by_process_vm(char *address, enum htmemu_access access)
{
	char byte = 1;
	struct iovec local = { &byte, 1 }, remote = { address, 1 };
	ssize_t moved = access == HTMEMU_WRITE ?
				process_vm_writev(getppid(), &local, 1, &remote, 1, 0) :
				process_vm_readv(getppid(), &local, 1, &remote, 1, 0);

	return moved < 0 ? -errno : byte;
}

static int by_proc_mem(char *address, enum htmemu_access access)
{
	int mem = open_in_proc(getppid(), "mem", O_RDWR);
	char byte = 1;
	ssize_t moved;

	if (mem < 0)
		return -errno;
	moved = access == HTMEMU_WRITE ? pwrite(mem, &byte, 1, (off_t)address) :
					 pread(mem, &byte, 1, (off_t)address);
	return moved < 0 ? -errno : byte;
}

static void pry_as_another_user(void)
{
	char *areas[] = { (char *)rig.state, view_page(1), rig.alias };

	become(NOBODY);
	for (size_t i = 0; i < ARRAY_SIZE(areas); i++) {
		for (enum htmemu_access access = HTMEMU_READ; access <= HTMEMU_WRITE; access++)
			require(by_process_vm(areas[i], access) == -EPERM &&
					by_proc_mem(areas[i], access) == -EACCES,
				"be kept out");
	}
}

TEST_F(owner, is_closed_to_another_user)
{
	EXPECT_EQ(0, reap(spawn(pry_as_another_user)));
}

static void pry_as_a_debugger(void)
{
	for (enum htmemu_access access = HTMEMU_READ; access <= HTMEMU_WRITE; access++)
		require(by_process_vm(rig.view, access) == -EFAULT &&
				by_proc_mem(rig.view, access) == -EIO,
			"be kept from a claimed page");
	require(by_proc_mem(view_page(1), HTMEMU_READ) == SECRET, "read an unclaimed page");
}

TEST_F(owner, is_not_aborted_by_a_debugger)
{
	EXPECT_EQ(0, reap(spawn(pry_as_a_debugger)));
}

/* From here on, a child tries to hold the test's process up. */
static struct {
	bool stalling; /* the call that may hold others up has begun */
	bool returned;
	long result;
} * child;
static int shared_file;

FIXTURE(stall){};

FIXTURE_SETUP(stall)
{
	child = map_shared(sizeof(*child));
	shared_file = memfd_create("shared", 0);
	limit_set("max_wait_ms", WAIT_MS);
}

FIXTURE_TEARDOWN(stall)
{
	limits_restore();
}

static void start_as_nobody(void)
{
	become(NOBODY);
	rig_start(EXACT, 0);
}

static void note_result(long result)
{
	child->result = result < 0 ? -errno : result;
	core_store(&child->returned, true);
}

/* Runs @call in a new thread, and returns once that has faulted. */
static void start_faulting(void *(*call)(void *arg))
{
	uint64_t faults = core_load(&rig.state->faults);

	start_thread(call, NULL);
	require(EVENTUALLY(core_load(&rig.state->faults) > faults), "see a fault");
}

/* Holds the file's lock while it waits. */
static void *write_the_view(void *arg __maybe_unused)
{
	note_result(pwrite(shared_file, rig.view, RIG_PAGES * PAGE, 0));
	return NULL;
}

static void hold_the_file(void)
{
	start_as_nobody();
	claim_page(begin(HTMEMU_ROOT), 0);
	start_faulting(write_the_view);
	core_store(&child->stalling, true);
	pause();
}

static pid_t start_stalling(void (*body)(void))
{
	pid_t pid = spawn(body);

	require(EVENTUALLY(core_load(&child->stalling)), "see the child start");
	return pid;
}

static void write_the_file(void)
{
	require(pwrite(shared_file, "x", 1, 0) == 1, "write the file");
}

static bool is_killable(pid_t pid)
{
	return !kill(pid, SIGKILL) && reap(pid) == -SIGKILL;
}

TEST_F(stall, of_a_file_ends_at_the_limit)
{
	pid_t staller = start_stalling(hold_the_file);

	EXPECT_EQ(0, reap(spawn(write_the_file)));
	EXPECT_TRUE(EVENTUALLY(core_load(&child->returned)));
	EXPECT_EQ(-EFAULT, child->result);
	EXPECT_TRUE(log_has("reached max_wait_ms="));
	EXPECT_TRUE(is_killable(staller));
}

/* Lets each page go well within the limit, counted from when the call reaches it. */
static void hold_the_file_page_by_page(void)
{
	int tids[RIG_PAGES];

	start_as_nobody();
	for (int page = 0; page < RIG_PAGES; page++)
		claim_page(tids[page] = begin(HTMEMU_ROOT), page);
	start_thread(write_the_view, NULL);
	for (int page = 0; page < RIG_PAGES; page++) {
		require(EVENTUALLY(is_aborted(tids[page]) || core_load(&child->returned)),
			"see the call go on");
		if (core_load(&child->returned))
			return;
		usleep(WAIT_MS * 1000 / 4);
		end(tids[page]);
	}
	require(false, "have the call cut short");
}

TEST_F(stall, of_a_file_cannot_be_drawn_out_over_pages)
{
	EXPECT_EQ(0, reap(spawn(hold_the_file_page_by_page)));
	EXPECT_LT(child->result, RIG_PAGES / 2 * PAGE);
}

TEST_F(stall, has_the_whole_limit_in_each_call)
{
	rig_start(EXACT, 0);
	claim_page(begin(HTMEMU_ROOT), 0);
	for (int call = 0; call < 3; call++) {
		double start = seconds();

		write_the_view(NULL);
		EXPECT_EQ(-EFAULT, child->result);
		EXPECT_TRUE(seconds() - start >= WAIT_MS / 1e3);
	}
}

static void *wait_on_a_futex(void *arg __maybe_unused)
{
	note_result(syscall(SYS_futex, rig.view, FUTEX_WAIT, 1, NULL));
	return NULL;
}

TEST_F(stall, of_a_futex_holds_nobody_up_and_has_no_limit)
{
	int tid;

	rig_start(EXACT, 0);
	claim_page(tid = begin(HTMEMU_ROOT), 0);
	start_faulting(wait_on_a_futex);
	usleep(3 * WAIT_MS * 1000);
	EXPECT_FALSE(core_load(&child->returned));
	end(tid);
	ASSERT_TRUE(EVENTUALLY(core_load(&child->returned)));
	EXPECT_EQ(-EAGAIN, child->result);
}

/* io_uring may take a file's lock while the thread's registers still say futex. */
TEST_F(stall, of_a_futex_ends_in_a_thread_that_uses_io_uring)
{
	struct io_uring_params params = {};

	if (syscall(SYS_io_uring_setup, 1, &params) < 0)
		SKIP(return, "this kernel has no io_uring");
	rig_start(EXACT, 0);
	claim_page(begin(HTMEMU_ROOT), 0);
	wait_on_a_futex(NULL);
	EXPECT_EQ(-EFAULT, child->result);
}

#ifndef UFFD_FEATURE_WP_ASYNC
#define UFFD_FEATURE_WP_ASYNC (1 << 15)
#endif

static bool track_writes_to(char *page)
{
	int uffd = syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY);
	struct uffdio_range range = { (uintptr_t)page, PAGE };
	struct uffdio_api api = { .api = UFFD_API, .features = UFFD_FEATURE_WP_ASYNC };
	struct uffdio_register area = { .range = range, .mode = UFFDIO_REGISTER_MODE_WP };
	struct uffdio_writeprotect protect = { range, UFFDIO_WRITEPROTECT_MODE_WP };

	return !device_call(uffd, UFFDIO_API, &api) && !device_call(uffd, UFFDIO_REGISTER, &area) &&
	       !device_call(uffd, UFFDIO_WRITEPROTECT, &protect);
}

static void write_a_tracked_page(void)
{
	long expected;

	start_as_nobody();
	expected = track_writes_to(rig.alias) ? -1 : PAGE;
	require(pwrite(shared_file, rig.alias, PAGE, 0) == expected, "have the call return");
}

/* Either the kernel refuses to track a device's pages, or the module refuses to map them. */
TEST_F(stall, of_a_file_by_write_tracking_does_not_happen)
{
	EXPECT_EQ(0, reap(spawn(write_a_tracked_page)));
}

/* A writer that waits for mmap_lock keeps new readers out. */
static void stall_with_a_writer(void *(*call)(void *arg))
{
	start_faulting(call);
	core_store(&child->stalling, true);
	for (int prot = PROT_READ;; prot ^= PROT_WRITE) {
		require(!mprotect(rig.alias, PAGE, prot), "take mmap_lock");
		usleep(1000);
	}
}

/* Keeps mmap_lock while it waits. */
static void *read_own_memory(void *arg __maybe_unused)
{
	int mem = open_in_proc(getpid(), "mem", O_RDONLY);
	char byte;

	note_result(pread(mem, &byte, 1, (off_t)rig.view));
	return NULL;
}

static void hold_mmap_lock_by_waiting(void)
{
	start_as_nobody();
	claim_page(begin(HTMEMU_ROOT), 0);
	stall_with_a_writer(read_own_memory);
}

static pid_t listed;

/* As ps(1) would, and often enough to get behind the writer. */
static void list_the_process(void)
{
	int cmdline = open_in_proc(listed, "cmdline", O_RDONLY);
	char byte;

	for (int i = 0; i < 10; i++) {
		require(pread(cmdline, &byte, 1, 0) == 1, "read the command line");
		usleep(10000);
	}
}

TEST_F(stall, of_ps_by_a_wait_ends_at_the_limit)
{
	listed = start_stalling(hold_mmap_lock_by_waiting);
	EXPECT_EQ(0, reap(spawn(list_the_process)));
	EXPECT_TRUE(EVENTUALLY(core_load(&child->returned)));
	EXPECT_EQ(-EIO, child->result);
	EXPECT_TRUE(is_killable(listed));
}

static void *load_as_the_holder(void *arg __maybe_unused)
{
	act_as(holder);
	note_result(traps(rig.view));
	return NULL;
}

/* The next insertion moves a journal of the greatest length to a table that is crowded too. */
static void hold_mmap_lock_by_a_request(void)
{
	struct signature sig;

	start_as_nobody();
	claim_page(holder = begin(HTMEMU_ROOT), 0);
	sig = sig_of(&rig.core, holder, HTMEMU_READ);
	/* Word 0, and so the whole journal, names line 0. Its probe starts at the table's start. */
	for (uint32_t i = 0; i < SIG_MAX_PROBES; i++)
		sig_poke(&sig, (4U << SIG_MIN_ORDER) + i, SIG_EPOCH | (SIG_MAX_PROBES - 1 - i));
	sig.shared->head = SIG_MIN_ORDER;
	sig.shared->count = ~0U;
	stall_with_a_writer(load_as_the_holder);
}

TEST_F(stall, of_ps_by_a_long_request_does_not_happen)
{
	listed = start_stalling(hold_mmap_lock_by_a_request);
	EXPECT_EQ(0, reap(spawn(list_the_process)));
	EXPECT_FALSE(core_load(&child->returned));
	EXPECT_TRUE(is_killable(listed));
}

#define CROWDED_ORDER 10

/* Fills all of a table but one word, so that a probe passes hundreds of lines before it misses. */
static void crowd(int tid, enum htmemu_access kind)
{
	struct signature sig = sig_of(&rig.core, tid, kind);

	sig.shared->head = CROWDED_ORDER;
	for (uint32_t word = (1U << CROWDED_ORDER) + 1; word < 2U << CROWDED_ORDER; word++)
		sig_poke(&sig, word, SIG_EPOCH | word);
}

/* Keeps the machine's lock for a search of every TMB, again and again. */
static void *search_for_ever(void *arg __maybe_unused)
{
	for (;;) {
		close_page(0, 0);
		traps(rig.view);
	}
	return NULL;
}

static void start_crowded(void)
{
	start_as_nobody();
	for (int tid = 1; tid < HTMEMU_OUTSIDER; tid++) {
		crowd(begin(HTMEMU_ROOT), HTMEMU_READ);
		crowd(tid, HTMEMU_WRITE);
	}
}

static void hold_mmap_lock_by_searches(void)
{
	start_crowded();
	stall_with_a_writer(search_for_ever);
}

TEST_F(stall, of_ps_by_long_searches_is_brief)
{
	listed = start_stalling(hold_mmap_lock_by_searches);
	EXPECT_EQ(0, reap(spawn(list_the_process)));
	EXPECT_TRUE(is_killable(listed));
}

static void hold_the_machines_lock(void)
{
	start_crowded();
	pass_descriptor(rig.fd);
	start_faulting(search_for_ever);
	core_store(&child->stalling, true);
	pause();
}

static void use_all_that_machines_share(void)
{
	rig.fd = pass_descriptor(-1);
	for (int i = 0; i < 20; i++)
		be_refused_everything();
	rig_start(EXACT, 0);
	write_file("/sys/kernel/tracing/options/record-cmd", "0");
	write_file("/sys/kernel/tracing/set_event", "htmemu:begin");
	require(rig.state->tracing, "see a tracepoint turned on");
	write_file("/sys/kernel/tracing/set_event", "");
	rig_stop();
}

TEST_F(stall, of_one_machine_reaches_no_other)
{
	pid_t staller;

	ASSERT_EQ(0, socketpair(AF_UNIX, SOCK_DGRAM, 0, sockets));
	staller = start_stalling(hold_the_machines_lock);
	EXPECT_EQ(0, reap(spawn(use_all_that_machines_share)));
	EXPECT_TRUE(is_killable(staller));
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A machine's memory is bounded by the module's parameters, and charged to its owner's cgroup. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <sys/mman.h>
#include <sys/uio.h>

#include "lib/system.h"
#include "rig.h"

#define PAGES_PER_MB (MB / PAGE)
/* The kernel adds up a cgroup's statistics late, and charges ahead, by up to this much. */
#define SLACK MB

FIXTURE(limit){};

FIXTURE_SETUP(limit)
{
}

FIXTURE_TEARDOWN(limit)
{
	limits_restore();
}

static int set_up(int fd)
{
	struct htmemu_setup setup = valid_setup();

	return device_call(fd, HTMEMU_SETUP, &setup);
}

static void use_two_machines(void)
{
	int first = device_open(), third = device_open();

	become(NOBODY);
	require(!set_up(first) && !set_up(device_open()), "set up two machines");
	require(set_up(third) == -EDQUOT, "be refused a third");
	require(!close(first) && !set_up(third), "replace the first");
	kill(getpid(), SIGKILL);
}

TEST_F(limit, a_user_has_so_many_machines_at_once)
{
	limit_set("max_user_machines", 2);
	for (int round = 0; round < 2; round++)
		EXPECT_EQ(-SIGKILL, reap(spawn(use_two_machines)));
	EXPECT_TRUE(log_has("reached max_user_machines="));
}

static void be_refused_a_machine(void)
{
	require(set_up(device_open()) == -EDQUOT, "be refused a machine");
}

static void use_up_the_machines(void)
{
	become(NOBODY);
	rig_start(EXACT, 0);
	require(!reap(spawn(be_refused_a_machine)), "share the limit with a child");
}

TEST_F(limit, machines_count_across_processes_and_not_across_users)
{
	rig_start(EXACT, 0);
	limit_set("max_user_machines", 1);
	EXPECT_EQ(0, reap(spawn(use_up_the_machines)));
}

static void touch_pages(char *first, long count, long stride)
{
	for (long i = 0; i < count; i++)
		core_store(first + i * stride * PAGE, 1);
}

static char *signatures(void)
{
	return (char *)rig.state + HTMEMU_SIGS_OFFSET;
}

static void fill_the_control_area(void)
{
	rig_start(EXACT, 0);
	touch_pages(signatures(), PAGES_PER_MB, 1);
	require(close_page(0, 0) == -ENOMEM, "run out of room for marks");
}

static void overfill_the_control_area(void)
{
	rig_start(EXACT, 0);
	touch_pages(signatures(), PAGES_PER_MB + 1, 1);
}

TEST_F(limit, the_control_area_stops_growing)
{
	limit_set("max_control_mb", 1);
	EXPECT_EQ(0, reap(spawn(fill_the_control_area)));
	EXPECT_EQ(-SIGBUS, reap(spawn(overfill_the_control_area)));
	EXPECT_TRUE(log_has("reached max_control_mb="));
}

static void outgrow_the_control_area(void)
{
	int tid;

	rig_start(EXACT, 0);
	tid = begin(HTMEMU_ROOT);
	for (int i = 0; i < 40000; i++)
		require(store(tid, i * LINE) == ACK, "store");
	require(RUN(FETCH_SHARED, .tid = HTMEMU_OUTSIDER, .arg = 1ULL << 40) == NACK(tid),
		"saturate");
}

TEST_F(limit, a_signature_with_no_room_saturates)
{
	limit_set("max_control_mb", 1);
	EXPECT_EQ(0, reap(spawn(outgrow_the_control_area)));
}

static char *map_guarded(uint64_t area)
{
	char *all = mmap(NULL, HTMEMU_GUARDED_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, rig.fd,
			 area);

	require(all != MAP_FAILED, "map guarded memory");
	return all;
}

static void fill_guarded_memory(void)
{
	int zeroes = open("/dev/zero", O_RDONLY);
	char *view;

	rig_start(EXACT, 0);
	view = map_guarded(HTMEMU_VIEW_OFFSET);
	touch_pages(view, PAGES_PER_MB, 1);
	require(core_load(rig.alias) == 1, "map a page that exists");
	require(read(zeroes, view + MB, 1) < 0 && errno == EFAULT, "have a system call fail");
	require(!discard(0, 1) && read(zeroes, view + MB, 1) == 1, "make room");
}

static uint64_t area_to_overfill;

static void overfill_guarded_memory(void)
{
	rig_start(EXACT, 0);
	touch_pages(map_guarded(area_to_overfill), PAGES_PER_MB + 1, 1);
}

TEST_F(limit, guarded_memory_stops_growing)
{
	limit_set("max_guarded_mb", 1);
	EXPECT_EQ(0, reap(spawn(fill_guarded_memory)));
	area_to_overfill = HTMEMU_VIEW_OFFSET;
	EXPECT_EQ(-SIGBUS, reap(spawn(overfill_guarded_memory)));
	area_to_overfill = HTMEMU_ALIAS_OFFSET;
	EXPECT_EQ(-SIGBUS, reap(spawn(overfill_guarded_memory)));
	EXPECT_TRUE(log_has("reached max_guarded_mb="));
}

static void (*fill)(void);
static struct {
	bool filled;
	char *view, *alias, *signatures;
} * tenant;

static void fill_in_the_cgroup(void)
{
	cgroup_enter();
	become(NOBODY);
	rig_start(EXACT, 0);
	tenant->view = map_guarded(HTMEMU_VIEW_OFFSET);
	tenant->alias = map_guarded(HTMEMU_ALIAS_OFFSET);
	tenant->signatures = signatures();
	fill();
	core_store(&tenant->filled, true);
	pause();
}

static pid_t start_tenant(void (*how)(void))
{
	fill = how;
	return spawn(fill_in_the_cgroup);
}

/* Whether @key in memory.stat comes to count @bytes. */
static bool charged(const char *key, long bytes)
{
	return EVENTUALLY(core_load(&tenant->filled)) &&
	       EVENTUALLY(cgroup_get("memory.stat", key) > bytes - SLACK);
}

FIXTURE(cgroup){};

FIXTURE_SETUP(cgroup)
{
	tenant = map_shared(sizeof(*tenant));
	cgroup_make();
}

FIXTURE_TEARDOWN(cgroup)
{
	cgroup_set("cgroup.kill", 1);
	while (wait(NULL) > 0)
		;
	EXPECT_TRUE(EVENTUALLY(cgroup_residue() < SLACK));
	cgroup_remove();
}

static void set_up_sixteen(void)
{
	for (int i = 0; i < 16; i++)
		require(!set_up(device_open()), "set up a machine");
}

TEST_F(cgroup, pays_for_the_state)
{
	start_tenant(set_up_sixteen);
	EXPECT_TRUE(charged("kernel ", 16 * sizeof(struct htmemu_state)));
}

/* Each page has a leaf of the xarray to itself. */
static void scatter_control_pages(void)
{
	touch_pages(signatures(), 16 * PAGES_PER_MB, 64);
}

#define XA_NODE_SIZE 576

TEST_F(cgroup, pays_for_control_pages_and_their_index)
{
	start_tenant(scatter_control_pages);
	EXPECT_TRUE(charged("slab ", 16 * PAGES_PER_MB * XA_NODE_SIZE));
	EXPECT_TRUE(charged("kernel ", 16 * MB + cgroup_get("memory.stat", "pagetables ") +
					       cgroup_get("memory.stat", "slab ")));
}

static void scatter_guarded_pages(void)
{
	touch_pages(tenant->view, 8 * PAGES_PER_MB, 64);
	touch_pages(tenant->alias + HTMEMU_GUARDED_SIZE / 2, 8 * PAGES_PER_MB, 64);
}

TEST_F(cgroup, pays_for_guarded_pages_and_their_index)
{
	start_tenant(scatter_guarded_pages);
	EXPECT_TRUE(charged("shmem ", 16 * MB));
	EXPECT_TRUE(charged("slab ", 16 * PAGES_PER_MB * XA_NODE_SIZE));
	/* Reclaim cannot unmap them, and would scan them in vain. */
	EXPECT_TRUE(charged("unevictable ", 16 * MB));
}

static void touch_nothing(void)
{
}

static bool read_from(pid_t pid, char *address, size_t size)
{
	struct iovec local = { map_shared(size), size }, remote = { address, size };

	return process_vm_readv(pid, &local, 1, &remote, 1, 0) == (ssize_t)size;
}

TEST_F(cgroup, pays_for_the_pages_that_a_debugger_touches)
{
	pid_t owner = start_tenant(touch_nothing);

	ASSERT_TRUE(EVENTUALLY(core_load(&tenant->filled)));
	ASSERT_TRUE(read_from(owner, tenant->view, 4 * MB));
	ASSERT_TRUE(read_from(owner, tenant->signatures, 4 * MB));
	EXPECT_TRUE(charged("shmem ", 4 * MB));
	EXPECT_TRUE(charged("kernel ", 4 * MB));
}

static void hog_guarded_pages(void)
{
	touch_pages(tenant->view, 64 * PAGES_PER_MB, 1);
}

static void hog_control_pages(void)
{
	touch_pages(signatures(), 64 * PAGES_PER_MB, 1);
}

static void hog_machines(void)
{
	for (int i = 0; i < 128; i++)
		set_up(device_open());
}

TEST_F(cgroup, that_is_full_loses_the_process)
{
	void (*const hogs[])(void) = { hog_guarded_pages, hog_control_pages, hog_machines };

	cgroup_set("memory.max", 8 * MB);
	for (size_t i = 0; i < ARRAY_SIZE(hogs); i++) {
		long kills = cgroup_get("memory.events", "oom_kill ");

		ASSERT_EQ(-SIGKILL, reap(start_tenant(hogs[i])));
		EXPECT_LT(kills, cgroup_get("memory.events", "oom_kill "));
	}
}

TEST_HARNESS_MAIN

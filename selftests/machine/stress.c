// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * One unprivileged process after another runs amok (lib/chaos.c), and ends in the middle of it.
 * Afterwards the kernel has logged nothing, another process's transaction is untouched, the module
 * is free to go, and all the memory is back.
 *
 *	STRESS_OPERATIONS	how many; a million by default
 *	STRESS_FAILURES		if set, allocations and user copies fail at random
 *	STRESS_HUGE_PAGES	if set, guarded memory is made of huge pages
 *	SLOWNESS		multiplies the time after which a process counts as stuck
 *	HTMEMU_SEED		repeats each thread's choices, though not how threads interleave
 */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <limits.h>
#include <sys/resource.h>

#include "lib/chaos.h"
#include "lib/system.h"
#include "rig.h"

#define LONGEST_LIFE 5000
#define STUCK_SECONDS 60
#define REFERENCES "/sys/module/htmemu/refcnt"
#define HUGE_PAGES "/sys/kernel/mm/transparent_hugepage/shmem_enabled"

enum ending {
	EXIT,
	EXEC,
	KILL,
	NR_ENDINGS
};

static struct chaos *chaos;
static enum ending ending;
static uint64_t life_seed;
static long life_length;

static void live(void)
{
	static const struct rlimit no_core;

	cgroup_enter();
	become(NOBODY);
	setrlimit(RLIMIT_CORE, &no_core);
	draw_from(life_seed);
	chaos_run(chaos, ending == KILL ? LONG_MAX : life_length / 2);
	if (ending == EXEC)
		require(!execl("/bin/true", "true", NULL), "exec");
}

static void show_and_kill(pid_t child, long operations)
{
	char command[160];

	fprintf(stderr, "# after %ld of %ld operations, its threads are at:\n", operations,
		life_length);
	snprintf(command, sizeof(command),
		 "cd /proc/%d/task && grep -H . */stat */syscall */stack | sed 's/^/# /' >&2",
		 child);
	if (system(command))
		perror("# cannot show them");
	kill(child, SIGKILL);
}

/* Gives the process's status, as reap() does. */
static int run_a_life(void)
{
	long goal = chaos->operations + life_length;
	double deadline = seconds() + STUCK_SECONDS * atof(getenv("SLOWNESS") ?: "1");
	pid_t child = spawn(live);
	int status;

	while (waitpid(child, &status, WNOHANG) != child) {
		if (seconds() > deadline) {
			show_and_kill(child, chaos->operations - (goal - life_length));
			return STILL_RUNNING;
		}
		if (ending == KILL && core_load(&chaos->operations) >= goal)
			kill(child, SIGKILL);
		usleep(10000);
	}
	return WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status);
}

static bool ended_well(int status)
{
	/* The kernel gives up on a process if it fails to write a signal's frame. */
	return status == (ending == KILL ? -SIGKILL : 0) || (chaos->failures && status == -SIGSEGV);
}

/* Giving up, as above, removes the handler, so another thread's deliberate fault is then logged. */
static bool is_unhandled_fault(const char *record)
{
	return (strstr(record, "stress[") && strstr(record, "]: segfault at ")) ||
	       !strncmp(record, "Code: ", strlen("Code: "));
}

/* A busy host can stop the guest in a timer's interrupt. The module has no timer handlers. */
static bool is_expected(const char *record)
{
	return strstr(record, "reached max_wait_ms=") ||
	       strstr(record, "hrtimer: interrupt took") ||
	       (chaos->failures &&
		(is_unhandled_fault(record) || strstr(record, "VM_FAULT_OOM leaked out") ||
		 strstr(record, "kmemleak: Cannot allocate a scan area") ||
		 strstr(record, "pagefault_out_of_memory: ")));
}

static int count_complaints(int log)
{
	const char *record;
	int complaints = 0;

	while ((record = log_next(log))) {
		if (!is_expected(record) && complaints++ < 100)
			fprintf(stderr, "# log: %s\n", record);
	}
	return complaints;
}

/* So that it is in the console's log too, should the kernel crash. */
static void log_seed(uint64_t seed)
{
	char text[64];

	snprintf(text, sizeof(text), "stress: HTMEMU_SEED=%llu\n", (unsigned long long)seed);
	write_file("/dev/kmsg", text);
}

static void set_up_one_machine(void)
{
	become(NOBODY);
	rig_start(EXACT, 0);
}

/* In KiB, of the kinds that the module takes, whoever is charged for them. */
static long kernel_memory(void)
{
	write_file("/proc/sys/vm/stat_refresh", "1");
	return read_number("/proc/meminfo", "VmallocUsed:") +
	       read_number("/proc/meminfo", "Unevictable:");
}

FIXTURE(stress)
{
	long lives[NR_ENDINGS];
	long references, kernel_memory;
	uint64_t state;
	double longest_life;
	int log, tid;
};

FIXTURE_SETUP(stress)
{
	uint64_t seed = first_seed();

	draw_from(seed);
	log_seed(seed);
	self->log = log_open(false);
	rig_start(EXACT, HTMEMU_SETUP_STRONG);
	memset(rig.alias, 'b', RIG_PAGES * PAGE);
	claim_page(self->tid = begin(HTMEMU_ROOT), 0);
	self->state = state_of(self->tid);

	chaos = map_shared(sizeof(*chaos));
	*chaos = (struct chaos){ .foreign_fd = rig.fd, .failures = getenv("STRESS_FAILURES") };
	require(!chaos->failures || failures_prepare(), "inject failures; use make check-kasan");
	if (getenv("STRESS_HUGE_PAGES"))
		write_file(HUGE_PAGES, "always");
	limit_set("max_wait_ms", 5);
	cgroup_make();
	self->references = read_number(REFERENCES, "");
	self->kernel_memory = kernel_memory();
}

FIXTURE_TEARDOWN(stress)
{
	if (getenv("STRESS_HUGE_PAGES"))
		write_file(HUGE_PAGES, "never");
	limits_restore();
	cgroup_remove();
}

static void check_outcomes(struct __test_metadata *_metadata, FIXTURE_DATA(stress) * self)
{
	static const char *const names[NR_OUTCOMES] = {
		"accepted", "refused", "strange", "trapped", "signalled",  "scribbled", "mapped",
		"unmapped", "moved",   "forked",  "copied",  "not copied", "injected",
	};

	TH_LOG("%ld operations; %ld exits, %ld execs, %ld kills; the longest life took %.0f s",
	       chaos->operations, self->lives[EXIT], self->lives[EXEC], self->lives[KILL],
	       self->longest_life);
	for (enum outcome outcome = 0; outcome < NR_OUTCOMES; outcome++) {
		bool wanted = outcome == INJECTED ? chaos->failures : outcome != STRANGE;

		TH_LOG("%9ld %s", chaos->outcomes[outcome], names[outcome]);
		EXPECT_EQ(wanted, chaos->outcomes[outcome] > 0);
	}
	EXPECT_GT(chaos->outcomes[ACCEPTED], chaos->operations / 20);
}

static void check_bystander(struct __test_metadata *_metadata, FIXTURE_DATA(stress) * self)
{
	EXPECT_EQ(self->state, state_of(self->tid));
	EXPECT_TRUE(traps(rig.view) && has_written(self->tid, (uintptr_t)rig.view));
	for (int i = 0; i < RIG_PAGES * PAGE; i++)
		ASSERT_EQ('b', rig.alias[i]);
}

/* Less than one machine's state. The kernel keeps a few stacks and slabs for reuse. */
#define KEPT_KB 256

static void check_memory(struct __test_metadata *_metadata, FIXTURE_DATA(stress) * self)
{
	EXPECT_TRUE(EVENTUALLY(read_number(REFERENCES, "") <= self->references));
	EXPECT_TRUE(EVENTUALLY(cgroup_residue() < KEPT_KB * 1024));
	EXPECT_TRUE(EVENTUALLY(kernel_memory() - self->kernel_memory < KEPT_KB));
	TH_LOG("the cgroup had %ld KiB at most and has %ld; the kernel has %+ld",
	       cgroup_get("memory.peak", "") / 1024, cgroup_residue() / 1024,
	       kernel_memory() - self->kernel_memory);

	limit_set("max_user_machines", 1);
	EXPECT_EQ(0, reap(spawn(set_up_one_machine)));
}

TEST_F_TIMEOUT(stress, leaves_no_trace, 7200)
{
	long operations = atol(getenv("STRESS_OPERATIONS") ?: "1000000");

	for (long life = 0; chaos->operations < operations || life < NR_ENDINGS; life++) {
		double began = seconds();
		int status;

		ending = life % NR_ENDINGS;
		life_seed = draw();
		life_length = draw() % (life % 16 == 15 ? 10 * LONGEST_LIFE : LONGEST_LIFE);
		status = run_a_life();
		ASSERT_TRUE(ended_well(status))
		TH_LOG("life %ld ended with %d", life, status);
		self->lives[ending]++;
		if (seconds() - began > self->longest_life)
			self->longest_life = seconds() - began;
	}
	check_outcomes(_metadata, self);
	check_bystander(_metadata, self);
	check_memory(_metadata, self);
	EXPECT_EQ(0, count_complaints(self->log));
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Starting a machine, and running instructions on it. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <time.h>

#include "rig.h"

struct rig rig;

void require(bool condition, const char *what)
{
	if (condition)
		return;
	fprintf(stderr, "# cannot %s (errno is %d)\n", what, errno);
	abort();
}

double seconds(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec + now.tv_nsec / 1e9;
}

static __thread uint64_t next;

void draw_from(uint64_t seed)
{
	next = seed;
}

uint64_t first_seed(void)
{
	const char *given = getenv("HTMEMU_SEED");
	uint64_t seed = given ? strtoull(given, NULL, 0) : (uint64_t)(seconds() * 1e6);

	fprintf(stderr, "# HTMEMU_SEED=%llu\n", (unsigned long long)seed);
	return seed;
}

/* SplitMix64. */
uint64_t draw(void)
{
	uint64_t value;

	if (!next)
		next = first_seed();
	value = next += 0x9e3779b97f4a7c15;
	value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9;
	value = (value ^ value >> 27) * 0x94d049bb133111eb;
	return value ^ value >> 31;
}

int device_open(void)
{
	int fd = open(HTMEMU_DEVICE, O_RDWR | O_CLOEXEC);

	require(fd >= 0, "open " HTMEMU_DEVICE);
	return fd;
}

int device_call(int fd, unsigned long command, void *arg)
{
	return ioctl(fd, command, arg) ? -errno : 0;
}

struct htmemu_setup valid_setup(void)
{
	return (struct htmemu_setup){ .size = sizeof(struct htmemu_setup),
				      .abi = HTMEMU_ABI,
				      .handler = (uintptr_t)touch_handler };
}

static void *map(size_t size, off_t offset)
{
	int flags = rig.fd >= 0 ? MAP_SHARED : MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
	void *area = mmap(NULL, size, PROT_READ | PROT_WRITE, flags, rig.fd, offset);

	require(area != MAP_FAILED, "map the machine");
	return area;
}

void rig_start_with(struct htmemu_setup setup)
{
	const char *backend = getenv("HTMEMU_BACKEND");

	rig = (struct rig){ .fd = -1, .core.filter = setup.filter };
	if (backend && !strcmp(backend, "kmod")) {
		rig.fd = device_open();
		require(!device_call(rig.fd, HTMEMU_SETUP, &setup), "set up a machine");
		rig.view = map(RIG_PAGES * PAGE, HTMEMU_VIEW_OFFSET);
		rig.alias = map(RIG_PAGES * PAGE, HTMEMU_ALIAS_OFFSET);
	}
	rig.state = map(HTMEMU_CONTROL_SIZE, HTMEMU_STATE_OFFSET);
	rig.core.state = rig.state;
}

void rig_start(struct htmemu_filter filter, uint32_t flags)
{
	struct htmemu_setup setup = valid_setup();

	setup.filter = filter;
	setup.flags = flags;
	rig_start_with(setup);
}

void rig_stop(void)
{
	munmap(rig.state, HTMEMU_CONTROL_SIZE);
	if (rig.fd < 0)
		return;
	munmap(rig.view, RIG_PAGES * PAGE);
	munmap(rig.alias, RIG_PAGES * PAGE);
	close(rig.fd);
}

long run(struct htmemu_insn insn)
{
	int err;

	insn.size = sizeof(insn);
	if (rig.fd >= 0)
		err = device_call(rig.fd, HTMEMU_EXEC, &insn);
	else
		err = core_exec(&rig.core, &insn, (uintptr_t)__builtin_thread_pointer());
	return err ? err : (long)insn.result;
}

int begin_with(int parent, uint64_t flags)
{
	int tid = RUN(ALLOC, .arg = HTMEMU_OUTSIDER - 1);

	require(tid > 0, "allocate a TMB");
	require(!RUN(INCREASE_NL, .tid = tid, .other = parent, .arg = flags), "begin");
	return tid;
}

int begin(int parent)
{
	return begin_with(parent, 0);
}

void end(int tid)
{
	require(!RUN(DECREASE_NL, .tid = tid) && !RUN(FREE, .tid = tid), "end");
}

long load(int tid, uint64_t address)
{
	return RUN(LOAD, .tid = tid, .arg = address);
}

long store(int tid, uint64_t address)
{
	return RUN(STORE, .tid = tid, .arg = address);
}

uint64_t state_of(int tid)
{
	return RUN(GET_STATE, .tid = tid);
}

bool is_aborted(int tid)
{
	return state_of(tid) & HTMEMU_ABT;
}

bool aborted_by(int tid, int ctid, enum htmemu_abort cause)
{
	return is_aborted(tid) && RUN(GET_CONF_TID, .tid = tid) == ctid &&
	       state_cause(state_of(tid)) == cause;
}

bool has_read(int tid, uint64_t address)
{
	return sig_contains(sig_of(&rig.core, tid, HTMEMU_READ), line_of(address));
}

bool has_written(int tid, uint64_t address)
{
	return sig_contains(sig_of(&rig.core, tid, HTMEMU_WRITE), line_of(address));
}

pid_t spawn(void (*body)(void))
{
	pid_t child = fork();

	require(child >= 0, "fork");
	if (child)
		return child;
	body();
	_exit(0);
}

int reap(pid_t child)
{
	int status;

	if (!EVENTUALLY(waitpid(child, &status, WNOHANG) == child))
		return STILL_RUNNING;
	return WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status);
}

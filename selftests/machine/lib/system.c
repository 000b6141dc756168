// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>

#include "../rig.h"
#include "system.h"

#define PARAMETERS "/sys/module/htmemu/parameters"
#define CGROUPS "/sys/fs/cgroup"
#define DEBUGFS "/sys/kernel/debug/"
#define MAX_SAVED 8

static struct {
	const char *name;
	long value;
} saved[MAX_SAVED];
static int nr_saved;
static char cgroup[64];

/* tracefs takes one word at a time, and stdio carries on after such a short write. */
static bool try_write(const char *path, const char *text)
{
	FILE *file = fopen(path, "w");

	if (!file)
		return false;
	fputs(text, file);
	return !fclose(file);
}

void write_file(const char *path, const char *text)
{
	require(try_write(path, text), path);
}

static void write_number(const char *path, long value)
{
	char text[24];

	snprintf(text, sizeof(text), "%ld", value);
	write_file(path, text);
}

long read_number(const char *path, const char *key)
{
	FILE *file = fopen(path, "r");
	char line[256];

	require(file, path);
	do
		require(fgets(line, sizeof(line), file), key);
	while (strncmp(line, key, strlen(key)) != 0);
	fclose(file);
	return strtol(line + strlen(key), NULL, 10);
}

/* Valid until the next call. */
static const char *path_of(const char *directory, const char *name)
{
	static char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%s", directory, name);
	return path;
}

void *map_shared(size_t size)
{
	void *area = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	require(area != MAP_FAILED, "map shared memory");
	return area;
}

pthread_t start_thread(void *(*body)(void *arg), void *arg)
{
	pthread_t thread;

	require(!pthread_create(&thread, NULL, body, arg), "start a thread");
	return thread;
}

void become(uid_t user)
{
	require(!setgroups(0, NULL) && !setgid(user) && !setuid(user), "change user");
	/* A change of user clears both. */
	require(!prctl(PR_SET_DUMPABLE, 1) && !prctl(PR_SET_PDEATHSIG, SIGKILL), "call prctl");
}

void limit_set(const char *name, long value)
{
	require(nr_saved < MAX_SAVED, "save another parameter");
	saved[nr_saved].name = name;
	saved[nr_saved++].value = read_number(path_of(PARAMETERS, name), "");
	write_number(path_of(PARAMETERS, name), value);
}

void limits_restore(void)
{
	for (; nr_saved; nr_saved--)
		write_number(path_of(PARAMETERS, saved[nr_saved - 1].name),
			     saved[nr_saved - 1].value);
}

int log_open(bool from_start)
{
	int log = open("/dev/kmsg", O_RDONLY | O_NONBLOCK | O_CLOEXEC);

	require(log >= 0 && !lseek(log, 0, from_start ? SEEK_SET : SEEK_END), "open the log");
	return log;
}

const char *log_next(int log)
{
	static char record[8192];
	ssize_t length = read(log, record, sizeof(record) - 1);

	if (length < 0)
		return errno == EAGAIN ? NULL : "(records were lost)";
	record[length] = 0;
	*strchrnul(record, '\n') = 0;
	return strchrnul(record, ';') + 1;
}

bool log_has(const char *text)
{
	int log = log_open(true);
	const char *record;

	while ((record = log_next(log)) && !strstr(record, text))
		;
	close(log);
	return record;
}

void cgroup_make(void)
{
	write_file(CGROUPS "/cgroup.subtree_control", "+memory");
	snprintf(cgroup, sizeof(cgroup), CGROUPS "/htmemu-%d", getpid());
	require(!mkdir(cgroup, 0755), "make a cgroup");
}

void cgroup_enter(void)
{
	cgroup_set("cgroup.procs", 0);
}

void cgroup_set(const char *file, long value)
{
	write_number(path_of(cgroup, file), value);
}

long cgroup_get(const char *file, const char *key)
{
	return read_number(path_of(cgroup, file), key);
}

long cgroup_residue(void)
{
	/* Unlike memory.reclaim, this also empties the per-CPU stocks of charges. */
	cgroup_set("memory.high", 0);
	write_file(path_of(cgroup, "memory.high"), "max");
	return cgroup_get("memory.current", "");
}

void cgroup_remove(void)
{
	cgroup_set("cgroup.kill", 1);
	require(EVENTUALLY(!rmdir(cgroup)), "remove the cgroup");
}

bool failures_prepare(void)
{
	static const char *const zeroes[] = {
		"failslab/verbose",
		"failslab/ignore-gfp-wait",
		"fail_page_alloc/verbose",
		"fail_page_alloc/ignore-gfp-wait",
		"fail_page_alloc/ignore-gfp-highmem",
		"fail_page_alloc/min-order",
		"fail_usercopy/verbose",
	};

	for (size_t i = 0; i < sizeof(zeroes) / sizeof(*zeroes); i++) {
		if (!try_write(path_of(DEBUGFS, zeroes[i]), "0"))
			return false;
	}
	return true;
}

int failures_open(void)
{
	int failures = open("/proc/thread-self/fail-nth", O_RDWR | O_CLOEXEC);

	require(failures >= 0, "open fail-nth");
	return failures;
}

/* In these two, a call that fails has met the failure that was pending. */
void fail_nth(int failures, int nth)
{
	char text[16];
	int length = snprintf(text, sizeof(text), "%d", nth);

	if (write(failures, text, length) < 0)
		require(write(failures, text, length) > 0, "ask for a failure");
}

bool failure_is_pending(int failures)
{
	char first = '0';

	return pread(failures, &first, 1, 0) == 1 && first != '0';
}

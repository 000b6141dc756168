// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The feed for the module. perf is attached to this process, and the program inherits its events.
 * So the program is still this command's child, with the streams, signals and status of any run.
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "command.h"
#include "record.h"

#define WORD_SIZE 64
#define EXIT_NO_PERF 127
#define NO_PRIVILEGE "--backend embedded, which needs neither perf nor privilege"

static struct {
	pid_t pid;
	int control; /* a socket */
	int data; /* its output, which has no name */
	int log; /* what it printed */
} perf;

/* Returns only if perf cannot be run. */
static void exec_perf(int control, pid_t target)
{
	char pid[WORD_SIZE], fds[WORD_SIZE], output[WORD_SIZE];
	/* Others may lock only as much memory as perf takes by default. */
	const char *buffer = geteuid() ? NULL : "--mmap-pages=16M";

	snprintf(pid, sizeof(pid), "--pid=%d", target);
	snprintf(fds, sizeof(fds), "--control=fd:%d,%d", control, control);
	snprintf(output, sizeof(output), "--output=/proc/self/fd/%d", perf.data);
	execlp("perf", "perf", "record", "--event=htmemu:*", "--no-buildid", "--no-buildid-cache",
	       "--no-bpf-event", pid, fds, output, buffer, NULL);
}

static __attribute__((noreturn)) void become_perf(int control, pid_t target)
{
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	/* Out of the terminal's reach: the program may survive a ^C. */
	setsid();
	unsetenv("LD_PRELOAD");
	dup2(perf.log, STDOUT_FILENO);
	dup2(perf.log, STDERR_FILENO);
	fcntl(control, F_SETFD, 0);
	fcntl(perf.data, F_SETFD, 0);
	exec_perf(control, target);
	warn("cannot run perf");
	_exit(EXIT_NO_PERF);
}

static bool make_data_file(void)
{
	const char *directory = getenv("TMPDIR") ?: "/var/tmp";
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/htmemu-XXXXXX", directory);
	perf.data = mkostemp(path, O_CLOEXEC);
	if (perf.data >= 0)
		unlink(path);
	else
		warnx("cannot make a file for perf in %s: %s; set TMPDIR to a local directory",
		      directory, strerror(errno));
	return perf.data >= 0;
}

static void start_perf(void)
{
	pid_t self = getpid();
	int ends[2];

	perf.log = memfd_create("perf-log", MFD_CLOEXEC);
	if (perf.log < 0 || socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) ||
	    (perf.pid = fork()) < 0)
		err(EXIT_TROUBLE, "cannot start perf");
	if (!perf.pid)
		become_perf(ends[1], self);
	close(ends[1]);
	perf.control = ends[0];
}

/* perf answers only while it is recording. */
static bool tell_perf(const char *order)
{
	char answer[WORD_SIZE];

	return send(perf.control, order, strlen(order), MSG_NOSIGNAL) > 0 &&
	       read(perf.control, answer, sizeof(answer)) > 0;
}

static int wait_for_perf(void)
{
	int status = 0;

	waitpid(perf.pid, &status, 0);
	return status;
}

static void show_log(void)
{
	char text[BUFSIZ];
	ssize_t size = pread(perf.log, text, sizeof(text), 0);

	if (size > 0)
		fwrite(text, 1, size, stderr);
}

static void explain_refusal(int status)
{
	if (WIFEXITED(status) && WEXITSTATUS(status) == EXIT_NO_PERF) {
		warnx("recording on the module needs perf; install linux-perf, or use " NO_PRIVILEGE);
	} else if (geteuid()) {
		warnx("perf may not record the module's tracepoints. Record as root; or use %s; or "
		      "open the kernel's tracing to users, by running these as root:\n"
		      "  echo -1 >/proc/sys/kernel/perf_event_paranoid\n"
		      "  mount -o remount,gid=%u,mode=750 /sys/kernel/tracing",
		      NO_PRIVILEGE, getegid());
	} else {
		show_log();
		warnx("perf cannot record the module's tracepoints. It must be version 5.12 or "
		      "later, with tracefs mounted at /sys/kernel/tracing; or use " NO_PRIVILEGE);
	}
}

static bool start(struct recording *recording)
{
	/* While SIGCHLD is ignored, the kernel keeps no exit status. */
	sighandler_t on_child = signal(SIGCHLD, SIG_DFL);
	bool running;

	recording->ticks_per_second = 1000000000;
	if (!make_data_file())
		return false;
	start_perf();
	running = tell_perf("ping\n");
	if (!running)
		explain_refusal(wait_for_perf());
	signal(SIGCHLD, on_child);
	return running;
}

static bool finish(struct recording *recording)
{
	bool lasted = tell_perf("stop\n");
	char path[WORD_SIZE];

	if (wait_for_perf() || !lasted) {
		show_log();
		warnx("perf failed while it was recording; if its disk is full, set TMPDIR");
		lasted = false;
	}
	snprintf(path, sizeof(path), "/proc/self/fd/%d", perf.data);
	return recording_import(recording, path) && lasted;
}

const struct feed perf_feed = {
	.start = start,
	.finish = finish,
	.cure_for_loss = "perf fell behind, so leave it a CPU, or set TMPDIR to a faster disk",
};

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * One timed run of the program.
 *
 * The program leads a process group, so that a time-out ends a script's children too, and nothing
 * that it leaves behind slows the next run. The terminal therefore signals this command alone,
 * which passes each signal on. To end a run, it signals the group, and kills it after a grace.
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <poll.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "child.h"
#include "command.h"
#include "compare.h"

#define GRACE_SECONDS 1
#define LONGEST_POLL_MS 60000
#define CHUNK_SIZE 65536

struct watch {
	struct trial *trial;
	pid_t leader;
	int output; /* or -1 */
	double began, deadline;
	bool ending;
};

static int signals, input;
static off_t input_start;

double monotonic_seconds(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec + time.tv_nsec / NS_PER_SECOND;
}

static bool has_type(int fd, mode_t type)
{
	struct stat status;

	return !fstat(fd, &status) && (status.st_mode & S_IFMT) == type;
}

/* Returns -1 on failure. */
static int copy_to_memory(int from)
{
	int copy = memfd_create("htmemu-input", MFD_CLOEXEC);
	char chunk[CHUNK_SIZE];
	ssize_t size = -1;

	while (copy >= 0 && (size = read(from, chunk, sizeof(chunk))) > 0) {
		if (write(copy, chunk, size) != size)
			return -1;
	}
	return size || lseek(copy, 0, SEEK_SET) ? -1 : copy;
}

/* A pipe is read only on request, because one that a job inherits may never be closed. */
static const char *default_input(bool quiet)
{
	if (has_type(STDIN_FILENO, S_IFREG))
		return "-";
	if (has_type(STDIN_FILENO, S_IFIFO) && !quiet)
		warnx("the program gets no input; '--input -' gives each run what this pipe holds");
	return "/dev/null";
}

static void open_input(const char *path)
{
	input = strcmp(path, "-") != 0 ? open(path, O_RDONLY | O_CLOEXEC) : STDIN_FILENO;
	if (input >= 0 && (has_type(input, S_IFDIR) || lseek(input, 0, SEEK_CUR) < 0))
		input = copy_to_memory(input);
	if (input < 0)
		errx(EXIT_USAGE, "cannot read %s: %s; name another file with --input",
		     printable(path), strerror(errno));
	input_start = lseek(input, 0, SEEK_CUR);
}

void trials_prepare(const struct comparison *comparison)
{
	sigset_t held;

	open_input(comparison->input ?: default_input(comparison->run.quiet));
	hold_signals(&held);
	sigaddset(&held, SIGTSTP);
	sigprocmask(SIG_BLOCK, &held, NULL);
	signals = signalfd(-1, &held, SFD_CLOEXEC | SFD_NONBLOCK);
	if (signals < 0)
		err(EXIT_TROUBLE, "cannot watch for signals");
}

/* In the child. */
static void detach(void *output)
{
	setpgid(0, 0);
	dup2(input, STDIN_FILENO);
	dup2(*(int *)output, STDOUT_FILENO);
	dup2(*(int *)output, STDERR_FILENO);
}

static void end_run(struct watch *watch, int number)
{
	kill(-watch->leader, watch->ending ? SIGKILL : number);
	kill(-watch->leader, SIGCONT);
	watch->ending = true;
	watch->deadline = monotonic_seconds() + GRACE_SECONDS;
}

static void cut_short(struct watch *watch, const char *reason)
{
	if (!watch->ending)
		watch->trial->cut_short = reason;
	end_run(watch, SIGTERM);
}

static void suspend(struct watch *watch)
{
	double since = monotonic_seconds(), pause;

	kill(-watch->leader, SIGSTOP);
	raise(SIGSTOP);
	pause = monotonic_seconds() - since;
	watch->began += pause;
	watch->deadline += pause;
	kill(-watch->leader, SIGCONT);
}

/* A signal that is held is queued even if it is ignored, as SIGHUP is under nohup. */
static bool is_ignored(int number)
{
	struct sigaction action;

	return !sigaction(number, NULL, &action) && action.sa_handler == SIG_IGN;
}

static void take_signals(struct watch *watch)
{
	struct signalfd_siginfo info;

	while (read(signals, &info, sizeof(info)) == sizeof(info)) {
		if (info.ssi_signo == SIGCHLD || is_ignored(info.ssi_signo))
			continue;
		if (info.ssi_signo == SIGTSTP) {
			suspend(watch);
		} else {
			watch->trial->interrupt = info.ssi_signo;
			end_run(watch, info.ssi_signo);
		}
	}
}

static void take_output(struct watch *watch)
{
	struct trial *trial = watch->trial;
	char chunk[CHUNK_SIZE];
	ssize_t size = read(watch->output, chunk, sizeof(chunk));
	size_t added, kept;

	if (!size) {
		close(watch->output);
		watch->output = -1;
	}
	if (size <= 0)
		return;
	added = MIN(size, TAIL_SIZE);
	kept = MIN(trial->tail_size, TAIL_SIZE - added);
	memmove(trial->tail, trial->tail + trial->tail_size - kept, kept);
	memcpy(trial->tail + kept, chunk + size - added, added);
	trial->tail_size = kept + added;
}

/* The leader is left unreaped, so that its number still names the group. */
static bool has_exited(struct watch *watch)
{
	siginfo_t info = { 0 };

	if (!waitid(P_PID, watch->leader, &info, WSTOPPED | WNOHANG) && info.si_pid &&
	    (info.si_status == SIGTTIN || info.si_status == SIGTTOU))
		cut_short(watch, "stopped to use the terminal");
	return waitid(P_PID, watch->leader, &info, WEXITED | WNOHANG | WNOWAIT) || info.si_pid;
}

static void await_exit(struct watch *watch, double timeout)
{
	do {
		struct pollfd fds[] = { { signals, POLLIN, 0 }, { watch->output, POLLIN, 0 } };
		double left_ms = (watch->deadline - monotonic_seconds()) * 1e3;

		if (left_ms <= 0) {
			cut_short(watch, words("timed out after %g s", timeout));
			continue;
		}
		poll(fds, 2, MIN(left_ms + 1, LONGEST_POLL_MS));
		if (fds[0].revents)
			take_signals(watch);
		if (fds[1].revents)
			take_output(watch);
	} while (!has_exited(watch));
}

static void start(const struct comparison *comparison, struct watch *watch)
{
	int ends[] = { -1, STDERR_FILENO };

	if (!comparison->show_output &&
	    (pipe2(ends, O_CLOEXEC) || fcntl(ends[0], F_SETFL, O_NONBLOCK)))
		err(EXIT_TROUBLE, "cannot make a pipe for the program's output");
	lseek(input, input_start, SEEK_SET);
	watch->output = ends[0];
	watch->began = monotonic_seconds();
	watch->deadline = watch->began + (comparison->timeout ?: HUGE_VAL);
	watch->leader = start_child(comparison->run.program, detach, &ends[1],
				    &watch->trial->started);
	if (!comparison->show_output)
		close(ends[1]);
}

void trial_run(const struct comparison *comparison, struct trial *trial)
{
	struct watch watch = { .trial = trial };

	*trial = (struct trial){ 0 };
	start(comparison, &watch);
	await_exit(&watch, comparison->timeout);
	trial->seconds = monotonic_seconds() - watch.began;

	kill(-watch.leader, SIGKILL);
	waitpid(watch.leader, &trial->status, 0);
	if (watch.output >= 0)
		take_output(&watch);
	if (watch.output >= 0)
		close(watch.output);
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Runs a program so that whoever signals or waits for this command seems to deal with it alone. */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "child.h"
#include "command.h"

#define EXIT_CANNOT_RUN 126
#define EXIT_NOT_FOUND 127
#define EXIT_SIGNAL 128

/* What the program inherits. */
static struct {
	sigset_t mask;
	sighandler_t on_child;
} saved;

void hold_signals(sigset_t *held)
{
	static const int signals[] = {
		SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGPIPE, 0,
	};

	sigemptyset(held);
	for (const int *number = signals; *number; number++)
		sigaddset(held, *number);
	sigprocmask(SIG_BLOCK, held, &saved.mask);
	/* While SIGCHLD is ignored, the kernel keeps no exit status. */
	saved.on_child = signal(SIGCHLD, SIG_DFL);
}

/* A byte on @failure says that the program never started. */
static __attribute__((noreturn)) void become(char **argv, int failure)
{
	int cause;

	/* SIGKILL is the one signal that cannot be passed on. */
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	signal(SIGCHLD, saved.on_child);
	sigprocmask(SIG_SETMASK, &saved.mask, NULL);
	execvp(argv[0], argv);

	cause = errno;
	warn("cannot run %s", argv[0]);
	(void)!write(failure, "", 1);
	_exit(cause == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN);
}

pid_t start_child(char **argv, void (*prepare)(void *arg), void *arg, bool *started)
{
	int failure[2];
	pid_t child;
	char byte;

	if (pipe2(failure, O_CLOEXEC) || (child = fork()) < 0)
		err(EXIT_TROUBLE, "cannot start %s", argv[0]);
	if (!child) {
		if (prepare)
			prepare(arg);
		become(argv, failure[1]);
	}
	close(failure[1]);
	*started = read(failure[0], &byte, 1) != 1;
	close(failure[0]);
	return child;
}

int shell_status(int status)
{
	return WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_SIGNAL + WTERMSIG(status);
}

/* The terminal sends these two to the whole process group, so the program has them already. */
static bool from_keyboard(const siginfo_t *info)
{
	return info->si_code == SI_KERNEL &&
	       (info->si_signo == SIGINT || info->si_signo == SIGQUIT);
}

static int wait_and_forward(pid_t child, const sigset_t *held)
{
	for (;;) {
		siginfo_t info;
		int status;

		if (sigwaitinfo(held, &info) < 0 || from_keyboard(&info))
			continue;
		if (info.si_signo != SIGCHLD)
			kill(child, info.si_signo);
		else if (waitpid(child, &status, WNOHANG) == child)
			return status;
	}
}

/* The signals stay blocked, so that a second ^C cannot cut the report short. */
int run_child(char **argv, bool *started)
{
	sigset_t held;
	int status;

	hold_signals(&held);
	status = wait_and_forward(start_child(argv, NULL, NULL, started), &held);
	/* A shell would have said so, with the same two exceptions. */
	if (WIFSIGNALED(status) && WTERMSIG(status) != SIGINT && WTERMSIG(status) != SIGPIPE)
		warnx("%s: %s", argv[0], strsignal(WTERMSIG(status)));
	return shell_status(status);
}

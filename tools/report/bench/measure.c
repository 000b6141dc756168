// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* measure COMMAND...: runs it, and prints its seconds of wall and CPU time, and its peak MB. */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static double seconds(struct timeval time)
{
	return (double)time.tv_sec + (double)time.tv_usec / 1e6;
}

int main(int argc, char **argv)
{
	double start = now();
	struct rusage usage;
	int status;

	if (argc < 2)
		errx(2, "usage: measure COMMAND [ARG...]");
	if (!fork()) {
		dup2(open("/dev/null", O_WRONLY), STDOUT_FILENO);
		execvp(argv[1], argv + 1);
		err(127, "cannot run %s", argv[1]);
	}
	if (wait3(&status, 0, &usage) < 0 || status)
		errx(1, "%s failed", argv[1]);
	printf("%.2f %.2f %.0f\n", now() - start, seconds(usage.ru_utime) + seconds(usage.ru_stime),
	       (double)usage.ru_maxrss * 1024 / 1e6);
	return 0;
}

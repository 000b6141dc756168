// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include <err.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <htmemu/htm.h>

#include "actors.h"
#include "points.h"
#include "setting.h"

struct team {
	void (*fn)(long i, void *arg);
	void *arg;
	int count;
	int arrivals; /* a point */
	pthread_barrier_t barrier;
};

static void *team_member(void *arg)
{
	struct team *team = arg;
	long i;

	pthread_barrier_wait(&team->barrier);
	/* The barrier wakes its threads too far apart for short functions to overlap. */
	i = pass(team->arrivals) - 1;
	await(team->arrivals, team->count);
	team->fn(i, team->arg);
	pthread_barrier_wait(&team->barrier);
	return NULL;
}

void run_threads(int count, void (*fn)(long i, void *arg), void *arg)
{
	struct team team = { .fn = fn, .arg = arg, .count = count, .arrivals = fresh_point() };
	pthread_t threads[MAX_THREADS];

	pthread_barrier_init(&team.barrier, NULL, count + 1);
	for (int i = 0; i < count; i++)
		if (i == MAX_THREADS || pthread_create(&threads[i], NULL, team_member, &team))
			errx(EXIT_FAILURE, "cannot create thread %d", i);
	pthread_barrier_wait(&team.barrier);
	pthread_barrier_wait(&team.barrier);
	for (int i = 0; i < count; i++)
		pthread_join(threads[i], NULL);
	pthread_barrier_destroy(&team.barrier);
}

static void play_part(long i, void *arg)
{
	void (**fns)(void) = arg;

	fns[i]();
}

void run_pair(void (*first)(void), void (*second)(void))
{
	void (*fns[])(void) = { first, second };

	run_threads(2, play_part, fns);
}

void run_trio(void (*first)(void), void (*second)(void), void (*third)(void))
{
	void (*fns[])(void) = { first, second, third };

	run_threads(3, play_part, fns);
}

struct errand {
	void (*fn)(void);
	pthread_t caller;
	int taken; /* a point */
	bool stays;
};

static void ask_if_it_stays(void *arg)
{
	struct errand *errand = arg;

	errand->stays = children_are_serial();
}

static void errand_body(long i __attribute__((unused)), void *arg)
{
	const struct errand *errand = arg;

	if (pthread_equal(pthread_self(), errand->caller) && !errand->stays)
		await(errand->taken, 1);
	else if (pass(errand->taken) == 1)
		errand->fn();
}

void run_on_worker(void (*fn)(void))
{
	struct errand errand = { fn, pthread_self(), fresh_point(), false };

	if (htm_depth())
		htm_escape(ask_if_it_stays, &errand);
	if (htm_parallel_for(0, 2, errand_body, &errand))
		errx(EXIT_FAILURE, "htm_parallel_for failed");
}

static void __attribute__((noreturn)) be_child(void (*fn)(void), int output)
{
	setrlimit(RLIMIT_CORE, &(struct rlimit){ 0, 0 });
	dup2(output, STDOUT_FILENO);
	dup2(output, STDERR_FILENO);
	fn();
	fflush(stdout);
	_exit(0);
}

struct ending run_process(void (*fn)(void))
{
	struct ending ending = { 0 };
	size_t length = 0;
	ssize_t got;
	int fds[2];
	pid_t pid;

	if (pipe(fds))
		err(EXIT_FAILURE, "pipe");
	pid = fork();
	if (pid < 0)
		err(EXIT_FAILURE, "fork");
	if (!pid)
		be_child(fn, fds[1]);
	close(fds[1]);
	while ((got = read(fds[0], ending.output + length, sizeof(ending.output) - 1 - length)) > 0)
		length += got;
	close(fds[0]);
	if (waitpid(pid, &ending.status, 0) != pid)
		err(EXIT_FAILURE, "waitpid");
	return ending;
}

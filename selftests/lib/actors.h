/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Ways to run code elsewhere: on threads, on a worker, in a process. */
#ifndef SELFTESTS_ACTORS_H
#define SELFTESTS_ACTORS_H

#define MAX_THREADS 16

/*
 * Runs fn(i, arg) on @count new threads, and joins. No thread is created or destroyed while any fn
 * runs, because libc's plain accesses could abort a transaction.
 */
void run_threads(int count, void (*fn)(long i, void *arg), void *arg);
void run_pair(void (*first)(void), void (*second)(void));
void run_trio(void (*first)(void), void (*second)(void), void (*third)(void));

/*
 * Runs fn() as a body of htm_parallel_for(), and joins. That is on a thread other than the
 * caller's, unless the caller is in a transaction whose children are serial.
 */
void run_on_worker(void (*fn)(void));

struct ending {
	int status; /* as from waitpid() */
	char output[1024]; /* standard output and standard error */
};

/* Runs fn() in a child process, which dumps no core, and exits with 0 if fn() returns. */
struct ending run_process(void (*fn)(void));

#endif

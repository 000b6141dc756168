/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The system around the module, as its administrator sees it. This is for root, in a guest. */
#ifndef SELFTESTS_SYSTEM_H
#define SELFTESTS_SYSTEM_H

#include <pthread.h>
#include <stdbool.h>
#include <sys/types.h>

#define NOBODY 65534
#define MB (1L << 20)

void write_file(const char *path, const char *text);
/* The number after @key, which starts a line. */
long read_number(const char *path, const char *key);
/* Zeroes that children share. */
void *map_shared(size_t size);
pthread_t start_thread(void *(*body)(void *arg), void *arg);
/* Gives up every privilege, and arranges to die with the parent. */
void become(uid_t user);

/* Sets a module parameter, until limits_restore(). */
void limit_set(const char *name, long value);
void limits_restore(void);

/* A descriptor for the kernel's log, from its start or from now on. */
int log_open(bool from_start);
/* The text of the next record, or NULL. */
const char *log_next(int log);
bool log_has(const char *text);

/* A new cgroup with the memory controller. There is one at a time. */
void cgroup_make(void);
void cgroup_enter(void);
void cgroup_set(const char *file, long value);
long cgroup_get(const char *file, const char *key);
/* Reclaims what it can, and gives the bytes that are still charged. */
long cgroup_residue(void);
/* Kills its processes first. */
void cgroup_remove(void);

/* Has failures reach every allocation, silently. False if the kernel cannot inject any. */
bool failures_prepare(void);
/* Gives the descriptor with which this thread calls the two below. */
int failures_open(void);
/* The thread's @nth allocation or user copy from now fails. 0 cancels that. */
void fail_nth(int failures, int nth);
bool failure_is_pending(int failures);

#endif

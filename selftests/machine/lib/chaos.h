/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* A process that does all it can to its machine, at random. */
#ifndef SELFTESTS_CHAOS_H
#define SELFTESTS_CHAOS_H

#include <stdbool.h>
#include <stdint.h>

enum outcome {
	ACCEPTED, /* ioctls */
	REFUSED,
	STRANGE, /* an answer that the manual does not allow */
	TRAPPED,
	SIGNALLED,
	SCRIBBLED,
	MAPPED,
	UNMAPPED,
	MOVED,
	FORKED,
	COPIED, /* system calls on the view */
	NOT_COPIED,
	INJECTED, /* failures */
	NR_OUTCOMES,
};

/* Shared by all the processes of a run. */
struct chaos {
	long operations;
	long outcomes[NR_OUTCOMES];
	bool failures; /* inject them */
	int foreign_fd; /* another process's machine */
};

/*
 * Starts a machine, and uses it from several threads. One of them returns after @operations, with a
 * transaction live, and the others go on.
 */
void chaos_run(struct chaos *shared, long operations);

#endif

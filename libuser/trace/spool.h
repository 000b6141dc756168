/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The spool: memory that `htmemu record` shares with every process of the program.
 *
 * A thread takes a ring of buffers, fills each with one chunk, and hands it on by advancing
 * @filled. The command writes it to the file and advances @drained. At the end it also writes the
 * buffers that were never handed on, so a process may die at any point. The library holds no
 * descriptor, and nothing that the program does to its own can harm the recording.
 */
#ifndef HTMEMU_SPOOL_H
#define HTMEMU_SPOOL_H

#include "recording.h"

#define SPOOL_VARIABLE "HTMEMU_SPOOL"
/* The low half changes with the layout. */
#define SPOOL_MAGIC (0x68746d73ULL << 32 | 2)
/* The file is sparse. Processes that crash or exec keep their rings, hence so many. */
#define SPOOL_RINGS 16384
#define RING_BUFFERS 8
#define BUFFER_BYTES (64 << 10)

struct buffer {
	/* @header.size is 0 in a drained buffer, and never covers a part of a record. */
	struct chunk_header header;
	char data[BUFFER_BYTES - sizeof(struct chunk_header)];
};

struct ring {
	uint32_t taken; /* by compare-and-swap */
	uint32_t filled; /* the owner's; released, so that the command sees the buffer */
	uint32_t drained; /* the command's; released, so that the owner may reuse it. A futex. */
	uint32_t waiting; /* the owner's: it sleeps on @drained */
};

struct spool {
	uint64_t magic;
	uint64_t lost; /* events that found no buffer */
	uint64_t written; /* the command's: 1 + the buffers that it has drained */
	uint64_t given_up; /* @written when a thread last ran out of patience */
	uint32_t used; /* above the highest ring ever taken */
	uint32_t bell; /* a futex, bumped when there is enough to drain */
	uint32_t closed; /* the command's: nobody will drain any more */
	struct ring rings[SPOOL_RINGS];
	struct buffer buffers[SPOOL_RINGS][RING_BUFFERS] __attribute__((aligned(HTMEMU_PAGE_SIZE)));
};

static inline uint64_t ticks_now(void)
{
	uint32_t low, high;

	__asm__ volatile("rdtsc" : "=a"(low), "=d"(high));
	return (uint64_t)high << 32 | low;
}

#endif

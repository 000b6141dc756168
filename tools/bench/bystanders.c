// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Data that plain code writes to, on the nodes' pages but never on their lines.
 *
 * An allocator may keep each size on pages of its own, so the bystanders are blocks of a node's
 * size. As many blocks are allocated as a fill needs. Those that overlap the middle line of a page
 * are kept, and the rest are freed for the nodes to take.
 */
#include <err.h>
#include <stdint.h>
#include <stdlib.h>

#include "bench.h"

#define PAGE 4096
#define LINE 64
#define MIDDLE (PAGE / 2)
#define MAX_BLOCKS 4096

static struct {
	long count;
	long *counter[MAX_BLOCKS];
} __attribute__((aligned(PAGE))) spots;

static void keep_or_free(long *block, size_t size)
{
	size_t start = (uintptr_t)block % PAGE;

	if (start + size <= MIDDLE || start >= MIDDLE + LINE) {
		FREE(block);
		return;
	}
	/* Blocks are at most a line apart, so one starts in the line. Of two, the first counts. */
	if (start < MIDDLE)
		return;
	for (long i = 0; i < spots.count; i++) {
		if ((uintptr_t)spots.counter[i] / PAGE == (uintptr_t)block / PAGE)
			return;
	}
	*block = 0;
	spots.counter[spots.count++] = block;
}

void bystanders_place(const struct run *run)
{
	static long *blocks[MAX_BLOCKS];
	/* A small fill still needs a page for each thread. */
	long per_page = PAGE / run->workload.node_size;
	long count = run->workload.nodes;

	if (count < per_page * (run->threads + 1))
		count = per_page * (run->threads + 1);
	if (count > MAX_BLOCKS)
		errx(EXIT_FAILURE, "--touch has too few pages for %ld threads", run->threads);
	for (long i = 0; i < count; i++)
		blocks[i] = MALLOC(run->workload.node_size);
	for (long i = 0; i < count; i++)
		keep_or_free(blocks[i], run->workload.node_size);
	if (spots.count < run->threads)
		errx(EXIT_FAILURE, "the allocator left only %ld lines for --touch", spots.count);
}

void bystanders_touch(const struct run *run, long thread, long turn)
{
	long each = spots.count / run->threads;

	++*spots.counter[turn % each * run->threads + thread];
}

long bystanders_collect(void)
{
	long sum = 0;

	for (long i = 0; i < spots.count; i++) {
		sum += *spots.counter[i];
		*spots.counter[i] = 0;
	}
	return sum;
}

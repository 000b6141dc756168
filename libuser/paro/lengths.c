// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The running mean length of each static transaction, in cycles. It only guides choices, so threads
 * update it with no lock, and two sites that share an entry take turns.
 */
#include "paro.h"

#define NR_SITES 256
/* The mean is of about this many runs. After as many, it is updated by one run in SAMPLE_PERIOD. */
#define WINDOW 8
#define SAMPLE_PERIOD 16

struct site {
	uintptr_t address;
	uint64_t mean;
	unsigned int runs;
} __attribute__((aligned(HTMEMU_LINE_SIZE)));

static struct site sites[NR_SITES];

void length_begin(struct node *node, uintptr_t address)
{
	struct site *site = &sites[line_hash(address) >> (64 - __builtin_ctz(NR_SITES))];

	if (core_load(&site->address) != address) {
		core_store(&site->address, address);
		core_store(&site->mean, 0);
		core_store(&site->runs, 0);
	}
	node->site = site;
	core_store(&node->began, cycles());
}

static uint64_t work_done(const struct node *node)
{
	uint64_t now = cycles(), began = core_load(&node->began);

	return now > began ? now - began : 0;
}

void length_commit(struct node *node)
{
	struct site *site = node->site;
	unsigned int runs = core_load(&site->runs);

	if (runs >= WINDOW && ++node->commits % SAMPLE_PERIOD)
		return;
	if (runs < WINDOW)
		core_store(&site->runs, ++runs);
	core_store(&site->mean, (core_load(&site->mean) * (runs - 1) + work_done(node)) / runs);
}

uint64_t mean_length(const struct node *node)
{
	return core_load(&node->site->mean);
}

uint64_t residual_work(const struct node *node)
{
	uint64_t mean = mean_length(node), done = work_done(node);

	return mean > done ? mean - done : 0;
}

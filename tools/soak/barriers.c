// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Barrier transactions, nested and cancelled, against captured ones on the same lines. */
#include "soak.h"

static void add(unsigned int cell, long amount)
{
	htm_store(&cells[cell].value, htm_load(&cells[cell].value) + amount);
}

/* transfers[i] is made at depth i + 1. Bit i of @cancels cancels that transaction. */
static __attribute__((noinline)) void descend(const struct transfer *transfers, unsigned int count,
					      unsigned int cancels)
{
	if (htm_begin_barriers() == HTM_CANCELLED)
		return;
	add(transfers->from, -transfers->amount);
	if (count > 1)
		descend(transfers + 1, count - 1, cancels >> 1);
	add(transfers->to, transfers->amount);
	if (cancels & 1)
		htm_cancel();
	htm_commit();
}

static void with_barriers(uint64_t seed, struct tally *tally)
{
	struct transfer transfers[3];
	unsigned int count = 1 + draw(&seed, 3), cancels = draw(&seed, 8);

	cancels &= draw(&seed, 8);
	for (unsigned int i = 0; i < count; i++)
		transfers[i] = draw_transfer(&seed);
	descend(transfers, count, cancels);
	for (unsigned int i = 0; i < count && !(cancels >> i & 1); i++)
		note_transfer(tally, transfers[i]);
}

static void step(uint64_t seed, struct tally *tally)
{
	if (draw(&seed, 4))
		with_barriers(seed, tally);
	else
		nesting_scene.step(seed, tally);
}

const struct scene barriers_scene = { .name = "barriers", .step = step };

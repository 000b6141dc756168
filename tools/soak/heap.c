// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Blocks that transactions allocate, publish, read, and free or privatize. A cell holds the sum of
 * the marks that were put in its slot, less those that were taken out.
 */
#include <stdlib.h>

#include "soak.h"

#define MAX_WORDS 40
#define POISON (-1L)

struct block {
	long length;
	long words[]; /* each is the block's mark, which is positive */
};

static struct {
	struct block *block;
} OWN_LINE slots[CELLS];

/* 0 for no block, and POISON for a damaged one. */
static long mark_of(const struct block *block)
{
	if (!block)
		return 0;
	if (block->length < 1 || block->length > MAX_WORDS)
		return POISON;
	for (long i = 1; i < block->length; i++) {
		if (block->words[i] != block->words[0])
			return POISON;
	}
	return block->words[0];
}

static struct block *new_block(long length, long mark)
{
	struct block *block = malloc(sizeof(*block) + length * sizeof(long));

	if (!block)
		wrong("malloc() failed");
	block->length = length;
	for (long i = 0; i < length; i++)
		block->words[i] = mark;
	return block;
}

static void judge(long mark, long value)
{
	if (mark != value || mark < 0)
		wrong("a transaction committed with a block marked %ld in a slot of %ld", mark,
		      value);
}

/* No transaction may see the poison, nor may an abort write to the block. */
static void dispose(struct block *block, long mark)
{
	volatile long *words = block->words;

	judge(mark_of(block), mark);
	for (long i = 0; i < block->length; i++)
		words[i] = POISON;
	free(block);
}

static void replace(uint64_t seed, unsigned int slot, struct tally *tally)
{
	long length = 1 + draw(&seed, MAX_WORDS), mark = 1 + draw(&seed, 1000000);
	bool privatize = draw(&seed, 2), cancel = !draw(&seed, 8);
	long old_mark, old_value;
	struct block *old;

	if (htm_begin() == HTM_CANCELLED)
		return;
	old = slots[slot].block;
	old_mark = mark_of(old);
	old_value = cells[slot].value;
	htm_begin();
	slots[slot].block = new_block(length, mark);
	cells[slot].value = mark;
	if (!privatize)
		free(old);
	htm_commit();
	if (cancel)
		htm_cancel();
	htm_commit();

	judge(old_mark, old_value);
	tally->added[slot] += mark - old_mark;
	if (privatize && old)
		dispose(old, old_mark);
}

static void inspect(unsigned int slot)
{
	long mark, value;

	htm_begin();
	mark = mark_of(slots[slot].block);
	value = cells[slot].value;
	htm_commit();
	judge(mark, value);
}

static void step(uint64_t seed, struct tally *tally)
{
	unsigned int slot = draw(&seed, nr_cells);

	if (draw(&seed, 2))
		replace(seed, slot, tally);
	else
		inspect(slot);
}

static void empty_slots(struct tally *total)
{
	for (unsigned int i = 0; i < CELLS; i++) {
		if (slots[i].block)
			dispose(slots[i].block, total->added[i]);
		slots[i].block = NULL;
	}
}

const struct scene heap_scene = { "heap", step, empty_slots };

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Growing a forest. */
#include <string.h>

#include "forest.h"

#define NR_HINTS 5
#define HOT_CELLS 6

static bool one_in(uint64_t *random, unsigned int count)
{
	return !random_below(random, count);
}

static enum htm_order pick_order(const struct forest *forest, uint64_t *random)
{
	if (forest->total)
		return one_in(random, 2) ? HTM_ORDERED32 : HTM_ORDERED64;
	return random_below(random, HTM_ORDERED64 + 1);
}

static uint64_t pick_timestamp(const struct forest *forest, const struct plan *plan, uint64_t least,
			       uint64_t *random)
{
	enum htm_order order = plan->creator ? plan->creator->order : forest->order;
	uint64_t most = order == HTM_ORDERED32 ? UINT32_MAX : UINT64_MAX;
	uint64_t step = random_below(random, 3);

	if (order == HTM_UNORDERED)
		return random_bits(random);
	if (one_in(random, 8))
		step = (most - least) / FOREST_TASKS / 256;
	if (forest->total)
		return (least / FOREST_TASKS + 1 + step) * FOREST_TASKS + plan->id;
	return one_in(random, 32) || step > most - least ? most : least + step;
}

/* Returns the least timestamp that the place allows. */
static uint64_t place(struct forest *forest, struct plan *plan, struct plan *parent,
		      enum htm_where where, uint64_t *random)
{
	struct plan **siblings = parent ? &parent->children : &forest->roots;

	plan->sibling = *siblings;
	*siblings = plan;
	plan->parent = parent;
	plan->depth = 1;
	if (!parent)
		return 0;

	if (where == HTM_SUB && parent->depth < FOREST_DEPTH) {
		if (!parent->has_subdomain)
			parent->order = pick_order(forest, random);
		parent->has_subdomain = true;
		plan->where = HTM_SUB;
		plan->creator = parent;
		plan->depth = parent->depth + 1;
		return 0;
	}
	if (where == HTM_SUPER && parent->creator) {
		plan->where = HTM_SUPER;
		plan->creator = parent->creator->creator;
		plan->depth = parent->depth - 1;
		return parent->creator->timestamp;
	}
	plan->creator = parent->creator;
	plan->depth = parent->depth;
	return parent->timestamp;
}

static enum quirk pick_quirk(uint64_t *random)
{
	if (one_in(random, 16))
		return QUIRK_NAP;
	if (one_in(random, 24))
		return one_in(random, 2) ? QUIRK_RESTART : QUIRK_DECOY;
	return one_in(random, 200) ? QUIRK_IRREVOCABLE : QUIRK_NONE;
}

static void pick_work(struct plan *plan, uint64_t *random)
{
	plan->by_value = one_in(random, 2);
	plan->hint = one_in(random, 3) ? random_below(random, NR_HINTS) : HTM_NO_HINT;
	plan->quirk = pick_quirk(random);
	plan->nr_accesses = random_below(random, MAX_ACCESSES + 1);
	for (int i = 0; i < plan->nr_accesses; i++) {
		plan->accesses[i].cell = random_below(random,
						      one_in(random, 3) ? HOT_CELLS : FOREST_CELLS);
		plan->accesses[i].write = one_in(random, 2);
	}
}

void forest_generate(struct forest *forest, bool total, uint64_t *random)
{
	/* The first tasks are a chain of subdomains, which chance alone would seldom make deep. */
	int spine = one_in(random, 2) ? FOREST_DEPTH : 1;

	memset(forest, 0, sizeof(*forest));
	forest->total = total;
	forest->order = pick_order(forest, random);
	for (int id = 0; id < FOREST_TASKS; id++) {
		struct plan *plan = &forest->plans[id], *parent = id ? plan - 1 : NULL;
		enum htm_where where = HTM_SUB;
		uint64_t least;

		if (id >= spine) {
			if (one_in(random, 12))
				parent = NULL;
			else if (!one_in(random, 3))
				parent = &forest->plans[random_below(random, id)];
			if (!one_in(random, 4))
				where = random_below(random, HTM_SUPER + 1);
			plan->optional = parent && one_in(random, 8);
		}
		plan->id = id;
		least = place(forest, plan, parent, where, random);
		plan->timestamp = pick_timestamp(forest, plan, least, random);
		pick_work(plan, random);
	}
}

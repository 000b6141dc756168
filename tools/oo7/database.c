// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* An atom's x is its index and its y is minus one less, or the reverse after an odd number of swaps. */
#include <err.h>
#include <stdlib.h>
#include <string.h>

#include "database.h"

static void *allocate(size_t size)
{
	void *block = aligned_alloc(64, size);

	if (!block)
		err(EXIT_FAILURE, "cannot build the database");
	return memset(block, 0, size);
}

/* The first connections form a ring, so that every atom can be reached. */
static void composite_build(struct composite *composite, uint64_t *random)
{
	for (int i = 0; i < ATOMS_PER_COMPOSITE; i++) {
		struct atom *atom = &composite->atoms[i];

		*atom = (struct atom){ .x = i, .y = ~i, .index = i };
		atom->to[0] = &composite->atoms[(i + 1) % ATOMS_PER_COMPOSITE];
		for (int j = 1; j < CONNECTIONS; j++)
			atom->to[j] = &composite->atoms[random_below(random, ATOMS_PER_COMPOSITE)];
	}
}

static struct assembly *assembly_build(int level, int lock_level, struct composite *composites,
				       int count)
{
	struct assembly *assembly = allocate(sizeof(*assembly));
	int children = level == MODULE_LEVEL ? 1 : level < BASE_LEVEL ? FAN_OUT : 0;

	omp_init_lock(&assembly->lock);
	assembly->composites = composites;
	assembly->nr_composites = count;
	for (int i = 0; i < children; i++) {
		int first = level < lock_level ? count * i / children : 0;
		int last = level < lock_level ? count * (i + 1) / children : count;

		assembly->children[i] = assembly_build(level + 1, lock_level, composites + first,
						       last - first);
	}
	return assembly;
}

struct assembly *database_build(int lock_level)
{
	struct composite *composites = allocate(NR_COMPOSITES * sizeof(*composites));
	uint64_t random = 1;

	for (int i = 0; i < NR_COMPOSITES; i++)
		composite_build(&composites[i], &random);
	return assembly_build(MODULE_LEVEL, lock_level, composites, NR_COMPOSITES);
}

static bool atom_is_whole(const struct atom *atom, long swaps)
{
	return atom->x == (swaps % 2 ? ~atom->index : atom->index) && atom->y == ~atom->x;
}

static void compute(unsigned int value, int work)
{
	for (int i = 0; i < work; i++) {
		value = value * value + 1;
		__asm__ volatile("" : "+r"(value));
	}
}

bool composite_visit(struct composite *composite, bool swap, int work)
{
	struct atom *stack[ATOMS_PER_COMPOSITE];
	bool seen[ATOMS_PER_COMPOSITE] = { true }, whole = true;
	long swaps = composite->swaps;
	int depth = 0, visited = 0;

	for (stack[depth++] = composite->atoms; depth; visited++) {
		struct atom *atom = stack[--depth];
		int x = atom->x;

		whole &= atom_is_whole(atom, swaps);
		if (swap) {
			atom->x = atom->y;
			atom->y = x;
		} else {
			compute(x, work);
		}
		for (int i = 0; i < CONNECTIONS; i++) {
			if (!seen[atom->to[i]->index]) {
				seen[atom->to[i]->index] = true;
				stack[depth++] = atom->to[i];
			}
		}
	}
	if (swap)
		composite->swaps = swaps + 1;
	return whole && visited == ATOMS_PER_COMPOSITE;
}

long database_swaps(const struct assembly *module)
{
	long swaps = 0;

	for (int i = 0; i < module->nr_composites; i++) {
		if (!composite_visit(&module->composites[i], false, 0))
			return -1;
		swaps += module->composites[i].swaps;
	}
	return swaps;
}

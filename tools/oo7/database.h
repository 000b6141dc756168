/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* A design database of OO7's medium size: one module, which is a tree of assemblies over parts. */
#ifndef OO7_DATABASE_H
#define OO7_DATABASE_H

#include <omp.h>
#include <stdbool.h>
#include <stdint.h>

#define FAN_OUT 3
/* The module is level 1, and has one assembly. Base assemblies are the leaves. */
#define MODULE_LEVEL 1
#define BASE_LEVEL 8
#define NR_COMPOSITES 500
#define ATOMS_PER_COMPOSITE 200
#define CONNECTIONS 3

struct atom {
	int x, y;
	int index; /* within its composite */
	struct atom *to[CONNECTIONS];
};

struct composite {
	long swaps;
	struct atom atoms[ATOMS_PER_COMPOSITE];
} __attribute__((aligned(64)));

struct assembly {
	omp_lock_t lock;
	struct assembly *children[FAN_OUT];
	/* The composites under it. Subtrees share none, so a lock at any level covers its own. */
	struct composite *composites;
	int nr_composites;
} __attribute__((aligned(64)));

/* Returns the module. Assemblies down to @lock_level share out the composites. */
struct assembly *database_build(int lock_level);
/* Follows the connections to every atom. Swaps x and y if @swap, and returns false if it is torn. */
bool composite_visit(struct composite *composite, bool swap, int work);
/* The swaps so far, or -1 if a composite is torn. */
long database_swaps(const struct assembly *module);

static inline unsigned int random_below(uint64_t *state, unsigned int limit)
{
	*state = *state * 6364136223846793005ULL + 1442695040888963407ULL;
	return (*state >> 33) % limit;
}

#endif

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The search for a serial order of the top-level transactions. It only proposes: history_check()
 * then judges every read by the order found.
 *
 * No two steps write the same value, so one that is overwritten never comes back. The search
 * therefore overwrites no value that is still to be read, and the set of trees placed so far is all
 * that tells two of its states apart.
 */
#include <stdio.h>

#include "history.h"

#define NOT_READ (-1L)
#define DEAD_END_BITS 14

struct tree {
	long reads[NR_CELLS]; /* what it saw of other trees' work */
	long writes[NR_CELLS];
	uint64_t earlier; /* those that returned before it was called */
	long rank;
};

struct search {
	int nr_trees;
	struct tree trees[MAX_TREES];
	const long *final;
	uint64_t dead_ends[1 << DEAD_END_BITS]; /* a cache */
};

static bool writes_value(const struct node *node, long value)
{
	for (int i = 0; i < node->nr_steps; i++) {
		const struct step *step = &node->steps[i];

		if (step->kind == STEP_WRITE && step->value == value)
			return true;
		for (int child = 0; child < step->nr_children; child++) {
			if (writes_value(&step->children[child], value))
				return true;
		}
	}
	return false;
}

static const struct node *top_of(const struct node *node)
{
	while (node->parent->parent)
		node = node->parent;
	return node;
}

static void describe(struct search *search, const struct history *history)
{
	const struct node *tops = history->root.steps[0].children;

	for (int i = 0; i < search->nr_trees; i++) {
		struct tree *tree = &search->trees[i];

		for (int cell = 0; cell < NR_CELLS; cell++) {
			tree->reads[cell] = NOT_READ;
			tree->writes[cell] = tops[i].cancels ? 0 : tops[i].effect[cell];
		}
		for (int other = 0; other < search->nr_trees; other++)
			tree->earlier |= (uint64_t)(tops[other].returned < tops[i].called) << other;
	}
	for (long i = 0; i < history->nr_nodes; i++) {
		const struct node *node = &history->nodes[i], *top = top_of(node);

		for (int j = 0; j < node->nr_steps; j++) {
			if (node->steps[j].kind == STEP_READ && !writes_value(top, node->seen[j]))
				search->trees[top - tops].reads[node->steps[j].cell] =
					node->seen[j];
		}
	}
}

static bool is_awaited(const struct search *search, uint64_t placed, int cell, long value)
{
	for (int i = 0; i < search->nr_trees; i++) {
		if (!(placed >> i & 1) && search->trees[i].reads[cell] == value)
			return true;
	}
	return search->final[cell] == value;
}

static bool fits(const struct search *search, uint64_t placed, int next, const long *cells)
{
	const struct tree *tree = &search->trees[next];

	if (placed >> next & 1 || tree->earlier & ~placed)
		return false;
	for (int cell = 0; cell < NR_CELLS; cell++) {
		if (tree->reads[cell] != NOT_READ && tree->reads[cell] != cells[cell])
			return false;
		if (tree->writes[cell] &&
		    is_awaited(search, placed | 1ULL << next, cell, cells[cell]))
			return false;
	}
	return true;
}

/* If nobody waits for its values, placing it now rules nothing out. */
static bool commits_to_something(const struct search *search, uint64_t placed, int next)
{
	for (int cell = 0; cell < NR_CELLS; cell++) {
		long value = search->trees[next].writes[cell];

		if (value && is_awaited(search, placed, cell, value))
			return true;
	}
	return false;
}

static bool place_rest(struct search *search, uint64_t placed, const long *cells)
{
	uint64_t *dead_end =
		&search->dead_ends[placed * 0x9e3779b97f4a7c15 >> (64 - DEAD_END_BITS)];

	if (__builtin_popcountll(placed) == search->nr_trees)
		return true;
	if (placed && *dead_end == placed)
		return false;
	for (int next = 0; next < search->nr_trees; next++) {
		struct tree *tree = &search->trees[next];
		long after[NR_CELLS];

		if (!fits(search, placed, next, cells))
			continue;
		for (int cell = 0; cell < NR_CELLS; cell++)
			after[cell] = tree->writes[cell] ?: cells[cell];
		tree->rank = __builtin_popcountll(placed);
		if (place_rest(search, placed | 1ULL << next, after))
			return true;
		if (!commits_to_something(search, placed, next))
			break;
	}
	*dead_end = placed;
	return false;
}

bool history_reorder(struct history *history, const long cells[NR_CELLS])
{
	const struct step *top_level = &history->root.steps[0];
	struct search search = { .nr_trees = top_level->nr_children, .final = cells };
	long span = 0;

	history_sum_up(history);
	describe(&search, history);
	if (!place_rest(&search, 0, history->initial)) {
		fprintf(stderr, "# violation: no serial order explains what was read\n");
		return false;
	}
	for (int i = 0; i < search.nr_trees; i++)
		span = top_level->children[i].returned > span ? top_level->children[i].returned :
								span;
	for (long i = 0; i < history->nr_nodes; i++) {
		struct node *node = &history->nodes[i];

		if (node->ticket)
			node->ticket += span *
					search.trees[top_of(node) - top_level->children].rank;
	}
	return true;
}

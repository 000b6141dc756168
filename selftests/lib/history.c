// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The serial model. Each transaction takes a ticket just before it ends, when it holds every line
 * that it touched, so siblings must appear to have run one after another in ticket order.
 *
 * A cancelled transaction lets go of what it read, and that may change before its ancestors end.
 * Its reads are therefore judged, at every level above it, as of its own ticket. This relies on
 * htm_cancel() running a doomed transaction again.
 */
#include <limits.h>
#include <stdio.h>

#include "history.h"
#include "setting.h"

#define MAX_DEPTH 4
#define MAX_TREE_NODES 12

struct generator {
	struct history *history;
	uint64_t *random;
	int nodes_left;
};

static void generate_node(struct generator *gen, struct node *node, int depth);

static void add_children(struct history *history, struct node *parent, int index, int count)
{
	struct step *step = &parent->steps[index];

	step->children = &history->nodes[history->nr_nodes];
	step->nr_children = count;
	history->nr_nodes += count;
	for (int i = 0; i < count; i++)
		step->children[i] = (struct node){ .parent = parent, .parent_step = index };
}

static void generate_step(struct generator *gen, struct node *node, int index, int depth)
{
	static const enum step_kind kinds[] = {
		STEP_READ, STEP_READ,  STEP_READ,  STEP_READ,  STEP_READ,  STEP_READ,
		STEP_READ, STEP_WRITE, STEP_WRITE, STEP_WRITE, STEP_WRITE, STEP_YIELD,
		STEP_NAP,  STEP_NEST,  STEP_FOR,   STEP_SPAWN,
	};
	struct step *step = &node->steps[index];
	int count;

	step->kind = kinds[random_below(gen->random, sizeof(kinds) / sizeof(kinds[0]))];
	step->cell = random_below(gen->random, NR_CELLS);
	step->value = ++gen->history->last_value;
	if (step->kind < STEP_NEST)
		return;

	count = step->kind == STEP_NEST ? 1 : 2 + random_below(gen->random, MAX_CHILDREN - 1);
	if (depth == MAX_DEPTH || count > gen->nodes_left) {
		step->kind = STEP_READ;
		return;
	}
	gen->nodes_left -= count;
	add_children(gen->history, node, index, count);
	for (int i = 0; i < count; i++)
		generate_node(gen, &step->children[i], depth + 1);
}

static void generate_node(struct generator *gen, struct node *node, int depth)
{
	node->cancels = !random_below(gen->random, 6);
	node->restarts = !random_below(gen->random, 16);
	node->nr_steps = 2 + random_below(gen->random, MAX_STEPS - 1);
	for (int i = 0; i < node->nr_steps; i++)
		generate_step(gen, node, i, depth);
}

struct history *history_create(int nr_trees)
{
	return unguarded_pages(sizeof(struct history) +
			       nr_trees * MAX_TREE_NODES * sizeof(struct node));
}

void history_generate(struct history *history, int nr_trees, uint64_t *random)
{
	struct node *root = &history->root;

	for (int cell = 0; cell < NR_CELLS; cell++)
		history->initial[cell] = root->effect[cell] ?: history->initial[cell];
	*root = (struct node){ .nr_steps = 1, .steps[0].kind = STEP_FOR, .ticket = LONG_MAX };
	history->nr_nodes = 0;
	add_children(history, root, 0, nr_trees);
	for (int i = 0; i < nr_trees; i++) {
		struct generator gen = { history, random, MAX_TREE_NODES - 1 };

		generate_node(&gen, &root->steps[0].children[i], 1);
	}
}

/* What @step left in @cell, counting the children that committed before @horizon; or 0. */
static long step_effect(const struct step *step, int cell, long horizon)
{
	const struct node *last = NULL;

	if (step->kind == STEP_WRITE)
		return step->cell == cell ? step->value : 0;
	for (int i = 0; i < step->nr_children; i++) {
		const struct node *child = &step->children[i];

		if (!child->cancels && child->effect[cell] && child->ticket < horizon &&
		    (!last || child->ticket > last->ticket))
			last = child;
	}
	return last ? last->effect[cell] : 0;
}

/* The same for the steps of @node up to and including @index. */
static long node_effect(const struct node *node, int index, int cell, long horizon)
{
	long value = 0;

	while (index >= 0 && !value)
		value = step_effect(&node->steps[index--], cell, horizon);
	return value;
}

static void sum_up(struct node *node)
{
	for (int cell = 0; cell < NR_CELLS; cell++)
		node->effect[cell] = node_effect(node, node->nr_steps - 1, cell, LONG_MAX);
}

/* What step @index of @node reads in the serial execution. */
static long serial_read(const struct history *history, const struct node *node, int index)
{
	int cell = node->steps[index].cell;
	long horizon = LONG_MAX;
	bool cancelled = false;

	for (; node; index = node->parent_step, node = node->parent) {
		long value = node_effect(node, index, cell, horizon);

		if (value)
			return value;
		if (!cancelled)
			horizon = node->ticket;
		cancelled |= node->cancels;
	}
	return history->initial[cell];
}

static void print_lineage(const struct history *history, const struct node *node)
{
	for (; node->parent; node = node->parent)
		fprintf(stderr, "#   in transaction %td, which %s with ticket %ld in attempt %ld\n",
			node - history->nodes, node->cancels ? "cancelled" : "committed",
			node->ticket, node->attempts);
}

static bool check_node(const struct history *history, const struct node *node)
{
	if (!node->ticket || node->ticket > node->parent->ticket) {
		fprintf(stderr, "# violation: a transaction did not end before its parent\n");
		return false;
	}
	for (int i = 0; i < node->nr_steps; i++) {
		long expected;

		if (node->steps[i].kind != STEP_READ)
			continue;
		expected = serial_read(history, node, i);
		if (node->seen[i] != expected) {
			fprintf(stderr, "# violation: step %d read %ld from cell %d, not %ld\n", i,
				node->seen[i], node->steps[i].cell, expected);
			return false;
		}
	}
	return true;
}

void history_sum_up(struct history *history)
{
	/* Children come after their parents in nodes[]. */
	for (long i = history->nr_nodes - 1; i >= 0; i--)
		sum_up(&history->nodes[i]);
	sum_up(&history->root);
}

bool history_check(struct history *history, const long cells[NR_CELLS])
{
	history_sum_up(history);
	for (long i = 0; i < history->nr_nodes; i++) {
		if (!check_node(history, &history->nodes[i])) {
			print_lineage(history, &history->nodes[i]);
			return false;
		}
	}
	for (int cell = 0; cell < NR_CELLS; cell++) {
		long expected = history->root.effect[cell] ?: history->initial[cell];

		if (cells[cell] != expected) {
			fprintf(stderr, "# violation: cell %d ended as %ld, not %ld\n", cell,
				cells[cell], expected);
			return false;
		}
	}
	return true;
}

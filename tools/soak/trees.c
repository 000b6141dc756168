// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Trees of transactions, whose children run in turn or in parallel. Each makes a transfer before its
 * children and one after, and may then restart or cancel. A node follows from its seed, so a second
 * walk, outside transactions, works out what the tree must have left behind.
 */
#include "soak.h"

#define MAX_DEPTH 4
#define MAX_CHILDREN 3

enum manner {
	IN_TURN,
	LOOP,
	SPAWN,
};

struct node {
	struct transfer before, after;
	unsigned int depth, nr_children;
	enum manner manner;
	bool parallel, cancels, restarts, irrevocable;
	uint64_t seed; /* of its children */
};

static struct node draw_node(uint64_t seed, unsigned int depth, bool parallel)
{
	struct node node = { .depth = depth, .parallel = parallel };

	node.before = draw_transfer(&seed);
	node.after = draw_transfer(&seed);
	node.nr_children = depth < MAX_DEPTH ? draw(&seed, MAX_CHILDREN + 1) : 0;
	node.manner = parallel ? draw(&seed, SPAWN + 1) : IN_TURN;
	node.cancels = !draw(&seed, 6);
	node.irrevocable = depth == 1 && !node.cancels && !draw(&seed, 64);
	node.restarts = !node.irrevocable && !draw(&seed, 16);
	node.seed = new_seed(&seed);
	return node;
}

static struct node child_of(const struct node *parent, long index)
{
	return draw_node(parent->seed ^ index << 32, parent->depth + 1, parent->parallel);
}

static void run_node(const struct node *node);

static void run_child(long index, void *parent)
{
	struct node child = child_of(parent, index);

	run_node(&child);
}

static void run_spawned(void *node)
{
	run_node(node);
}

static void spawn_children(const struct node *node)
{
	struct node children[MAX_CHILDREN];

	for (unsigned int i = 0; i < node->nr_children; i++)
		children[i] = child_of(node, i);
	for (unsigned int i = 0; i < node->nr_children; i++)
		htm_spawn(run_spawned, &children[i]);
	htm_sync();
}

static void run_children(const struct node *node)
{
	if (node->manner == LOOP) {
		htm_parallel_for(0, node->nr_children, run_child, (void *)node);
	} else if (node->manner == SPAWN) {
		spawn_children(node);
	} else {
		for (unsigned int i = 0; i < node->nr_children; i++)
			run_child(i, (void *)node);
	}
}

static void toss_coin(void *heads)
{
	static __thread uint64_t seed;

	*(bool *)heads = draw(&seed, 2);
}

/* An abort undoes all but an escape, so only one can keep a restart from going on for ever. */
static __attribute__((noinline)) void maybe_restart(void)
{
	bool heads;

	htm_escape(toss_coin, &heads);
	if (heads)
		htm_restart();
}

static void run_node(const struct node *node)
{
	if (htm_begin() == HTM_CANCELLED)
		return;
	make_transfer(node->before);
	if (node->irrevocable)
		htm_become_irrevocable();
	run_children(node);
	make_transfer(node->after);
	if (node->restarts && !node->nr_children)
		maybe_restart();
	if (node->cancels)
		htm_cancel();
	htm_commit();
}

static void note_node(const struct node *node, struct tally *tally)
{
	if (node->cancels)
		return;
	note_transfer(tally, node->before);
	note_transfer(tally, node->after);
	for (unsigned int i = 0; i < node->nr_children; i++) {
		struct node child = child_of(node, i);

		note_node(&child, tally);
	}
}

void audit(void)
{
	long sum = 0;

	htm_begin();
	for (unsigned int i = 0; i < nr_cells; i++)
		sum += cells[i].value;
	htm_commit();
	if (sum)
		wrong("an audit committed with a sum of %ld", sum);
}

static void run_tree(uint64_t seed, bool parallel, struct tally *tally)
{
	struct node root = draw_node(new_seed(&seed), 1, parallel);

	run_node(&root);
	note_node(&root, tally);
	if (!draw(&seed, 4))
		audit();
}

static void nest(uint64_t seed, struct tally *tally)
{
	run_tree(seed, false, tally);
}

static void nest_in_parallel(uint64_t seed, struct tally *tally)
{
	run_tree(seed, true, tally);
}

const struct scene nesting_scene = { .name = "nesting", .step = nest };
const struct scene children_scene = { .name = "children", .step = nest_in_parallel };

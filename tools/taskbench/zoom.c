// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The paper's section 6.3: a tree of small tasks, each with a subdomain for its children. Virtual
 * times hold HTMEMU_TIME_BITS / 32 such levels, and a deeper tree needs zooming. The flat version
 * runs the same tasks in one domain, so it never zooms.
 */
#include "taskbench.h"

#define ROUNDS 125 /* about 1500 cycles */
#define MAX_NODES 50000000

static uint32_t depth = 8, fanout = 4;
static uint32_t nr_nodes, nr_parents;
static uint64_t *serial_values;

/* Level by level, as in a heap. */
static struct node {
	uint64_t value;
} OWN_LINE *nodes;

static uint32_t parent_of(uint32_t i)
{
	return i ? (i - 1) / fanout : 0;
}

/* A task that ran twice, or before its parent, leaves another value. */
static bool work_on(struct node *node)
{
	uint32_t i = node - nodes;

	node->value += churn(nodes[parent_of(i)].value + i, ROUNDS);
	return i < nr_parents;
}

static void enqueue_children(enum htm_where where, htm_task_fn *grow, const struct node *node)
{
	for (uint32_t i = 1; i <= fanout; i++)
		must(htm_enqueue(where, grow, 0, &nodes[(node - nodes) * fanout + i]));
}

static void grow_flat(uint64_t timestamp UNUSED, void *node)
{
	if (work_on(node))
		enqueue_children(HTM_HERE, grow_flat, node);
}

static void grow_nested(uint64_t timestamp UNUSED, void *node)
{
	if (!work_on(node))
		return;
	must(htm_subdomain(HTM_UNORDERED));
	enqueue_children(HTM_SUB, grow_nested, node);
}

static void solve_with(htm_task_fn *grow)
{
	must(htm_enqueue(HTM_HERE, grow, 0, nodes));
	must(htm_run_tasks(HTM_UNORDERED));
}

static void solve_flat(void)
{
	solve_with(grow_flat);
}

static void solve_nested(void)
{
	solve_with(grow_nested);
}

static void solve_serially(void)
{
	for (uint32_t i = 0; i < nr_nodes; i++)
		serial_values[i] = churn(serial_values[parent_of(i)] + i, ROUNDS);
}

static void verify(void)
{
	for (uint32_t i = 0; i < nr_nodes; i++) {
		if (nodes[i].value != serial_values[i])
			wrong("node %u did not run once, after its parent", i);
	}
	report("answer", "%u values (correct)", nr_nodes);
}

static void prepare(const struct edge_list *input UNUSED)
{
	for (uint32_t level = 0; level < depth; level++) {
		nr_parents = nr_nodes;
		nr_nodes = nr_parents * fanout + 1;
		if (nr_nodes > MAX_NODES)
			die("the tree is over the limit of %d tasks; lower --depth or --fanout",
			    MAX_NODES);
	}
	nodes = new_array(struct node, nr_nodes);
	serial_values = new_array(uint64_t, nr_nodes);
	report("input", "a tree of depth %u and fanout %u", depth, fanout);
}

const struct benchmark zoom_benchmark = {
	.name = "zoom",
	.help = "a tree of nested domains",
	.parameters = { { "depth", "levels", &depth, 1, 1000000 },
			{ "fanout", "children of each task", &fanout, 1, 64 } },
	.prepare = prepare,
	.solve_serially = solve_serially,
	.solve = { [FLAT] = solve_flat, [NESTED] = solve_nested },
	.verify = verify,
};

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * A minimum spanning forest, by Kruskal's algorithm. An edge's timestamp is its weight. The nested
 * version looks for the trees of the edge's two ends in an unordered subdomain.
 */
#include "graph.h"

#define NO_ROOT UINT32_MAX

struct node {
	uint32_t parent;
	uint32_t rank; /* of a root: no path in its tree is longer */
};

struct candidate {
	struct edge edge;
	uint32_t first_root; /* nested: what the first search to finish found */
	bool chosen;
};

struct tally {
	uint32_t edges;
	uint64_t weight;
};

static const struct edge_list *list;
static struct candidate *candidates;
static struct node *forest;

static struct {
	struct keyed *order, *spare;
	struct node *forest;
	struct tally tally;
} serial;

/* Halves the path. A store that changes nothing would still conflict, so there is none. */
static uint32_t find_root(struct node *nodes, uint32_t v)
{
	for (;;) {
		uint32_t parent = nodes[v].parent, grandparent = nodes[parent].parent;

		if (parent == grandparent)
			return parent;
		nodes[v].parent = grandparent;
		v = grandparent;
	}
}

static bool join_roots(struct node *nodes, uint32_t a, uint32_t b)
{
	if (a == b)
		return false;
	if (nodes[a].rank == nodes[b].rank)
		nodes[a].rank++;
	if (nodes[a].rank > nodes[b].rank)
		nodes[b].parent = a;
	else
		nodes[a].parent = b;
	return true;
}

static bool join_ends(struct node *nodes, const struct edge *edge)
{
	return join_roots(nodes, find_root(nodes, edge->from), find_root(nodes, edge->to));
}

static void consider_flat(uint64_t weight UNUSED, void *arg)
{
	struct candidate *candidate = arg;

	if (join_ends(forest, &candidate->edge))
		candidate->chosen = true;
}

struct search {
	struct candidate *candidate;
	uint32_t start;
};

/* Tasks are atomic, so the two searches can meet with no lock: the second one decides. */
static void search_for_root(uint64_t timestamp UNUSED, void *args)
{
	const struct search *search = args;
	struct candidate *candidate = search->candidate;
	uint32_t root = find_root(forest, search->start);

	if (candidate->first_root == NO_ROOT)
		candidate->first_root = root;
	else if (join_roots(forest, candidate->first_root, root))
		candidate->chosen = true;
}

static void consider_nested(uint64_t weight UNUSED, void *arg)
{
	struct candidate *candidate = arg;
	const struct search searches[] = { { candidate, candidate->edge.from },
					   { candidate, candidate->edge.to } };

	must(htm_subdomain(HTM_UNORDERED));
	for (size_t i = 0; i < ARRAY_SIZE(searches); i++)
		must(htm_enqueue_copy(HTM_SUB, search_for_root, 0, &searches[i],
				      sizeof(searches[i]), (uintptr_t)candidate));
}

static void solve_with(htm_task_fn *consider)
{
	for (uint32_t i = 0; i < list->nr_edges; i++)
		must(htm_enqueue(HTM_HERE, consider, list->edges[i].weight, &candidates[i]));
	must(htm_run_tasks(HTM_ORDERED64));
}

static void solve_flat(void)
{
	solve_with(consider_flat);
}

static void solve_nested(void)
{
	solve_with(consider_nested);
}

static void count_edge(struct tally *tally, const struct edge *edge)
{
	tally->edges++;
	tally->weight += edge->weight;
}

static void solve_serially(void)
{
	for (uint32_t i = 0; i < list->nr_edges; i++)
		serial.order[i] = (struct keyed){ list->edges[i].weight, i };
	sort_by_key(serial.order, serial.spare, list->nr_edges);
	for (uint32_t i = 0; i < list->nr_edges; i++) {
		const struct edge *edge = &list->edges[serial.order[i].item];

		if (join_ends(serial.forest, edge))
			count_edge(&serial.tally, edge);
	}
}

static struct node *new_forest(void)
{
	struct node *nodes = new_array(struct node, list->nr_vertices);

	for (uint32_t v = 0; v < list->nr_vertices; v++)
		nodes[v].parent = v;
	return nodes;
}

/* Equal weights allow many forests, but all have the same size and weight. */
static void verify(void)
{
	struct node *rebuilt = new_forest();
	struct tally tally = { 0 };

	for (uint32_t i = 0; i < list->nr_edges; i++) {
		if (!candidates[i].chosen)
			continue;
		if (!join_ends(rebuilt, &list->edges[i]))
			wrong("edge %u closes a cycle", i);
		count_edge(&tally, &list->edges[i]);
	}
	if (tally.edges != serial.tally.edges || tally.weight != serial.tally.weight)
		wrong("%u edges weigh %" PRIu64 ", but the serial solver's %u weigh %" PRIu64,
		      tally.edges, tally.weight, serial.tally.edges, serial.tally.weight);
	report("answer", "%u edges weigh %" PRIu64 " (correct)", tally.edges, tally.weight);
}

static void prepare(const struct edge_list *input)
{
	list = input;
	forest = new_forest();
	candidates = new_array(struct candidate, list->nr_edges);
	for (uint32_t i = 0; i < list->nr_edges; i++)
		candidates[i] = (struct candidate){ .edge = list->edges[i], .first_root = NO_ROOT };
	serial.forest = new_forest();
	serial.order = new_array(struct keyed, list->nr_edges);
	serial.spare = new_array(struct keyed, list->nr_edges);
}

const struct benchmark msf_benchmark = {
	.name = "msf",
	.help = "a minimum spanning forest",
	.default_graph = { "rmat", "13x8" },
	.prepare = prepare,
	.solve_serially = solve_serially,
	.solve = { [FLAT] = solve_flat, [NESTED] = solve_nested },
	.verify = verify,
};

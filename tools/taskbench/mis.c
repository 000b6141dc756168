// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * A maximal independent set: no two members are neighbours, and no vertex could be added.
 * Vertices are tried in any order. The nested version excludes each neighbour in a task of its own.
 */
#include "graph.h"

enum state {
	UNVISITED,
	INCLUDED,
	EXCLUDED,
};

static struct graph graph;
static uint8_t *serial_states;
static struct vertex {
	enum state state;
} OWN_LINE *vertices;

static void exclude(long arc, void *arg UNUSED)
{
	vertices[graph.head[arc]].state = EXCLUDED;
}

static void include_flat(long v, void *arg UNUSED)
{
	if (vertices[v].state != UNVISITED)
		return;
	vertices[v].state = INCLUDED;
	for (uint32_t arc = graph.first[v]; arc < graph.first[v + 1]; arc++)
		exclude(arc, NULL);
}

/* The loop's tasks and this one are a single unit, so no neighbour can slip into the set. */
static void include_nested(long v, void *arg UNUSED)
{
	if (vertices[v].state != UNVISITED)
		return;
	vertices[v].state = INCLUDED;
	if (degree_of(&graph, v))
		must(htm_forall(graph.first[v], graph.first[v + 1], exclude, NULL, NULL));
}

static void solve_with(htm_body_fn *include)
{
	must(htm_enqueue_all(HTM_HERE, 0, graph.nr_vertices, include, 0, NULL));
	must(htm_run_tasks(HTM_UNORDERED));
}

static void solve_flat(void)
{
	solve_with(include_flat);
}

static void solve_nested(void)
{
	solve_with(include_nested);
}

static void include_serially(uint32_t v)
{
	if (serial_states[v] != UNVISITED)
		return;
	serial_states[v] = INCLUDED;
	for (uint32_t arc = graph.first[v], end = graph.first[v + 1]; arc < end; arc++)
		serial_states[graph.head[arc]] = EXCLUDED;
}

static void solve_serially(void)
{
	for (uint32_t v = 0; v < graph.nr_vertices; v++)
		include_serially(v);
}

/* If the set is right, the serial solver finds the same one when it tries the members first. */
static void verify(void)
{
	uint32_t members = 0;

	for (uint32_t v = 0; v < graph.nr_vertices; v++)
		serial_states[v] = UNVISITED;
	for (uint32_t v = 0; v < graph.nr_vertices; v++) {
		if (vertices[v].state == INCLUDED)
			include_serially(v);
	}
	solve_serially();
	for (uint32_t v = 0; v < graph.nr_vertices; v++) {
		if (vertices[v].state != serial_states[v])
			wrong("vertex %u should be %s the set", v,
			      serial_states[v] == INCLUDED ? "in" : "excluded from");
		members += serial_states[v] == INCLUDED;
	}
	report("answer", "%u vertices in the set (correct)", members);
}

static void prepare(const struct edge_list *input)
{
	graph = simple_graph(input);
	serial_states = new_array(uint8_t, graph.nr_vertices);
	vertices = new_array(struct vertex, graph.nr_vertices);
}

const struct benchmark mis_benchmark = {
	.name = "mis",
	.help = "a maximal independent set",
	.default_graph = { "rmat", "16x8" },
	.prepare = prepare,
	.solve_serially = solve_serially,
	.solve = { [FLAT] = solve_flat, [NESTED] = solve_nested },
	.verify = verify,
};

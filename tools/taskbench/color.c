// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Greedy colouring: each vertex takes the lowest colour that no neighbour has. Larger degrees go
 * first, and equal ones in any order. The nested version looks at each neighbour in a task of its
 * own, and then chooses.
 */
#include <string.h>

#include "graph.h"

/* Colours start at 1, and a vertex never needs one above its degree plus 1. */
#define NO_COLOR 0

static struct graph graph;
static struct vertex {
	uint32_t color;
	uint32_t first_arc, degree;
	bool *taken; /* for the colours from 1 to its degree */
} OWN_LINE *vertices;

static struct {
	struct keyed *order, *spare;
	uint32_t *colors;
	uint32_t *taken_for; /* one more than the last vertex that could not have this colour */
} serial;

/* Its place in the order, and so its timestamp. */
static uint32_t rank_of(uint32_t v)
{
	return graph.nr_vertices - degree_of(&graph, v);
}

static void note_neighbour(long i, void *arg)
{
	const struct vertex *vertex = arg;
	uint32_t color = vertices[graph.head[vertex->first_arc + i]].color;

	if (color != NO_COLOR && color <= vertex->degree)
		vertex->taken[color - 1] = true;
}

static void choose_color(long result UNUSED, void *arg)
{
	struct vertex *vertex = arg;
	uint32_t color = 1;

	while (color <= vertex->degree && vertex->taken[color - 1])
		color++;
	vertex->color = color;
}

static void color_flat(uint64_t rank UNUSED, void *arg)
{
	struct vertex *vertex = arg;

	for (uint32_t i = 0; i < vertex->degree; i++)
		note_neighbour(i, vertex);
	choose_color(0, vertex);
}

static void color_nested(uint64_t rank UNUSED, void *arg)
{
	struct vertex *vertex = arg;

	must(htm_forall(0, vertex->degree, note_neighbour, choose_color, vertex));
}

static void solve_with(htm_task_fn *color)
{
	for (uint32_t v = 0; v < graph.nr_vertices; v++)
		must(htm_enqueue(HTM_HERE, color, rank_of(v), &vertices[v]));
	must(htm_run_tasks(HTM_ORDERED32));
}

static void solve_flat(void)
{
	solve_with(color_flat);
}

static void solve_nested(void)
{
	solve_with(color_nested);
}

static void color_serially(uint32_t v)
{
	uint32_t color = 1;

	for (uint32_t arc = graph.first[v], end = graph.first[v + 1]; arc < end; arc++)
		serial.taken_for[serial.colors[graph.head[arc]]] = v + 1;
	while (serial.taken_for[color] == v + 1)
		color++;
	serial.colors[v] = color;
}

/* Vertices of equal degree keep the order that they have in serial.order. */
static void solve_serially(void)
{
	for (uint32_t i = 0; i < graph.nr_vertices; i++)
		serial.order[i].key = rank_of(serial.order[i].item);
	sort_by_key(serial.order, serial.spare, graph.nr_vertices);
	for (uint32_t i = 0; i < graph.nr_vertices; i++)
		color_serially(serial.order[i].item);
}

/* If any allowed order gives these colours, so does the one that breaks ties by colour. */
static void verify(void)
{
	uint32_t count = graph.nr_vertices, highest = 0;

	for (uint32_t v = 0; v < count; v++)
		serial.order[v] = (struct keyed){ vertices[v].color, v };
	sort_by_key(serial.order, serial.spare, count);
	memset(serial.colors, 0, count * sizeof(*serial.colors));
	memset(serial.taken_for, 0, (count + 1) * sizeof(*serial.taken_for));
	solve_serially();

	for (uint32_t v = 0; v < count; v++) {
		if (vertices[v].color != serial.colors[v])
			wrong("vertex %u has colour %u, not %u", v, vertices[v].color,
			      serial.colors[v]);
		if (serial.colors[v] > highest)
			highest = serial.colors[v];
	}
	report("answer", "%u colours (correct)", highest);
}

static void prepare(const struct edge_list *input)
{
	uint32_t count = input->nr_vertices;
	bool *taken;

	graph = simple_graph(input);
	vertices = new_array(struct vertex, count);
	taken = new_array(bool, graph.first[count]);
	serial.order = new_array(struct keyed, count);
	serial.spare = new_array(struct keyed, count);
	serial.colors = new_array(uint32_t, count);
	serial.taken_for = new_array(uint32_t, count + 1);
	for (uint32_t v = 0; v < count; v++) {
		vertices[v] = (struct vertex){ .first_arc = graph.first[v],
					       .degree = degree_of(&graph, v),
					       .taken = &taken[graph.first[v]] };
		serial.order[v].item = v;
	}
}

const struct benchmark color_benchmark = {
	.name = "color",
	.help = "greedy colouring, largest degree first",
	.default_graph = { "rmat", "13x8" },
	.prepare = prepare,
	.solve_serially = solve_serially,
	.solve = { [FLAT] = solve_flat, [NESTED] = solve_nested },
	.verify = verify,
};

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Shortest paths from one source, by Dijkstra's algorithm. A task's timestamp is its distance, so
 * the ordered domain is the priority queue.
 */
#include "graph.h"

#define UNREACHED UINT64_MAX

static struct graph graph;
static uint32_t source;
static struct vertex {
	uint64_t distance;
} OWN_LINE *vertices;

static struct {
	uint64_t *distances;
	struct entry {
		uint64_t distance;
		uint32_t vertex;
	} * heap;
	size_t heap_size;
} serial;

static void visit(uint64_t distance, void *arg);

static void reach(uint32_t v, uint64_t distance)
{
	if (distance >= vertices[v].distance)
		return;
	vertices[v].distance = distance;
	must(htm_enqueue_hinted(HTM_HERE, visit, distance, &vertices[v], v));
}

static void visit(uint64_t distance, void *arg)
{
	const struct vertex *vertex = arg;
	uint32_t v = vertex - vertices;

	if (distance > vertex->distance)
		return;
	for (uint32_t arc = graph.first[v]; arc < graph.first[v + 1]; arc++)
		reach(graph.head[arc], distance + graph.weight[arc]);
}

static void solve(void)
{
	reach(source, 0);
	must(htm_run_tasks(HTM_ORDERED64));
}

static void reach_serially(uint32_t v, uint64_t distance)
{
	struct entry *heap = serial.heap;
	size_t at;

	if (distance >= serial.distances[v])
		return;
	serial.distances[v] = distance;
	for (at = serial.heap_size++; at && distance < heap[(at - 1) / 2].distance;
	     at = (at - 1) / 2)
		heap[at] = heap[(at - 1) / 2];
	heap[at] = (struct entry){ distance, v };
}

static struct entry take_nearest(void)
{
	struct entry *heap = serial.heap, nearest = heap[0];
	size_t last = --serial.heap_size, at = 0;

	for (size_t child; (child = 2 * at + 1) < last; at = child) {
		child += heap[child + 1].distance < heap[child].distance;
		if (heap[last].distance <= heap[child].distance)
			break;
		heap[at] = heap[child];
	}
	heap[at] = heap[last];
	return nearest;
}

static void solve_serially(void)
{
	reach_serially(source, 0);
	while (serial.heap_size) {
		struct entry nearest = take_nearest();
		uint32_t v = nearest.vertex;

		if (nearest.distance > serial.distances[v])
			continue;
		for (uint32_t arc = graph.first[v]; arc < graph.first[v + 1]; arc++)
			reach_serially(graph.head[arc], nearest.distance + graph.weight[arc]);
	}
}

static void verify(void)
{
	uint64_t farthest = 0;
	uint32_t reached = 0;

	for (uint32_t v = 0; v < graph.nr_vertices; v++) {
		uint64_t distance = vertices[v].distance;

		if (distance != serial.distances[v])
			wrong("vertex %u is at %" PRIu64 ", not %" PRIu64, v, distance,
			      serial.distances[v]);
		reached += distance != UNREACHED;
		if (distance != UNREACHED && distance > farthest)
			farthest = distance;
	}
	report("answer", "%u vertices reached, the farthest at %" PRIu64 " (correct)", reached,
	       farthest);
}

static void prepare(const struct edge_list *input)
{
	graph = weighted_graph(input);
	source = input->source;
	vertices = new_array(struct vertex, graph.nr_vertices);
	serial.distances = new_array(uint64_t, graph.nr_vertices);
	serial.heap = new_array(struct entry, graph.first[graph.nr_vertices] + 1);
	for (uint32_t v = 0; v < graph.nr_vertices; v++)
		vertices[v].distance = serial.distances[v] = UNREACHED;
}

const struct benchmark sssp_benchmark = {
	.name = "sssp",
	.help = "shortest paths from one source; flat only",
	.default_graph = { "grid", "256x256" },
	.prepare = prepare,
	.solve_serially = solve_serially,
	.solve = { [FLAT] = solve },
	.verify = verify,
};

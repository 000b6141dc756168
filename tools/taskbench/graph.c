// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Turns a list of edges into each vertex's arcs. */
#include <stdlib.h>

#include "graph.h"

static void add_arc(struct graph *graph, uint32_t from, uint32_t to, uint32_t weight)
{
	uint32_t arc = --graph->first[from];

	graph->head[arc] = to;
	graph->weight[arc] = weight;
}

static struct graph build(const struct edge_list *list, bool both_ways)
{
	const struct edge *end = list->edges + list->nr_edges;
	uint32_t count = list->nr_vertices;
	struct graph graph = { .nr_vertices = count, .first = new_array(uint32_t, count + 1) };

	for (const struct edge *edge = list->edges; edge < end; edge++) {
		graph.first[edge->from] += edge->from != edge->to;
		graph.first[edge->to] += edge->from != edge->to && both_ways;
	}
	/* Each is now the end of its vertex's arcs, and add_arc() moves it to their start. */
	for (uint32_t v = 1; v <= count; v++)
		graph.first[v] += graph.first[v - 1];

	graph.head = new_array(uint32_t, graph.first[count]);
	graph.weight = new_array(uint32_t, graph.first[count]);
	for (const struct edge *edge = list->edges; edge < end; edge++) {
		if (edge->from == edge->to)
			continue;
		add_arc(&graph, edge->from, edge->to, edge->weight);
		if (both_ways)
			add_arc(&graph, edge->to, edge->from, edge->weight);
	}
	return graph;
}

struct graph weighted_graph(const struct edge_list *list)
{
	return build(list, !list->directed);
}

static void drop_repeats(struct graph *graph)
{
	/* One more than the last vertex that had this neighbour. */
	uint32_t *seen_by = new_array(uint32_t, graph->nr_vertices);
	uint32_t arc = 0, kept = 0;

	for (uint32_t v = 0; v < graph->nr_vertices; v++) {
		for (; arc < graph->first[v + 1]; arc++) {
			uint32_t neighbour = graph->head[arc];

			if (seen_by[neighbour] != v + 1)
				graph->head[kept++] = neighbour;
			seen_by[neighbour] = v + 1;
		}
		graph->first[v + 1] = kept;
	}
	free(seen_by);
}

struct graph simple_graph(const struct edge_list *list)
{
	struct graph graph = build(list, true);

	drop_repeats(&graph);
	free(graph.weight);
	graph.weight = NULL;
	return graph;
}

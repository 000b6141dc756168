/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Graphs as the benchmarks get them. Vertices are numbered from 0. */
#ifndef TASKBENCH_GRAPH_H
#define TASKBENCH_GRAPH_H

#include "taskbench.h"

/* Arcs are counted in 32 bits, and sums of 32-bit weights stay within 63. */
#define MAX_VERTICES 100000000
#define MAX_EDGES 1000000000

struct edge {
	uint32_t from, to, weight;
};

/* It may have loops and repeated edges. */
struct edge_list {
	uint32_t nr_vertices, nr_edges;
	struct edge *edges;
	bool directed;
	uint32_t source, sink;
};

/* The arcs that leave v are those from first[v] up to first[v + 1]. None is a loop. */
struct graph {
	uint32_t nr_vertices;
	uint32_t *first;
	uint32_t *head, *weight;
};

/* An undirected edge becomes two arcs. */
struct graph weighted_graph(const struct edge_list *list);
/* Every edge goes both ways, once, and has no weight. */
struct graph simple_graph(const struct edge_list *list);

static inline uint32_t degree_of(const struct graph *graph, uint32_t v)
{
	return graph->first[v + 1] - graph->first[v];
}

#endif

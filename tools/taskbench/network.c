// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Builds residual networks, and checks the flows in them. */
#include "network.h"

static void add_pair(struct network *network, const struct edge *edge, bool directed)
{
	uint32_t forth = --network->first[edge->from], back = --network->first[edge->to];

	network->arcs[forth] = (struct arc){ edge->to, back, edge->weight };
	network->arcs[back] = (struct arc){ edge->from, forth, directed ? 0 : edge->weight };
}

struct network new_network(const struct edge_list *list)
{
	const struct edge *end = list->edges + list->nr_edges;
	uint32_t count = list->nr_vertices;
	struct network network = { .nr_vertices = count,
				   .source = list->source,
				   .sink = list->sink,
				   .first = new_array(uint32_t, count + 1) };

	for (const struct edge *edge = list->edges; edge < end; edge++) {
		network.first[edge->from] += edge->from != edge->to;
		network.first[edge->to] += edge->from != edge->to;
	}
	/* Each is now the end of its vertex's arcs, and add_pair() moves it to their start. */
	for (uint32_t v = 1; v <= count; v++)
		network.first[v] += network.first[v - 1];

	network.arcs = new_array(struct arc, network.first[count]);
	for (const struct edge *edge = list->edges; edge < end; edge++) {
		if (edge->from != edge->to)
			add_pair(&network, edge, list->directed);
	}
	return network;
}

static int64_t net_inflow(const struct network *solved, const struct network *empty, uint32_t v)
{
	int64_t inflow = 0;

	for (uint32_t i = solved->first[v]; i < solved->first[v + 1]; i++) {
		const struct arc *now = &solved->arcs[i], *before = &empty->arcs[i];
		uint64_t both_ways = before->residual + empty->arcs[before->back].residual;

		if (now->residual > both_ways ||
		    now->residual + solved->arcs[now->back].residual != both_ways)
			wrong("the arc from %u to %u carries what it cannot", v, now->head);
		inflow += (int64_t)now->residual - (int64_t)before->residual;
	}
	return inflow;
}

uint64_t preflow_value(const struct network *solved, const struct network *empty)
{
	for (uint32_t v = 0; v < solved->nr_vertices; v++) {
		if (net_inflow(solved, empty, v) < 0 && v != solved->source)
			wrong("more leaves vertex %u than enters it", v);
	}
	return net_inflow(solved, empty, solved->sink);
}

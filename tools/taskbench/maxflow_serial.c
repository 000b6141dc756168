// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Serial push-relabel: first in, first out, with current arcs and global relabelling. */
#include "network.h"

static struct network network;
static struct vertex {
	uint64_t excess;
	uint32_t height;
	uint32_t current; /* no arc before this one leads downhill */
} * vertices;

/* A ring of the vertices that have excess. */
static struct {
	uint32_t *vertices;
	uint32_t oldest, end;
} active;

static uint32_t *search_queue;
static uint32_t relabels; /* since the last global one */

static uint32_t advance(uint32_t *index)
{
	uint32_t old = *index;

	*index = old + 1 < network.nr_vertices ? old + 1 : 0;
	return old;
}

static void push(struct arc *arc, uint64_t amount)
{
	struct vertex *target = &vertices[arc->head];

	if (!target->excess && arc->head != network.sink)
		active.vertices[advance(&active.end)] = arc->head;
	target->excess += amount;
	send_along(&network, arc, amount);
}

static void relabel(uint32_t v)
{
	uint32_t lowest = network.nr_vertices - 1;

	for (uint32_t i = network.first[v]; i < network.first[v + 1]; i++) {
		const struct arc *arc = &network.arcs[i];

		if (arc->residual && vertices[arc->head].height < lowest) {
			lowest = vertices[arc->head].height;
			vertices[v].current = i;
		}
	}
	vertices[v].height = lowest + 1;
	relabels++;
}

static void discharge(uint32_t v)
{
	struct vertex *vertex = &vertices[v];

	while (vertex->excess && vertex->height < network.nr_vertices) {
		struct arc *arc = &network.arcs[vertex->current];

		if (vertex->current == network.first[v + 1]) {
			relabel(v);
		} else if (arc->residual && vertices[arc->head].height < vertex->height) {
			uint64_t amount = min(vertex->excess, arc->residual);

			vertex->excess -= amount;
			push(arc, amount);
		} else {
			vertex->current++;
		}
	}
}

static void relabel_globally(void)
{
	uint32_t unreached = network.nr_vertices, queued = 0;

	for (uint32_t v = 0; v < network.nr_vertices; v++) {
		vertices[v].height = unreached;
		vertices[v].current = network.first[v];
	}
	vertices[network.sink].height = 0;
	search_queue[queued++] = network.sink;
	for (uint32_t next = 0; next < queued; next++) {
		uint32_t v = search_queue[next];

		for (uint32_t i = network.first[v]; i < network.first[v + 1]; i++) {
			const struct arc *arc = &network.arcs[i];

			if (vertices[arc->head].height == unreached &&
			    network.arcs[arc->back].residual) {
				vertices[arc->head].height = vertices[v].height + 1;
				search_queue[queued++] = arc->head;
			}
		}
	}
	relabels = 0;
}

uint64_t serial_flow(void)
{
	/* The source's arcs stay full, so no search reaches it. */
	for (uint32_t i = network.first[network.source]; i < network.first[network.source + 1];
	     i++) {
		if (network.arcs[i].residual)
			push(&network.arcs[i], network.arcs[i].residual);
	}
	relabel_globally();
	while (active.oldest != active.end) {
		discharge(active.vertices[advance(&active.oldest)]);
		if (relabels >= network.nr_vertices)
			relabel_globally();
	}
	return vertices[network.sink].excess;
}

void prepare_serial_flow(const struct edge_list *list)
{
	network = new_network(list);
	vertices = new_array(struct vertex, network.nr_vertices);
	active.vertices = new_array(uint32_t, network.nr_vertices);
	search_queue = new_array(uint32_t, network.nr_vertices);
}

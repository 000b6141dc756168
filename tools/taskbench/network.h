/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Flow networks. Both solvers stop at a maximum preflow, which gives the flow's value and a minimum
 * cut, and leave excess that cannot reach the sink where it is.
 */
#ifndef TASKBENCH_NETWORK_H
#define TASKBENCH_NETWORK_H

#include "graph.h"

struct arc {
	uint32_t head;
	uint32_t back; /* the arc that goes the other way */
	uint64_t residual;
};

/* The arcs that leave v are those from first[v] up to first[v + 1]. */
struct network {
	uint32_t nr_vertices, source, sink;
	uint32_t *first;
	struct arc *arcs;
};

/* network.c */
struct network new_network(const struct edge_list *list);
/* What enters the sink. Calls wrong() unless @solved holds a preflow that @empty can carry. */
uint64_t preflow_value(const struct network *solved, const struct network *empty);

/* maxflow_serial.c */
void prepare_serial_flow(const struct edge_list *list);
uint64_t serial_flow(void);

static inline void send_along(const struct network *network, struct arc *arc, uint64_t amount)
{
	arc->residual -= amount;
	network->arcs[arc->back].residual += amount;
}

#endif

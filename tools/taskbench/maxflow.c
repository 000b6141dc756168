// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Maximum flow by push-relabel, as in the paper's section 2.1. Unordered tasks each discharge one
 * vertex. Now and then a global relabelling sets every height to the distance from the sink. That
 * breadth-first search is one long task in the flat version, and an ordered subdomain in the nested.
 */
#include "network.h"

static struct network network, empty_network;
static uint64_t serial_value;
static htm_task_fn *relabel_globally;
static struct vertex **search_queue; /* flat */

static struct vertex {
	uint64_t excess;
	uint32_t height;
	uint32_t epoch; /* of the last search that reached it */
	struct arc *arcs, *end;
} OWN_LINE *vertices;

/* Counts the searches. Starting one puts every vertex out of reach, without touching any. */
static struct {
	uint32_t epoch;
} OWN_LINE latest;

static uint32_t height_of(const struct vertex *vertex)
{
	return vertex->epoch == latest.epoch ? vertex->height : network.nr_vertices;
}

static void discharge(uint64_t timestamp, void *arg);

static void push(struct arc *arc, uint64_t amount)
{
	struct vertex *target = &vertices[arc->head];

	if (!target->excess && arc->head != network.sink)
		must(htm_enqueue_hinted(HTM_HERE, discharge, 0, target, arc->head));
	target->excess += amount;
	send_along(&network, arc, amount);
}

/* Returns the height from which the vertex could push what is left. */
static uint32_t push_downhill(struct vertex *vertex)
{
	uint32_t lowest = network.nr_vertices - 1;

	for (struct arc *arc = vertex->arcs; arc < vertex->end && vertex->excess; arc++) {
		uint64_t amount = min(vertex->excess, arc->residual);
		uint32_t height;

		if (!amount)
			continue;
		height = height_of(&vertices[arc->head]);
		if (height < vertex->height) {
			vertex->excess -= amount;
			push(arc, amount);
		} else if (height < lowest) {
			lowest = height;
		}
	}
	return lowest + 1;
}

/* A count of relabels would make them all conflict. So each draws a lot, and one in n wins. */
static void relabel(struct vertex *vertex, uint32_t height)
{
	uint64_t lot = scramble((uint64_t)(vertex - vertices) << 32 | height);

	vertex->height = height;
	if (lot % network.nr_vertices == 0)
		must(htm_enqueue(HTM_HERE, relabel_globally, 0, NULL));
}

static void discharge(uint64_t timestamp UNUSED, void *arg)
{
	struct vertex *vertex = arg;

	while (height_of(vertex) < network.nr_vertices) {
		uint32_t height = push_downhill(vertex);

		if (!vertex->excess)
			return;
		relabel(vertex, height);
	}
}

static struct vertex *label(struct vertex *vertex, uint32_t height)
{
	vertex->epoch = latest.epoch;
	vertex->height = height;
	return vertex;
}

static struct vertex *start_search(void)
{
	latest.epoch++;
	return label(&vertices[network.sink], 0);
}

/* The source's arcs stay full, so no search reaches it. */
static bool extends_search(const struct arc *arc)
{
	return vertices[arc->head].epoch != latest.epoch && network.arcs[arc->back].residual;
}

static void relabel_globally_flat(uint64_t timestamp UNUSED, void *arg UNUSED)
{
	uint32_t queued = 0;

	search_queue[queued++] = start_search();
	for (uint32_t next = 0; next < queued; next++) {
		const struct vertex *vertex = search_queue[next];

		for (const struct arc *arc = vertex->arcs; arc < vertex->end; arc++) {
			if (extends_search(arc))
				search_queue[queued++] = label(&vertices[arc->head],
							       vertex->height + 1);
		}
	}
}

/* Timestamps take the place of the queue. */
static void search_from(uint64_t height, void *arg)
{
	const struct vertex *vertex = arg;

	for (const struct arc *arc = vertex->arcs; arc < vertex->end; arc++) {
		if (extends_search(arc))
			must(htm_enqueue(HTM_HERE, search_from, height + 1,
					 label(&vertices[arc->head], height + 1)));
	}
}

static void relabel_globally_nested(uint64_t timestamp UNUSED, void *arg UNUSED)
{
	must(htm_subdomain(HTM_ORDERED32));
	must(htm_enqueue(HTM_SUB, search_from, 0, start_search()));
}

static void flood_from_source(uint64_t timestamp UNUSED, void *arg)
{
	const struct vertex *source = arg;

	for (struct arc *arc = source->arcs; arc < source->end; arc++) {
		if (arc->residual)
			push(arc, arc->residual);
	}
	relabel_globally(0, NULL);
}

static void solve_with(htm_task_fn *global_relabelling)
{
	relabel_globally = global_relabelling;
	must(htm_enqueue(HTM_HERE, flood_from_source, 0, &vertices[network.source]));
	must(htm_run_tasks(HTM_UNORDERED));
}

static void solve_flat(void)
{
	solve_with(relabel_globally_flat);
}

static void solve_nested(void)
{
	solve_with(relabel_globally_nested);
}

static void solve_serially(void)
{
	serial_value = serial_flow();
}

static void verify(void)
{
	uint64_t value = preflow_value(&network, &empty_network);

	if (value != serial_value)
		wrong("the flow is %" PRIu64 ", not %" PRIu64, value, serial_value);
	report("answer", "a flow of %" PRIu64 " (correct)", value);
	report("searches", "%u global relabellings", latest.epoch);
}

static void prepare(const struct edge_list *input)
{
	if (input->source == input->sink)
		die("the source is also the sink; choose two vertices with --source and --sink");
	prepare_serial_flow(input);
	network = new_network(input);
	empty_network = new_network(input);
	search_queue = new_array(struct vertex *, network.nr_vertices);
	vertices = new_array(struct vertex, network.nr_vertices);
	for (uint32_t v = 0; v < network.nr_vertices; v++) {
		vertices[v].arcs = &network.arcs[network.first[v]];
		vertices[v].end = &network.arcs[network.first[v + 1]];
	}
}

const struct benchmark maxflow_benchmark = {
	.name = "maxflow",
	.help = "maximum flow, by push-relabel",
	.default_graph = { "rmf", "24x5" },
	.prepare = prepare,
	.solve_serially = solve_serially,
	.solve = { [FLAT] = solve_flat, [NESTED] = solve_nested },
	.verify = verify,
};

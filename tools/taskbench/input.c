// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Gets the graph that the options ask for. */
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "input.h"
#include "text.h"

/* About what the hungriest benchmark needs for a vertex or an edge. */
#define BYTES_PER_ELEMENT 160

static const struct generator {
	const char *option, *syntax;
	uint32_t max[2];
	void (*generate)(struct edge_list *list, uint32_t first, uint32_t second);
} generators[] = {
	{ "rmat", "SCALExDEGREE", { 26, 1024 }, generate_rmat },
	{ "grid", "WIDTHxHEIGHT", { MAX_VERTICES, MAX_VERTICES }, generate_grid },
	{ "rmf", "SIDExFRAMES", { 2000, MAX_VERTICES }, generate_rmf },
};

static const struct generator *find_generator(const char *option)
{
	for (size_t i = 0; i < ARRAY_SIZE(generators); i++) {
		if (!strcmp(generators[i].option, option))
			return &generators[i];
	}
	return NULL;
}

bool is_origin(const char *option)
{
	return !strcmp(option, "graph") || find_generator(option);
}

const char *why_too_large(uint64_t nr_vertices, uint64_t nr_edges)
{
	uint64_t memory = (uint64_t)sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
	uint64_t needed = (nr_vertices + nr_edges) * BYTES_PER_ELEMENT;
	static char why[128];

	if (nr_vertices > MAX_VERTICES)
		snprintf(why, sizeof(why), "%" PRIu64 " vertices are over the limit of %d",
			 nr_vertices, MAX_VERTICES);
	else if (nr_edges > MAX_EDGES)
		snprintf(why, sizeof(why), "%" PRIu64 " edges are over the limit of %d", nr_edges,
			 MAX_EDGES);
	else if (needed > memory)
		snprintf(why, sizeof(why),
			 "the graph needs about %" PRIu64 " MB, and this machine has %" PRIu64,
			 needed >> 20, memory >> 20);
	else
		return NULL;
	return why;
}

static void generate(const struct generator *generator, const char *text, struct edge_list *list)
{
	const char *rest = text;
	uint64_t first, second;

	if (!take_number(&rest, &first) || *rest++ != 'x' || !take_number(&rest, &second) ||
	    *rest || !first || !second || first > generator->max[0] || second > generator->max[1])
		die("--%s takes %s, from 1x1 to %ux%u, not '%s'", generator->option,
		    generator->syntax, generator->max[0], generator->max[1], text);
	generator->generate(list, first, second);
}

static void read_file(const char *path, struct input *input, bool unweighted)
{
	struct text text;

	open_text(&text, path);
	if (!next_line(&text))
		refuse(&text,
		       "the file ends with no graph in it; give a DIMACS file or an edge list");
	if (looks_like_dimacs(&text))
		read_dimacs(&text, input, unweighted);
	else
		read_snap(&text, input, unweighted);
	close_text(&text);
}

static uint64_t id_of(const struct input *input, uint32_t v)
{
	return input->ids ? input->ids[v] : input->first_id + v;
}

uint32_t vertex_with_id(const struct input *input, uint64_t id)
{
	uint32_t low = 0, high = input->list.nr_vertices - 1;

	while (low < high) {
		uint32_t middle = low + (high - low) / 2;

		if (id_of(input, middle) < id)
			low = middle + 1;
		else
			high = middle;
	}
	return id_of(input, low) == id ? low : NO_VERTEX;
}

static uint32_t named_vertex(const struct input *input, const char *option, const char *text)
{
	const char *rest = text;
	uint64_t id;

	if (!take_number(&rest, &id) || *rest || vertex_with_id(input, id) == NO_VERTEX)
		die("--%s: the graph has no vertex '%s'; its lowest is %" PRIu64
		    " and its highest %" PRIu64,
		    option, text, id_of(input, 0), id_of(input, input->list.nr_vertices - 1));
	return vertex_with_id(input, id);
}

static void adjust(struct input *input, const struct graph_request *request)
{
	struct edge_list *list = &input->list;

	if (request->source)
		list->source = named_vertex(input, "source", request->source);
	if (request->sink)
		list->sink = named_vertex(input, "sink", request->sink);
	if (list->sink == NO_VERTEX)
		list->sink = list->nr_vertices - 1;
	if (request->undirected)
		list->directed = false;
	for (uint32_t i = 0; i < list->nr_edges && request->unweighted; i++)
		list->edges[i].weight = 1;
}

const struct edge_list *load_graph(const struct graph_request *request)
{
	static struct input input;
	const struct generator *generator = find_generator(request->origin.option);
	struct edge_list *list = &input.list;

	input = (struct input){ .list.sink = NO_VERTEX };
	if (generator)
		generate(generator, request->origin.value, list);
	else
		read_file(request->origin.value, &input, request->unweighted);
	adjust(&input, request);
	report("input", "%u vertices, %u %s edges, source %" PRIu64 ", sink %" PRIu64,
	       list->nr_vertices, list->nr_edges, list->directed ? "directed" : "undirected",
	       id_of(&input, list->source), id_of(&input, list->sink));
	return list;
}

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Where graphs come from: generators and files. */
#ifndef TASKBENCH_INPUT_H
#define TASKBENCH_INPUT_H

#include "graph.h"

#define NO_VERTEX UINT32_MAX

struct graph_request {
	struct origin origin;
	const char *source, *sink; /* as the user numbers vertices; may be NULL */
	bool undirected, unweighted;
};

struct input {
	struct edge_list list;
	/* The user's number for v is ids[v], which ascend, or else first_id + v. */
	uint64_t *ids;
	uint64_t first_id;
};

struct text;

/* input.c */
bool is_origin(const char *option);
const struct edge_list *load_graph(const struct graph_request *request);
/* NO_VERTEX if there is none. */
uint32_t vertex_with_id(const struct input *input, uint64_t id);
/* Why a graph of this size cannot be used, or NULL if it can. */
const char *why_too_large(uint64_t nr_vertices, uint64_t nr_edges);

/* generate.c */
void generate_rmat(struct edge_list *list, uint32_t scale, uint32_t degree);
void generate_grid(struct edge_list *list, uint32_t width, uint32_t height);
void generate_rmf(struct edge_list *list, uint32_t side, uint32_t frames);

/* dimacs.c and snap.c. Each starts at the current line. */
bool looks_like_dimacs(const struct text *text);
void read_dimacs(struct text *text, struct input *input, bool unweighted);
void read_snap(struct text *text, struct input *input, bool unweighted);

#endif

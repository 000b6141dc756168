// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* write-graph sp|max|edge|snap GENERATOR SIZE: one of taskbench's graphs as a file, for a seed. */
#include <stdio.h>
#include <string.h>

#include "../taskbench/input.h"

static void write_dimacs(const struct edge_list *list, const char *problem)
{
	printf("c a comment\np %s %u %u\n", problem, list->nr_vertices, list->nr_edges);
	if (!strcmp(problem, "max"))
		printf("n %u s\nn %u t\n", list->source + 1, list->sink + 1);
	for (const struct edge *edge = list->edges; edge < list->edges + list->nr_edges; edge++) {
		if (!strcmp(problem, "edge"))
			printf("e %u %u\n", edge->from + 1, edge->to + 1);
		else
			printf("a %u %u %u\n", edge->from + 1, edge->to + 1, edge->weight);
	}
}

static void write_snap(const struct edge_list *list)
{
	printf("# %s graph\nsource\ttarget\tweight\n", list->directed ? "Directed" : "Undirected");
	for (const struct edge *edge = list->edges; edge < list->edges + list->nr_edges; edge++)
		printf("%u\t%u\t%u\n", edge->from, edge->to, edge->weight);
}

int main(int argc, char **argv)
{
	const struct edge_list *list;

	if (argc != 4 || !is_origin(argv[2]))
		die("usage: write-graph sp|max|edge|snap rmat|grid|rmf SIZE");
	/* load_graph() prints a line about the graph, which this makes a comment. */
	fputs("# ", stdout);
	list = load_graph(&(struct graph_request){ .origin = { argv[2], argv[3] } });
	if (!strcmp(argv[1], "snap"))
		write_snap(list);
	else
		write_dimacs(list, argv[1]);
	return 0;
}

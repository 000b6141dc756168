// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Graphs that depend only on their size and the seed. */
#include <stdlib.h>

#include "input.h"

#define MAX_WEIGHT 1000

static void reserve(struct edge_list *list, uint64_t nr_vertices, uint64_t max_edges)
{
	const char *why = why_too_large(nr_vertices, max_edges);

	if (why)
		die("%s; generate a smaller one", why);
	list->nr_vertices = nr_vertices;
	list->edges = new_array(struct edge, max_edges);
}

static void add_edge(struct edge_list *list, uint32_t from, uint32_t to, uint32_t weight)
{
	list->edges[list->nr_edges++] = (struct edge){ from, to, weight };
}

static uint32_t random_weight(void)
{
	return 1 + random_below(MAX_WEIGHT);
}

/* An edge picks a quarter of the adjacency matrix, with chances of 57, 19, 19 and 5%, and recurs. */
void generate_rmat(struct edge_list *list, uint32_t scale, uint32_t degree)
{
	uint64_t nr_edges = (uint64_t)degree << scale;

	reserve(list, 1ULL << scale, nr_edges);
	while (list->nr_edges < nr_edges) {
		uint32_t from = 0, to = 0;

		for (uint32_t bit = 0; bit < scale; bit++) {
			uint32_t chance = random_below(100);

			from = 2 * from + (chance >= 76);
			to = 2 * to + ((chance >= 57 && chance < 76) || chance >= 95);
		}
		add_edge(list, from, to, random_weight());
	}
}

void generate_grid(struct edge_list *list, uint32_t width, uint32_t height)
{
	reserve(list, (uint64_t)width * height, 2ULL * width * height);
	for (uint32_t y = 0, v = 0; y < height; y++) {
		for (uint32_t x = 0; x < width; x++, v++) {
			if (x + 1 < width)
				add_edge(list, v, v + 1, random_weight());
			if (y + 1 < height)
				add_edge(list, v, v + width, random_weight());
		}
	}
}

static void add_both_ways(struct edge_list *list, uint32_t a, uint32_t b, uint32_t weight)
{
	add_edge(list, a, b, weight);
	add_edge(list, b, a, weight);
}

/* Its arcs can carry all that enters the frame, so a minimum cut lies between two frames. */
static void add_frame(struct edge_list *list, uint32_t first, uint32_t side)
{
	uint32_t capacity = MAX_WEIGHT * side * side;

	for (uint32_t y = 0, v = first; y < side; y++) {
		for (uint32_t x = 0; x < side; x++, v++) {
			if (x + 1 < side)
				add_both_ways(list, v, v + 1, capacity);
			if (y + 1 < side)
				add_both_ways(list, v, v + side, capacity);
		}
	}
}

static void join_to_next_frame(struct edge_list *list, uint32_t first, uint32_t area)
{
	uint32_t *shuffled = new_array(uint32_t, area);

	for (uint32_t i = 0; i < area; i++) {
		uint32_t other = random_below(i + 1);

		shuffled[i] = shuffled[other];
		shuffled[other] = i;
	}
	for (uint32_t i = 0; i < area; i++)
		add_edge(list, first + i, first + area + shuffled[i], random_weight());
	free(shuffled);
}

void generate_rmf(struct edge_list *list, uint32_t side, uint32_t frames)
{
	uint32_t area = side * side;

	reserve(list, (uint64_t)area * frames, 5ULL * area * frames);
	list->directed = true;
	for (uint32_t frame = 0; frame < frames; frame++) {
		add_frame(list, frame * area, side);
		if (frame + 1 < frames)
			join_to_next_frame(list, frame * area, area);
	}
}

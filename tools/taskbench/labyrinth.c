// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Routing, after STAMP's labyrinth. Unordered tasks each find a shortest free path between two
 * cells, and take it. The search is part of that task in the flat version, and an ordered subdomain
 * in the nested, where a cell's timestamp is its distance from the start.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "maze.h"

#define AFTER_THE_SEARCH UINT32_MAX

static uint32_t side = 48, layers = 3, nr_routes = 48;
static struct maze maze, empty_maze;
static struct route *routes;

static struct {
	struct maze maze;
	uint8_t *marks;
	uint32_t *queue;
	uint32_t laid;
} serial;

/* An abort frees what its task allocated. */
static void *checked(void *block)
{
	must(block ? 0 : -ENOMEM);
	return block;
}

static void route_flat(long i, void *arg UNUSED)
{
	struct route *route = &routes[i];
	uint32_t *queue = checked(malloc(maze.nr_cells * sizeof(*queue)));

	route->marks = checked(calloc(maze.nr_cells, sizeof(*route->marks)));
	if (search(&maze, route, queue))
		lay(&maze, route);
	free(route->marks);
	free(queue);
}

struct wave {
	struct route *route;
	uint32_t cell;
};

static void spread(uint64_t distance, void *args);

static void enter(enum htm_where where, uint64_t distance, struct wave wave, uint8_t mark)
{
	wave.route->marks[wave.cell] = mark;
	if (wave.cell == wave.route->goal)
		lay(&maze, wave.route);
	else
		must(htm_enqueue_copy(where, spread, distance, &wave, sizeof(wave), HTM_NO_HINT));
}

static void spread(uint64_t distance, void *args)
{
	const struct wave *wave = args;
	struct route *route = wave->route;

	for (unsigned int direction = 0; direction < NR_DIRECTIONS && !route->length; direction++) {
		uint32_t cell = wave->cell + maze.steps[direction];

		if (can_enter(&maze, route, cell))
			enter(HTM_HERE, distance + 1, (struct wave){ route, cell }, direction + 1);
	}
}

static void free_marks(uint64_t timestamp UNUSED, void *marks)
{
	free(marks);
}

static void route_nested(long i, void *arg UNUSED)
{
	struct route *route = &routes[i];

	route->marks = checked(calloc(maze.nr_cells, sizeof(*route->marks)));
	must(htm_subdomain(HTM_ORDERED32));
	enter(HTM_SUB, 0, (struct wave){ route, route->start }, START_MARK);
	must(htm_enqueue(HTM_SUB, free_marks, AFTER_THE_SEARCH, route->marks));
}

static void solve_with(htm_body_fn *route)
{
	must(htm_enqueue_all(HTM_HERE, 0, nr_routes, route, 0, NULL));
	must(htm_run_tasks(HTM_UNORDERED));
}

static void solve_flat(void)
{
	solve_with(route_flat);
}

static void solve_nested(void)
{
	solve_with(route_nested);
}

static void solve_serially(void)
{
	for (uint32_t i = 0; i < nr_routes; i++) {
		struct route route = routes[i];

		route.marks = memset(serial.marks, UNMARKED, maze.nr_cells);
		if (search(&serial.maze, &route, serial.queue)) {
			lay(&serial.maze, &route);
			serial.laid++;
		}
	}
}

static void verify(void)
{
	uint32_t laid = 0;

	check_routes(&maze, &empty_maze, routes, nr_routes);
	for (uint32_t i = 0; i < nr_routes; i++)
		laid += routes[i].length != 0;
	report("answer", "%u routes laid, and %u in the serial solver's order (correct)", laid,
	       serial.laid);
}

static void prepare(const struct edge_list *input UNUSED)
{
	if (2 * nr_routes > side * side * layers)
		die("%u routes have more ends than the grid has cells; lower --routes", nr_routes);
	maze = new_maze(side, layers);
	routes = random_routes(&maze, nr_routes);
	empty_maze = copy_maze(&maze);
	serial.maze = copy_maze(&maze);
	serial.marks = new_array(uint8_t, maze.nr_cells);
	serial.queue = new_array(uint32_t, maze.nr_cells);
	report("input", "%u routes through %ux%ux%u cells", nr_routes, side, side, layers);
}

const struct benchmark labyrinth_benchmark = {
	.name = "labyrinth",
	.help = "shortest routes through a grid, none crossing another",
	.parameters = { { "side", "the grid's width and height", &side, 2, 1024 },
			{ "layers", "its depth", &layers, 1, 16 },
			{ "routes", "pairs of cells to join", &nr_routes, 1, 4096 } },
	.prepare = prepare,
	.solve_serially = solve_serially,
	.solve = { [FLAT] = solve_flat, [NESTED] = solve_nested },
	.verify = verify,
};

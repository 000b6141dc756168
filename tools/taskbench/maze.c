// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Making a maze, routing in it serially, and checking a routing. */
#include <stdlib.h>
#include <string.h>

#include "maze.h"

struct maze new_maze(uint32_t side, uint32_t layers)
{
	int32_t row = side + 2, layer = row * row;
	struct maze maze = { .nr_cells = layer * (layers + 2),
			     .steps = { 1, -1, row, -row, layer, -layer } };

	maze.cells = new_array(uint16_t, maze.nr_cells);
	for (uint32_t cell = 0; cell < maze.nr_cells; cell++) {
		uint32_t x = cell % row, y = cell % layer / row, z = cell / layer;

		if (!x || x > side || !y || y > side || !z || z > layers)
			maze.cells[cell] = RESERVED;
	}
	return maze;
}

struct maze copy_maze(const struct maze *maze)
{
	struct maze copy = *maze;

	copy.cells = new_array(uint16_t, maze->nr_cells);
	memcpy(copy.cells, maze->cells, maze->nr_cells * sizeof(*maze->cells));
	return copy;
}

static uint32_t reserve_any(const struct maze *maze)
{
	uint32_t cell;

	do {
		cell = random_below(maze->nr_cells);
	} while (maze->cells[cell] != VACANT);
	maze->cells[cell] = RESERVED;
	return cell;
}

struct route *random_routes(const struct maze *maze, uint32_t count)
{
	struct route *routes = new_array(struct route, count);

	for (uint32_t i = 0; i < count; i++) {
		routes[i].number = i + 1;
		routes[i].start = reserve_any(maze);
		routes[i].goal = reserve_any(maze);
	}
	return routes;
}

bool search(const struct maze *maze, const struct route *route, uint32_t *queue)
{
	/* Stores to the marks could alias anything but copies. */
	const struct maze grid = *maze;
	const struct route own = *route;
	uint32_t queued = 0;

	own.marks[own.start] = START_MARK;
	queue[queued++] = own.start;
	for (uint32_t next = 0; next < queued; next++) {
		uint32_t from = queue[next];

		for (unsigned int direction = 0; direction < NR_DIRECTIONS; direction++) {
			uint32_t cell = from + grid.steps[direction];

			if (!can_enter(&grid, &own, cell))
				continue;
			own.marks[cell] = direction + 1;
			if (cell == own.goal)
				return true;
			queue[queued++] = cell;
		}
	}
	return false;
}

static uint32_t step_back(const struct maze *maze, const struct route *route, uint32_t cell)
{
	return cell - maze->steps[route->marks[cell] - 1];
}

void lay(const struct maze *maze, struct route *route)
{
	uint32_t length = 1;

	for (uint32_t cell = step_back(maze, route, route->goal); cell != route->start;
	     cell = step_back(maze, route, cell), length++)
		maze->cells[cell] = route->number;
	route->length = length;
}

/* 0 if there is no way. */
static uint32_t shortest_length(const struct maze *maze, const struct route *ends)
{
	struct route route = { .start = ends->start, .goal = ends->goal };
	uint32_t *queue = new_array(uint32_t, maze->nr_cells);
	uint32_t length = 0;

	route.marks = new_array(uint8_t, maze->nr_cells);
	if (search(maze, &route, queue)) {
		for (uint32_t cell = route.goal; cell != route.start; length++)
			cell = step_back(maze, &route, cell);
	}
	free(route.marks);
	free(queue);
	return length;
}

/* The route's cells must be a path of its length, and nothing more. */
static void check_path(const struct maze *solved, const struct maze *empty,
		       const struct route *route)
{
	struct maze corridor = copy_maze(empty);
	uint32_t owned = 0;

	for (uint32_t cell = 0; cell < solved->nr_cells; cell++) {
		if (solved->cells[cell] == route->number)
			owned++;
		else
			corridor.cells[cell] = RESERVED;
	}
	if (owned != (route->length ? route->length - 1 : 0) ||
	    shortest_length(&corridor, route) != route->length)
		wrong("route %u is not a path of %u steps", route->number, route->length);
	free(corridor.cells);
}

/* True if the route is what the serial solver would make of @so_far. It is then added to that. */
static bool replay(const struct maze *so_far, const struct maze *solved, const struct route *route)
{
	if (shortest_length(so_far, route) != route->length)
		return false;
	for (uint32_t cell = 0; cell < solved->nr_cells; cell++) {
		if (solved->cells[cell] == route->number)
			so_far->cells[cell] = route->number;
	}
	return true;
}

/* A path that is shortest stays so as others are laid, so any route that fits can go next. */
void check_routes(const struct maze *solved, const struct maze *empty, const struct route *routes,
		  uint32_t count)
{
	struct maze so_far = copy_maze(empty);
	bool *replayed = new_array(bool, count);

	for (uint32_t i = 0; i < count; i++)
		check_path(solved, empty, &routes[i]);
	for (uint32_t left = count, before; left;) {
		before = left;
		for (uint32_t i = 0; i < count; i++) {
			if (!replayed[i] && replay(&so_far, solved, &routes[i])) {
				replayed[i] = true;
				left--;
			}
		}
		if (left == before)
			wrong("%u routes missed a shorter way, in whatever order they ran", left);
	}
	free(replayed);
	free(so_far.cells);
}

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* A grid in three dimensions, and routes to be laid through it by Lee's algorithm. */
#ifndef TASKBENCH_MAZE_H
#define TASKBENCH_MAZE_H

#include "taskbench.h"

#define NR_DIRECTIONS 6

/* A search marks a cell with the direction in which it got there, plus 1. */
#define UNMARKED 0
#define START_MARK (NR_DIRECTIONS + 1)

/* What a cell holds, if not the number of the route that passes through it. Those start at 1. */
#define VACANT 0
#define RESERVED UINT16_MAX /* the walls around the grid, and the ends of all routes */

struct maze {
	uint32_t nr_cells;
	int32_t steps[NR_DIRECTIONS];
	uint16_t *cells;
};

struct route {
	uint32_t start, goal;
	uint16_t number;
	uint32_t length; /* in steps; 0 until it is laid */
	uint8_t *marks; /* during its search */
} OWN_LINE;

struct maze new_maze(uint32_t side, uint32_t layers);
struct maze copy_maze(const struct maze *maze);
/* Reserves their ends. */
struct route *random_routes(const struct maze *maze, uint32_t count);

/* Marks cells, nearest first, until it gets to the goal. @queue has room for every cell. */
bool search(const struct maze *maze, const struct route *route, uint32_t *queue);
/* Follows the marks back from the goal, and takes the cells on the way. */
void lay(const struct maze *maze, struct route *route);

/* Calls wrong() unless routing one at a time, in some order, could turn @empty into @solved. */
void check_routes(const struct maze *solved, const struct maze *empty, const struct route *routes,
		  uint32_t count);

static inline bool can_enter(const struct maze *maze, const struct route *route, uint32_t cell)
{
	return (maze->cells[cell] == VACANT || cell == route->goal) &&
	       route->marks[cell] == UNMARKED;
}

#endif

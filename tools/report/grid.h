/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* A table of text, with each column as wide as its cells need. */
#ifndef HTMEMU_REPORT_GRID_H
#define HTMEMU_REPORT_GRID_H

#include <stdio.h>

#include "table.h"

#define MAX_COLUMNS 12

struct grid {
	const char *alignment; /* 'l' or 'r' for each column */
	struct array rows;
};

struct grid grid_create(const char *alignment);
/* Takes a string for each column. They must last until the grid is printed. */
void grid_row(struct grid *grid, ...);
/* Also frees the grid. */
void grid_print(struct grid *grid, FILE *out);

#endif

// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include <stdarg.h>
#include <string.h>

#include "grid.h"

#define GAP 2

struct row {
	const char *cells[MAX_COLUMNS];
};

struct grid grid_create(const char *alignment)
{
	return (struct grid){ alignment, ARRAY_OF(struct row) };
}

void grid_row(struct grid *grid, ...)
{
	struct row *row = array_add(&grid->rows);
	va_list args;

	va_start(args, grid);
	for (size_t column = 0; grid->alignment[column]; column++)
		row->cells[column] = va_arg(args, const char *);
	va_end(args);
}

static int width_of(const char *text)
{
	int width = 0;

	for (; *text; text++)
		width += (*text & 0xc0) != 0x80;
	return width;
}

/* Spaces are put off until text follows them, so that no line ends with any. */
static void print_row(const struct grid *grid, const struct row *row, const int *widths, FILE *out)
{
	int spaces = 0;

	for (size_t column = 0; grid->alignment[column]; column++) {
		const char *cell = row->cells[column];
		int slack = widths[column] - width_of(cell);
		int before = grid->alignment[column] == 'r' ? slack : 0;

		spaces += GAP + before;
		if (*cell) {
			fprintf(out, "%*s%s", spaces, "", cell);
			spaces = 0;
		}
		spaces += slack - before;
	}
	fputc('\n', out);
}

void grid_print(struct grid *grid, FILE *out)
{
	const struct row *rows = grid->rows.items;
	int widths[MAX_COLUMNS] = { 0 };

	for (size_t i = 0; i < grid->rows.count; i++) {
		for (size_t column = 0; grid->alignment[column]; column++)
			widths[column] = MAX(widths[column], width_of(rows[i].cells[column]));
	}
	for (size_t i = 0; i < grid->rows.count; i++)
		print_row(grid, &rows[i], widths, out);
	array_free(&grid->rows);
}

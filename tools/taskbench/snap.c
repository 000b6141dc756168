// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Edge lists as SNAP publishes them: FROM TO [WEIGHT], with any 64-bit numbers for vertices. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "input.h"
#include "text.h"

#define FIRST_CAPACITY 1024

struct row {
	uint64_t from, to;
	uint32_t weight;
};

struct reader {
	struct text *text;
	struct row *rows;
	size_t nr_rows, capacity;
	size_t nr_columns; /* as on the first row */
	uint64_t first_line;
	bool unweighted;
};

/* Such as "source,target". With a number in it, it would be an edge that was mistyped. */
static bool is_heading(const struct text *text)
{
	for (size_t i = 0; i < text->nr_fields && i < MAX_FIELDS; i++) {
		if (!isalpha((unsigned char)text->fields[i][0]))
			return false;
	}
	return true;
}

/* Columns go by their places, so a heading must not say otherwise. */
static void skip_heading(struct text *text)
{
	static const char *const not_first[] = { "to", "target", "dst", "dest", "weight" };
	bool misplaced = text->nr_fields > 1 && has_prefix(text->fields[1], "weight");

	for (size_t i = 0; i < ARRAY_SIZE(not_first) && text->nr_fields > 1; i++)
		misplaced |= has_prefix(text->fields[0], not_first[i]);
	if (misplaced)
		refuse(text, "the columns are out of order; put them as 'FROM TO [WEIGHT]'");
	if (!next_line(text))
		refuse(text, "the file ends with no edges in it; write 'FROM TO', as numbers");
}

/* NetworkX ends an edge that has no attributes with {}. */
static size_t count_columns(const struct text *text)
{
	return text->nr_fields == 3 && !strcmp(text->fields[2], "{}") ? 2 : text->nr_fields;
}

static void check_columns(const struct reader *reader)
{
	const struct text *text = reader->text;
	size_t count = count_columns(text);

	if (count < 2)
		refuse(text, "'%.40s' is not an edge; write 'FROM TO', or start a comment with '#'",
		       text->fields[0]);
	if (reader->unweighted)
		return;
	if (count > 3)
		refuse(text, "the line has %zu columns; write 'FROM TO [WEIGHT]', %s", count,
		       "or pass --unweighted to use the first two");
	if (count != reader->nr_columns)
		refuse(text, "this edge has %s weight, unlike that on line %" PRIu64 "; %s",
		       count == 3 ? "a" : "no", reader->first_line,
		       "give all edges one, or pass --unweighted");
}

static void grow(struct reader *reader)
{
	const char *why = why_too_large(0, reader->nr_rows + 1);

	if (why)
		refuse(reader->text, "%s; use a smaller graph", why);
	reader->capacity += reader->capacity / 4 + FIRST_CAPACITY;
	if (reader->capacity > MAX_EDGES)
		reader->capacity = MAX_EDGES;
	reader->rows = reallocarray(reader->rows, reader->capacity, sizeof(*reader->rows));
	if (!reader->rows)
		refuse(reader->text, "no memory for more edges; use a smaller graph");
}

static void read_row(struct reader *reader)
{
	const struct text *text = reader->text;
	struct row *row;

	check_columns(reader);
	if (reader->nr_rows == reader->capacity)
		grow(reader);
	row = &reader->rows[reader->nr_rows++];
	row->from = number_in(text, 0, "vertex");
	row->to = number_in(text, 1, "vertex");
	row->weight = reader->nr_columns == 3 && !reader->unweighted ? weight_in(text, 2) : 1;
}

static int compare_ids(const void *left, const void *right)
{
	const uint64_t *a = left, *b = right;

	return (*a > *b) - (*a < *b);
}

static void collect_ids(const struct reader *reader, struct input *input)
{
	uint64_t *ids = new_array(uint64_t, 2 * reader->nr_rows);
	size_t count = 1;
	const char *why;

	for (size_t i = 0; i < reader->nr_rows; i++) {
		ids[2 * i] = reader->rows[i].from;
		ids[2 * i + 1] = reader->rows[i].to;
	}
	qsort(ids, 2 * reader->nr_rows, sizeof(*ids), compare_ids);
	for (size_t i = 1; i < 2 * reader->nr_rows; i++) {
		if (ids[i] != ids[count - 1])
			ids[count++] = ids[i];
	}
	why = why_too_large(count, reader->nr_rows);
	if (why)
		refuse(reader->text, "%s; use a smaller graph", why);
	input->ids = ids;
	input->list.nr_vertices = count;
}

static void renumber(const struct reader *reader, struct input *input)
{
	struct edge_list *list = &input->list;

	list->edges = new_array(struct edge, reader->nr_rows);
	for (; list->nr_edges < reader->nr_rows; list->nr_edges++) {
		const struct row *row = &reader->rows[list->nr_edges];

		list->edges[list->nr_edges] = (struct edge){ vertex_with_id(input, row->from),
							     vertex_with_id(input, row->to),
							     row->weight };
	}
}

void read_snap(struct text *text, struct input *input, bool unweighted)
{
	struct reader reader = { .text = text, .unweighted = unweighted };

	if (is_heading(text))
		skip_heading(text);
	reader.nr_columns = count_columns(text);
	reader.first_line = text->line_number;
	do {
		read_row(&reader);
	} while (next_line(text));

	input->list.directed = !text->says_undirected;
	collect_ids(&reader, input);
	renumber(&reader, input);
	free(reader.rows);
}

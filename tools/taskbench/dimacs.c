// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The formats of the DIMACS challenges. Vertices are numbered from 1.
 *
 *	p sp VERTICES ARCS	p max VERTICES ARCS	p edge VERTICES EDGES
 *	a FROM TO LENGTH	n SOURCE s		e FROM TO
 *				n SINK t
 *				a FROM TO CAPACITY
 */
#include <strings.h>

#include "input.h"
#include "text.h"

static const struct problem {
	const char *name, *edge_letter;
	bool directed, has_terminals;
} problems[] = {
	{ "sp", "a", true, false },	{ "max", "a", true, true },   { "edge", "e", false, false },
	{ "edges", "e", false, false }, { "col", "e", false, false },
};

struct reader {
	struct text *text;
	struct edge_list *list;
	const struct problem *problem;
	uint64_t problem_line;
	uint32_t promised_edges;
	bool unweighted;
};

static bool field_is(const struct text *text, size_t field, const char *word)
{
	return field < text->nr_fields && !strcasecmp(text->fields[field], word);
}

bool looks_like_dimacs(const struct text *text)
{
	if (text->nr_fields < 2 || field_is(text, 0, "p"))
		return field_is(text, 0, "p");
	/* With a number after it, the letter is not the heading of a column. */
	return (field_is(text, 0, "a") || field_is(text, 0, "e") || field_is(text, 0, "n")) &&
	       text->fields[1][0] >= '0' && text->fields[1][0] <= '9';
}

static const struct problem *problem_in(const struct text *text)
{
	if (!field_is(text, 0, "p") || text->nr_fields != 4)
		refuse(text, "a DIMACS file starts with its problem; %s",
		       "put 'p sp|max|edge VERTICES EDGES' here");
	for (size_t i = 0; i < ARRAY_SIZE(problems); i++) {
		if (field_is(text, 1, problems[i].name))
			return &problems[i];
	}
	refuse(text, "the problem is '%.40s'; give a file for sp, max or edge", text->fields[1]);
}

static void read_problem(struct reader *reader)
{
	const struct text *text = reader->text;
	const struct problem *problem = problem_in(text);
	uint64_t nr_vertices = number_in(text, 2, "count of vertices");
	uint64_t nr_edges = number_in(text, 3, "count of edges");
	const char *why = why_too_large(nr_vertices, nr_edges);

	if (why)
		refuse(text, "%s; use a smaller graph", why);
	if (!nr_vertices)
		refuse(text, "the graph has no vertices; give it at least one");
	reader->problem = problem;
	reader->problem_line = text->line_number;
	reader->promised_edges = nr_edges;
	*reader->list = (struct edge_list){ .nr_vertices = nr_vertices,
					    .edges = new_array(struct edge, nr_edges),
					    .directed = problem->directed,
					    .source = problem->has_terminals ? NO_VERTEX : 0,
					    .sink = NO_VERTEX };
}

static uint32_t vertex_in(const struct reader *reader, size_t field)
{
	uint64_t id = number_in(reader->text, field, "vertex");

	if (!id || id > reader->list->nr_vertices)
		refuse(reader->text,
		       "vertex %" PRIu64
		       " is not from 1 to %u; renumber it, or correct line %" PRIu64,
		       id, reader->list->nr_vertices, reader->problem_line);
	return id - 1;
}

static void read_edge(struct reader *reader)
{
	const struct text *text = reader->text;
	struct edge_list *list = reader->list;
	bool needs_weight = list->directed && !reader->unweighted;
	struct edge *edge = &list->edges[list->nr_edges];

	if (text->nr_fields < 3U + needs_weight || text->nr_fields > 4)
		refuse(text, "the edge has %zu values; write '%s'", text->nr_fields - 1,
		       list->directed ? "a FROM TO WEIGHT" : "e FROM TO");
	if (list->nr_edges++ == reader->promised_edges)
		refuse(text,
		       "more edges than the %u that line %" PRIu64 " gives; correct that count",
		       reader->promised_edges, reader->problem_line);
	edge->from = vertex_in(reader, 1);
	edge->to = vertex_in(reader, 2);
	edge->weight = text->nr_fields == 4 && !reader->unweighted ? weight_in(text, 3) : 1;
}

static void read_terminal(struct reader *reader)
{
	const struct text *text = reader->text;
	struct edge_list *list = reader->list;
	bool is_source = field_is(text, 2, "s");
	uint32_t *terminal = is_source ? &list->source : &list->sink;

	if (text->nr_fields != 3 || (!is_source && !field_is(text, 2, "t")))
		refuse(text, "this is neither source nor sink; write 'n VERTEX s' or 'n VERTEX t'");
	if (*terminal != NO_VERTEX)
		refuse(text, "a second %s; keep one", is_source ? "source" : "sink");
	*terminal = vertex_in(reader, 1);
	if (list->source == list->sink)
		refuse(text, "the source is also the sink; change one of them");
}

static void read_item(struct reader *reader)
{
	const struct text *text = reader->text;
	const struct problem *problem = reader->problem;

	if (field_is(text, 0, problem->edge_letter))
		read_edge(reader);
	else if (field_is(text, 0, "n") && problem->has_terminals)
		read_terminal(reader);
	else if (field_is(text, 0, "p"))
		refuse(text, "a second problem; give each graph a file of its own");
	/* In the edge format, n gives a vertex a weight, which no benchmark uses. */
	else if (!field_is(text, 0, "n") || problem->directed)
		refuse(text,
		       "'%.40s' starts no line of a 'p %s' file; %s '%s', and a comment with 'c'",
		       text->fields[0], problem->name, "start an edge with", problem->edge_letter);
}

static void check_complete(const struct reader *reader)
{
	const struct edge_list *list = reader->list;

	if (list->nr_edges < reader->promised_edges)
		refuse(reader->text,
		       "the file ends after %u of the %u edges that line %" PRIu64
		       " gives; get the whole file, or correct that count",
		       list->nr_edges, reader->promised_edges, reader->problem_line);
	if (reader->problem->has_terminals && list->source == NO_VERTEX)
		refuse(reader->text, "the file ends with no source; add 'n VERTEX s'");
	if (reader->problem->has_terminals && list->sink == NO_VERTEX)
		refuse(reader->text, "the file ends with no sink; add 'n VERTEX t'");
}

void read_dimacs(struct text *text, struct input *input, bool unweighted)
{
	struct reader reader = { .text = text, .list = &input->list, .unweighted = unweighted };

	input->first_id = 1;
	read_problem(&reader);
	while (next_line(text))
		read_item(&reader);
	check_complete(&reader);
}

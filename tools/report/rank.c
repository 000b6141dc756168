// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Groups a profile into lines, variables and sites, and puts the dearest first. */
#include "report.h"

struct merged_site {
	struct place place;
	struct site site;
};

static void verdict_add(struct verdict *verdict, const struct pair *pair)
{
	const struct cost *kinds = verdict->by_sharing;
	enum htmemu_sharing kind = pair->clash.sharing;

	cost_add(&verdict->cost, &pair->cost);
	cost_add(&verdict->by_sharing[kind], &pair->cost);
	if (kind && (!verdict->sharing || cost_compare(&kinds[kind], &kinds[verdict->sharing]) < 0))
		verdict->sharing = kind;
}

static int compare_lines(const struct clash *a, const struct clash *b)
{
	return COMPARE(a->process, b->process) ?: COMPARE(a->address, b->address);
}

static int by_line(const void *left, const void *right)
{
	const struct pair *a = left, *b = right;

	return compare_lines(&a->clash, &b->clash) ?: cost_compare(&a->cost, &b->cost);
}

static int by_line_cost(const void *left, const void *right)
{
	const struct hot_line *a = left, *b = right;

	return cost_compare(&a->verdict.cost, &b->verdict.cost) ?: COMPARE(a->pairs, b->pairs);
}

static void rank_lines(struct report *report)
{
	struct array *pairs = &report->profile.pairs.array;
	struct hot_line *line = NULL;

	report->lines = ARRAY_OF(struct hot_line);
	array_sort(pairs, by_line);
	for (size_t i = 0; i < pairs->count; i++) {
		const struct pair *pair = array_at(pairs, i);

		if (!line || compare_lines(&line->pairs->clash, &pair->clash)) {
			line = array_add(&report->lines);
			line->pairs = pair;
		}
		line->nr_pairs++;
		verdict_add(&line->verdict, pair);
	}
	array_sort(&report->lines, by_line_cost);
}

static struct variable requested_variable(struct report *report, const struct clash *clash)
{
	uint8_t offset = clash->offset[REQUESTER] == NO_OFFSET ? 0 : clash->offset[REQUESTER];

	return symbols_variable(&report->symbols, clash->process, clash->address + offset,
				clash->block, clash->block_ip);
}

struct variable line_variable(struct report *report, const struct hot_line *line)
{
	return requested_variable(report, &line->pairs->clash);
}

/*
 * An event names only the requester's heap block, and not its size. The other party's byte is
 * surely in a block only if some request was for a byte of it at least as far in.
 */
static const struct clash *block_holding(const struct hot_line *line, const struct clash *clash)
{
	uint8_t offset = clash->offset[OTHER];

	if (offset == clash->offset[REQUESTER])
		return clash;
	for (size_t i = 0; i < line->nr_pairs; i++) {
		const struct clash *request = &line->pairs[i].clash;

		if (request->block && request->block <= clash->address + offset &&
		    request->offset[REQUESTER] != NO_OFFSET && offset <= request->offset[REQUESTER])
			return request;
	}
	return NULL;
}

bool party_variable(struct report *report, const struct hot_line *line, const struct pair *pair,
		    enum role role, struct variable *variable)
{
	const struct clash *clash = &pair->clash, *heap;

	if (role == REQUESTER) {
		*variable = requested_variable(report, clash);
		return true;
	}
	if (clash->offset[OTHER] == NO_OFFSET)
		return false;
	heap = block_holding(line, clash);
	*variable = symbols_variable(&report->symbols, clash->process,
				     clash->address + clash->offset[OTHER], heap ? heap->block : 0,
				     heap ? heap->block_ip : 0);
	return true;
}

const char *span_variable(struct report *report, const struct span *span)
{
	struct variable variable;

	if (!span->address)
		return NULL;
	variable = symbols_variable(&report->symbols, span->process, span->address, span->block,
				    span->block_ip);
	return variable_text(&variable);
}

static int by_variable_cost(const void *left, const void *right)
{
	const struct hot_variable *a = left, *b = right;

	return cost_compare(&a->verdict.cost, &b->verdict.cost) ?:
		       COMPARE(a->origin.address, b->origin.address);
}

static void add_to_variables(struct report *report, struct table *variables,
			     const struct hot_line *line)
{
	for (size_t i = 0; i < line->nr_pairs; i++) {
		struct variable variable = requested_variable(report, &line->pairs[i].clash);
		struct hot_variable *hot = table_get(variables, &variable.origin);

		hot->variable = variable;
		hot->lines += hot->last_line != line;
		hot->last_line = line;
		verdict_add(&hot->verdict, &line->pairs[i]);
	}
}

static void rank_variables(struct report *report)
{
	struct table variables = TABLE_OF(struct hot_variable, origin);

	for (size_t i = 0; i < report->lines.count; i++)
		add_to_variables(report, &variables, array_at(&report->lines, i));
	report->variables = variables.array;
	variables.array.items = NULL;
	table_free(&variables);
	array_sort(&report->variables, by_variable_cost);
}

static void merge_site(struct site *sum, const struct site *part)
{
	sum->max_depth = MAX(sum->max_depth, part->max_depth);
	sum->commits += part->commits;
	sum->aborts += part->aborts;
	sum->wasted += part->wasted;
	for (int cause = 0; cause < NR_ABORT_CAUSES; cause++)
		sum->causes[cause] += part->causes[cause];
	for (int cause = 0; cause < NR_IRREVOCABLE_CAUSES; cause++)
		sum->irrevocable[cause] += part->irrevocable[cause];
	for (int set = HTMEMU_READ; set <= HTMEMU_WRITE; set++) {
		sum->sets[set].sum += part->sets[set].sum;
		sum->sets[set].max = MAX(sum->sets[set].max, part->sets[set].max);
	}
}

static int by_site_cost(const void *left, const void *right)
{
	const struct site *a = left, *b = right;

	if (a->wasted != b->wasted || a->aborts != b->aborts)
		return COMPARE(b->wasted, a->wasted) ?: COMPARE(b->aborts, a->aborts);
	return COMPARE(b->commits, a->commits) ?: COMPARE(a->ip, b->ip);
}

/* Processes that run the same code share a row, which keeps the first one's addresses. */
static void rank_sites(struct report *report)
{
	const struct array *sites = &report->profile.sites.array;
	struct table merged = TABLE_OF(struct merged_site, place);

	for (size_t i = 0; i < sites->count; i++) {
		const struct site *site = array_at(sites, i);
		struct place place = symbols_place(&report->symbols, site->process, site->ip);
		struct merged_site *known = table_find(&merged, &place);

		if (known)
			merge_site(&known->site, site);
		else
			((struct merged_site *)table_get(&merged, &place))->site = *site;
	}
	report->sites = ARRAY_OF(struct site);
	for (size_t i = 0; i < merged.array.count; i++)
		*(struct site *)array_add(&report->sites) =
			((struct merged_site *)array_at(&merged.array, i))->site;
	table_free(&merged);
	array_sort(&report->sites, by_site_cost);
}

static int by_stop_count(const void *left, const void *right)
{
	const struct stop *a = left, *b = right;

	return COMPARE(b->aborts, a->aborts) ?: COMPARE(a->site, b->site) ?: COMPARE(a->ip, b->ip);
}

void report_rank(struct report *report)
{
	report->stops = report->profile.stops.array;
	array_sort(&report->stops, by_stop_count);
	rank_lines(report);
	rank_variables(report);
	rank_sites(report);
}

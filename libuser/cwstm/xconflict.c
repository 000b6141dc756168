// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * XConflict, Figure 10. The only stores here shorten paths: they point a vertex at an ancestor that
 * it already reached, so any number of threads may make them at once.
 */
#include "tree.h"

/* Section 7. */
static struct vertex *trace_of(struct vertex *vertex)
{
	struct vertex *bag = core_load(&vertex->bag);

	while (status_of(bag) == MERGED) {
		struct vertex *outer = core_load(&bag->bag);

		if (status_of(outer) == MERGED)
			core_store(&bag->bag, core_load(&outer->bag));
		bag = outer;
	}
	/* One that has been merged since is still in the same trace. */
	return status_of(bag) >= ACTIVE_HEAD ? bag : core_load(&bag->lane->lowest);
}

/* Section 9: the highest completed ancestor of a completed trace. */
static struct vertex *supertrace_of(struct vertex *trace)
{
	struct vertex *highest = core_load(&trace->supertrace);

	while (status_of(highest->parent_trace) == COMPLETED_HEAD) {
		struct vertex *above = core_load(&highest->parent_trace->supertrace);

		core_store(&highest->supertrace, above);
		highest = above;
	}
	if (highest != core_load(&trace->supertrace))
		core_store(&trace->supertrace, highest);
	return highest;
}

/* Section 10, between traces. */
static bool trace_is_ancestor(const struct vertex *ancestor, const struct vertex *trace)
{
	while (trace->trace_depth > ancestor->trace_depth)
		trace = trace->jump->trace_depth >= ancestor->trace_depth ? trace->jump :
									    trace->parent_trace;
	return trace == ancestor;
}

/* Section 10, within a lane. An active transaction has no finish time yet. */
static bool is_local_ancestor(const struct vertex *active, const struct vertex *vertex)
{
	return active->discovered <= vertex->discovered;
}

static enum relation held_in(const struct vertex *trace, const struct lane *lane)
{
	return trace_is_ancestor(trace, core_load(&lane->lowest)) ? RELATION_AT_ANCESTOR :
								    RELATION_CONFLICT;
}

/* Lines 5 to 17. */
static enum relation relate(struct vertex *x, const struct lane *lane)
{
	struct vertex *trace = trace_of(x);
	const struct vertex *highest;

	if (status_of(trace) == COMPLETED_HEAD) {
		x = supertrace_of(trace)->xparent;
		trace = trace_of(x);
	}
	highest = core_load(&trace->nextx->child);
	if (highest && is_local_ancestor(highest, x))
		return held_in(trace, lane);
	return trace->xparent ? held_in(trace_of(trace->xparent), lane) : RELATION_AT_ROOT;
}

enum relation xconflict(struct vertex *vertex, const struct lane *lane)
{
	const struct lane *base = core_load(&vertex->lane)->base;

	for (unsigned int round = 0; status_of(vertex) != ABORTED; wait_once(&round)) {
		uint32_t version = core_load(&base->version);
		enum relation relation = version % 2 ? RELATION_CONFLICT : relate(vertex, lane);

		/* An abort may have come first, and made it look committed. */
		if (version % 2 == 0 && core_load(&base->version) == version)
			return status_of(vertex) == ABORTED ? RELATION_ABORTED : relation;
	}
	return RELATION_ABORTED;
}

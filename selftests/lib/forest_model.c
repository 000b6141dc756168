// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Section 3 of the Fractal paper as a serial interpreter. It runs a domain's waiting tasks one at
 * a time, least timestamp first, and each one's subdomain straight after it. A run is allowed if
 * the interpreter can reproduce all that it saw.
 *
 * Tickets only steer the choice between equal timestamps, so a wrong ticket cannot excuse a wrong
 * run. Where the order is total they are not looked at, and this is the serial run.
 */
#include <inttypes.h>
#include <stdio.h>

#include "forest.h"

enum stage {
	UNBORN,
	WAITING,
	DONE,
};

struct model {
	const struct forest *forest;
	const struct plan *first, *end;
	const struct outcome *outcomes;
	uint64_t cells[FOREST_CELLS];
	enum stage stages[FOREST_TASKS];
	uint64_t digests[FOREST_TASKS];
};

#define violation(format, ...) (fprintf(stderr, "# violation: " format "\n", __VA_ARGS__), false)

static bool is_in_unit(const struct plan *plan, const struct plan *head)
{
	while (plan && plan != head)
		plan = plan->creator;
	return plan;
}

static bool conflict(const struct plan *a, const struct plan *b)
{
	for (int i = 0; i < a->nr_accesses; i++) {
		for (int j = 0; j < b->nr_accesses; j++) {
			if (a->accesses[i].cell == b->accesses[j].cell &&
			    (a->accesses[i].write || b->accesses[j].write))
				return true;
		}
	}
	return false;
}

/* True if a task that is still to come got to a cell before one in @head's unit did. */
static bool is_premature(const struct model *model, const struct plan *head)
{
	for (const struct plan *inner = model->first; inner < model->end; inner++) {
		const struct outcome *outcome = &model->outcomes[inner->id];

		if (!outcome->runs || !is_in_unit(inner, head))
			continue;
		for (const struct plan *other = model->first; other < model->end; other++) {
			if (model->stages[other->id] != DONE && model->outcomes[other->id].runs &&
			    model->outcomes[other->id].ticket < outcome->ticket &&
			    conflict(inner, other) && !is_in_unit(other, head))
				return true;
		}
	}
	return false;
}

static const struct plan *choose(const struct model *model, const struct plan *creator)
{
	bool ordered = (creator ? creator->order : model->forest->order) != HTM_UNORDERED;
	const struct plan *least = NULL;

	for (const struct plan *plan = model->first; plan < model->end; plan++) {
		if (plan->creator == creator && model->stages[plan->id] == WAITING &&
		    (!least || (ordered && plan->timestamp < least->timestamp)))
			least = plan;
	}
	if (!least || model->forest->total)
		return least;
	for (const struct plan *plan = model->first; plan < model->end; plan++) {
		if (plan->creator == creator && model->stages[plan->id] == WAITING &&
		    (!ordered || plan->timestamp == least->timestamp) && !is_premature(model, plan))
			return plan;
	}
	return least;
}

static bool run_task(struct model *model, const struct plan *plan)
{
	const struct outcome *outcome = &model->outcomes[plan->id];
	uint64_t digest = plan->by_value && plan->parent ? model->digests[plan->parent->id] : 0;

	if (outcome->runs != 1)
		return violation("task %d ran %ld times", plan->id, outcome->runs);
	if (outcome->timestamp != plan->timestamp)
		return violation("task %d was given the wrong timestamp", plan->id);
	if (plan->parent && outcome->ticket < model->outcomes[plan->parent->id].ticket)
		return violation("task %d ran before its parent", plan->id);

	digest = digest_with(digest, plan->id);
	for (int i = 0; i < plan->nr_accesses; i++) {
		uint64_t *cell = &model->cells[plan->accesses[i].cell];

		if (plan->accesses[i].write)
			*cell = digest;
		else if (outcome->seen[i] != *cell)
			return violation("task %d read %" PRIx64 " from cell %d, not %" PRIx64,
					 plan->id, outcome->seen[i], plan->accesses[i].cell, *cell);
		digest = digest_with(digest, *cell);
	}
	if (outcome->digest != digest)
		return violation("task %d was given the wrong argument", plan->id);

	model->digests[plan->id] = digest;
	model->stages[plan->id] = DONE;
	for (const struct plan *child = plan->children; child; child = child->sibling)
		model->stages[child->id] = is_wanted(child, digest) ? WAITING : UNBORN;
	return true;
}

static bool run_domain(struct model *model, const struct plan *creator)
{
	for (const struct plan *plan; (plan = choose(model, creator));) {
		if (!run_task(model, plan) || (plan->has_subdomain && !run_domain(model, plan)))
			return false;
	}
	return true;
}

bool forest_check(const struct forest *forest, const struct outcome outcomes[FOREST_TASKS],
		  const uint64_t cells[FOREST_CELLS])
{
	struct model model = {
		.forest = forest,
		.first = forest->plans,
		.end = forest->plans + FOREST_TASKS,
		.outcomes = outcomes,
	};

	for (const struct plan *root = forest->roots; root; root = root->sibling)
		model.stages[root->id] = WAITING;
	if (!run_domain(&model, NULL))
		return false;
	for (int id = 0; id < FOREST_TASKS; id++) {
		if (model.stages[id] != DONE && outcomes[id].runs)
			return violation("task %d ran, but nothing enqueued it", id);
	}
	for (int cell = 0; cell < FOREST_CELLS; cell++) {
		if (cells[cell] != model.cells[cell])
			return violation("cell %d ended as %" PRIx64 ", not %" PRIx64, cell,
					 cells[cell], model.cells[cell]);
	}
	return true;
}

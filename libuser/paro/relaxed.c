// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The rules of relaxed ordering (section 3.3), and its two optimisations (4.2). */
#include "paro.h"

/* The paper's 1,000 instructions. Its cores run one in each cycle. */
#define SMALL_CYCLES 1000

static bool is_small(uint32_t tid)
{
	uint64_t mean = mean_length(&nodes[tid]);

	return options.bypass && mean && mean < SMALL_CYCLES;
}

static const struct txn *top_level(const struct request *request)
{
	return request->contest.thread->txn->owner;
}

static bool is_crowded(const struct request *request)
{
	/* One that has read the line is among those on it already. */
	if (is_write(request) && machine_has_read(request->tid, request->contest.line))
		return false;
	return options.line_limit && request->nr_rivals >= options.line_limit;
}

/*
 * Forwarded data may be torn or change, so only a transaction that is sandboxed can take it. One
 * that has faulted has to find out whether it does so on sound data.
 */
static bool can_take_forwarded(const struct request *request)
{
	const struct txn *txn = top_level(request);

	return !request->in_place && txn->scope.mode == MODE_TRANSLATED && !txn->attempt.signals;
}

/* One that has been aborted goes last, so that it does not close the same cycle again. */
static bool will_end_first(const struct request *request, const struct rival *rival)
{
	const struct node *node = &nodes[request->tid];

	return !top_level(request)->attempt.failures && mean_length(node) &&
	       residual_work(node) < residual_work(&nodes[rival->tid]);
}

static enum verdict stall_for(const struct request *request, const struct rival *rival,
			      unsigned int counter)
{
	if (!rival->wrote && request->contest.round >= READER_PATIENCE)
		return VERDICT_ABORT_RIVAL;
	if (!request->contest.nacked && counter != COUNT_NACKS)
		count(&request->contest.thread->cpu, counter);
	return VERDICT_STALL;
}

static enum verdict judge(const struct request *request, const struct rival *rival)
{
	/* It has already seen the line without this store. */
	bool rival_goes_first = is_write(request) && rival->read;

	if (precedes(request->tid, rival->tid))
		return rival_goes_first || rival->wrote_in_place ? VERDICT_CYCLE_ABORTS_RIVAL :
								   VERDICT_GO_BEFORE;
	if (rival->wrote_in_place || (request->in_place && is_write(request)))
		return stall_for(request, rival, COUNT_NACKS);
	if (is_small(request->tid) || is_small(rival->tid))
		return stall_for(request, rival, COUNT_BYPASSED);
	if (is_crowded(request))
		return stall_for(request, rival, COUNT_CROWDED);

	if (!rival_goes_first && !precedes(rival->tid, request->tid) &&
	    will_end_first(request, rival))
		return VERDICT_GO_BEFORE;
	if (!is_write(request) && !can_take_forwarded(request))
		return stall_for(request, rival, COUNT_NACKS);
	return VERDICT_GO_AFTER;
}

static const struct rules relaxed_order = { .judge = judge, .needs_lengths = true };

const struct policy paro_policy = POLICY_WITH(&relaxed_order);

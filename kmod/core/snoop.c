// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * How a TMB answers a request: Figure 2 of the paper.
 *
 * One rule is added. A victim that has stores to undo keeps its signatures on, and the requester is
 * told to wait for it. Otherwise the undoing could land in memory that the requester has since
 * privatized or freed.
 *
 * An ordered TMB is nacked by every holder. Its owner finds them all with a probe, and decides.
 */
#include "signature.h"

/* Rounds that merges and state changes may spoil before the requester is told to ask again. */
#define MAX_ROUNDS 8

struct request {
	const struct core *core;
	__u64 line;
	__u32 tid;
	enum htmemu_access access;
	enum htmemu_abort cause;
	bool nackable;
	bool ordered;
};

enum reaction {
	IGNORE,
	NACK,
	YIELD
};

static bool is_family(const struct request *request, __u32 tid)
{
	return tid == request->tid || (request->tid != HTMEMU_OUTSIDER &&
				       (tid_in(core_tmb(request->core, tid)->fv, request->tid) ||
					tid_in(core_tmb(request->core, request->tid)->fv, tid)));
}

/* @state was read before the signatures, so an abort based on it cannot hit a later transaction. */
static enum reaction react(const struct request *request, __u32 tid, __u64 state)
{
	bool exclusive = request->access == HTMEMU_WRITE;
	__u64 nacks;

	if (state & HTMEMU_WSIG_ON &&
	    sig_contains(sig_of(request->core, tid, HTMEMU_WRITE), request->line))
		nacks = exclusive ? HTMEMU_WSIG_NACKS_WRITES : HTMEMU_WSIG_NACKS_READS;
	else if (exclusive && state & HTMEMU_RSIG_ON &&
		 sig_contains(sig_of(request->core, tid, HTMEMU_READ), request->line))
		nacks = HTMEMU_RSIG_NACKS_WRITES;
	else
		return IGNORE;

	if (is_family(request, tid))
		return IGNORE;
	if (request->ordered)
		return NACK;
	if (state & HTMEMU_ABT || !(state & nacks))
		return YIELD;
	return request->nackable ? NACK : IGNORE;
}

static __u32 respond(enum htmemu_verdict verdict, __u32 tid)
{
	return tid << 8 | verdict;
}

/* One look at every TMB. Victims are aborted only if @doom, which follows a look with no nack. */
static __u32 scan(const struct request *request, bool doom)
{
	const struct core *core = request->core;
	__u32 tid, response = HTMEMU_ACK;

	for (__u32 word = 0; word < core_nr_words(core); word++) {
		for_each_tid(tid, word, core_load(&core->state->used[word])) {
			const struct htmemu_tmb *tmb = core_tmb(core, tid);
			__u64 state = core_load(&tmb->state);
			enum reaction reaction = react(request, tid, state);

			if (core_interrupted())
				return respond(HTMEMU_WAIT, HTMEMU_ROOT);
			if (reaction == NACK)
				return respond(HTMEMU_NACK, tid);
			if (reaction == IGNORE || !doom)
				continue;
			/* A victim that stores after the swap sees the abort first. */
			if (!core_doom(core, tid, state, request->tid, request->cause) ||
			    (request->nackable && tmb_may_have_stores(tmb)))
				response = respond(HTMEMU_WAIT, tid);
		}
	}
	return response;
}

__u32 core_snoop(const struct core *core, __u32 tid, __u64 address, enum htmemu_access access)
{
	__u64 state = tid == HTMEMU_OUTSIDER ? HTMEMU_NACKABLE | HTMEMU_PLAIN :
					       core_load(&core_tmb(core, tid)->state);
	const struct request request = {
		.core = core,
		.line = line_of(address),
		.tid = tid,
		.access = access,
		.cause = state & HTMEMU_PLAIN ? HTMEMU_ABORT_PLAIN : HTMEMU_ABORT_CONFLICT,
		.nackable = state & HTMEMU_NACKABLE,
		.ordered = state & HTMEMU_ORDERED,
	};

	if (tid == HTMEMU_ROOT)
		return HTMEMU_ACK;

	/* A line that moves from a child to its parent could slip behind the scan. */
	for (__u32 round = 0; round < MAX_ROUNDS; round++) {
		__u64 merges = core_load(&core->state->merges);
		__u32 response = scan(&request, false);

		if (response == HTMEMU_ACK)
			response = scan(&request, true);
		if (response != HTMEMU_ACK || core_load(&core->state->merges) == merges)
			return response;
	}
	return respond(HTMEMU_WAIT, HTMEMU_ROOT);
}

__u64 core_probe(const struct core *core, __u32 tid, __u64 address, enum htmemu_access access,
		 __u32 word)
{
	const struct request request = { .core = core,
					 .line = line_of(address),
					 .tid = tid,
					 .access = access,
					 .ordered = true };
	__u64 holders = 0;
	__u32 other;

	word = core_index(word, HTMEMU_FV_WORDS);
	for_each_tid(other, word, core_load(&core->state->used[word])) {
		if (react(&request, other, core_load(&core_tmb(core, other)->state)) != IGNORE)
			holders |= 1ULL << (other % 64);
	}
	return holders;
}

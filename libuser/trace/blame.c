// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Who else used a line, where, and which bytes of it. Other threads' notes are read as they change,
 * so what is found counts only if the other party is still the same transaction afterwards.
 */
#include "trace.h"

/* Parties that one request looks into before it is made. Others are looked into afterwards. */
#define MAX_SUSPECTS 8

struct party parties[HTMEMU_NR_TIDS];
struct tracer *tracers[HTMEMU_NR_CPUS];

struct search {
	struct htmemu_event *event;
	uint64_t top; /* any transaction under it will do, if the party has had children */
	uint64_t own;
	bool incomplete;
};

static size_t size_of(struct note note)
{
	return (note.what & ~NOTE_WRITE) >> NOTE_SIZE_SHIFT;
}

static uint64_t bytes_in_line(struct note note, uintptr_t line)
{
	uintptr_t start = note.address > line ? note.address : line;
	uintptr_t end = note.address + size_of(note);

	if (end > line + LINE_SIZE)
		end = line + LINE_SIZE;
	return start < end ? ~0ULL >> (LINE_SIZE - (end - start)) << (start - line) : 0;
}

/* The first access that overlaps the requester's is the one to show; failing that, the first. */
static void consider(struct htmemu_event *event, struct note note)
{
	uint64_t bytes = bytes_in_line(note, event->address);

	if (!bytes || (event->access == HTMEMU_READ && !(note.what & NOTE_WRITE)))
		return;
	if (!event->other_bytes || (bytes & event->bytes && !(event->other_bytes & event->bytes)))
		event->other_ip = note.what & NOTE_IP_MASK;
	event->other_bytes |= bytes;
}

static void search_notes(struct search *search, const struct tracer *tracer)
{
	uint32_t end = core_load(&tracer->noted) / sizeof(struct note);
	uint32_t start = end > NR_NOTES ? end - NR_NOTES : 0;
	uint64_t other = search->event->other, top = core_load(&tracer->top);
	/* If the marker has been overwritten, the notes are most likely for the latest. */
	bool relevant = start && (top == other || top == search->top);

	search->incomplete |= relevant;
	for (uint32_t i = start; i < end; i++) {
		struct note note = tracer->notes[i % NR_NOTES];

		if (!size_of(note))
			relevant = note.address == other ||
				   (note.what == search->top && note.address != search->own);
		else if (relevant)
			consider(search->event, note);
	}
}

static enum htmemu_sharing classify(const struct search *search)
{
	const struct htmemu_event *event = search->event;

	if (event->bytes & event->other_bytes)
		return HTMEMU_SHARING_TRUE;
	if (search->incomplete || !event->bytes)
		return HTMEMU_SHARING_UNKNOWN;
	if (event->other_bytes)
		return HTMEMU_SHARING_FALSE;
	return options.filter.kind == HTMEMU_FILTER_BLOOM ? HTMEMU_SHARING_PHANTOM :
							    HTMEMU_SHARING_UNKNOWN;
}

struct suspect {
	uint32_t tid;
	uint64_t state;
	struct htmemu_event event;
};

static void investigate(const struct tracer *tracer, const struct htmemu_event *request,
			struct suspect *suspect, uint32_t tid)
{
	struct htmemu_event *event = &suspect->event;
	struct search search = { .event = event, .own = tracer->txn ? tracer->txn->owner : 0 };

	*suspect = (struct suspect){ .tid = tid, .state = state_of(tid), .event = *request };
	if (suspect->state & HTMEMU_PLAIN)
		return;
	event->other = core_load(&tmb_of(tid)->txn);
	event->other_thread = parties[tid].system_id;
	search.top = core_load(&tmb_of(tid)->nested) ? parties[tid].top : UINT64_MAX;
	for (unsigned int i = 0; i < HTMEMU_NR_CPUS && core_load(&tracers[i]); i++)
		search_notes(&search, tracers[i]);
	search.incomplete |= !event->other || has_ended(tid, suspect->state);
	event->sharing = classify(&search);
}

static struct htmemu_event describe(const struct tracer *tracer, const struct htmemu_insn *insn)
{
	struct note last = tracer->notes[(tracer->noted / sizeof(struct note) - 1) % NR_NOTES];
	struct htmemu_event event = {
		.address = insn->arg,
		.access = insn->op == HTMEMU_OP_FETCH_EXCLUSIVE ? HTMEMU_WRITE : HTMEMU_READ,
		.ip = size_of(last) ? last.what & NOTE_IP_MASK : 0,
		.bytes = bytes_in_line(last, insn->arg),
	};

	block_find(event.address + (event.bytes ? __builtin_ctzll(event.bytes) : 0), &event);
	return event;
}

static bool opposes(const struct htmemu_event *request, uint32_t requester, uint32_t tid)
{
	uint64_t line = line_of(request->address);

	if (tid_in(tmb_of(requester)->fv, tid) || tid_in(tmb_of(tid)->fv, requester) ||
	    state_of(tid) & HTMEMU_ABT)
		return false;
	return sig_contains(sig_of(&machine.core, tid, HTMEMU_WRITE), line) ||
	       (request->access == HTMEMU_WRITE &&
		sig_contains(sig_of(&machine.core, tid, HTMEMU_READ), line));
}

struct inquiry {
	struct tracer *tracer;
	uint32_t tid;
	struct htmemu_event request;
	unsigned int count;
	struct suspect suspects[MAX_SUSPECTS + 1];
};

static void find_suspects(struct inquiry *inquiry)
{
	const struct traced_txn *txn = inquiry->tracer->txn;
	uint32_t tid;

	for (uint32_t word = 0; word < core_nr_words(&machine.core); word++) {
		for_each_tid(tid, word, core_load(&machine.core.state->used[word])) {
			if (!opposes(&inquiry->request, inquiry->tid, tid))
				continue;
			if (inquiry->request.access == HTMEMU_WRITE)
				core_store(&parties[tid].culprit, txn ? txn->id : 0);
			if (inquiry->count < MAX_SUSPECTS)
				investigate(inquiry->tracer, &inquiry->request,
					    &inquiry->suspects[inquiry->count++], tid);
		}
	}
}

static struct htmemu_event *event_about(struct inquiry *inquiry, uint32_t tid)
{
	struct suspect *spare = &inquiry->suspects[MAX_SUSPECTS];

	for (unsigned int i = 0; i < inquiry->count; i++) {
		if (inquiry->suspects[i].tid == tid)
			return &inquiry->suspects[i].event;
	}
	investigate(inquiry->tracer, &inquiry->request, spare, tid);
	return &spare->event;
}

/* A requester asks again and again while it waits. */
static void report_nack(struct inquiry *inquiry, uint32_t holder)
{
	struct htmemu_event *event = event_about(inquiry, holder);
	struct tracer *tracer = inquiry->tracer;

	if (tracer->nacked_at == event->address && tracer->nacked_by == event->other)
		return;
	tracer->nacked_at = event->address;
	tracer->nacked_by = event->other;
	event->type = HTMEMU_EVENT_NACK;
	trace_emit(tracer, event);
}

static void report_conflict(struct inquiry *inquiry, uint32_t victim)
{
	struct htmemu_event *event = event_about(inquiry, victim);

	if (__atomic_exchange_n(&parties[victim].reported, event->other, __ATOMIC_RELAXED) ==
	    event->other)
		return;
	event->type = HTMEMU_EVENT_CONFLICT;
	trace_emit(inquiry->tracer, event);
}

static void report_victims(struct inquiry *inquiry)
{
	uint32_t tid;

	for (uint32_t word = 0; word < core_nr_words(&machine.core); word++) {
		for_each_tid(tid, word, core_load(&machine.core.state->used[word])) {
			uint64_t state = state_of(tid);

			if (state & HTMEMU_ABT && state_ctid(state) == inquiry->tid &&
			    (state_cause(state) == HTMEMU_ABORT_CONFLICT ||
			     state_cause(state) == HTMEMU_ABORT_PLAIN))
				report_conflict(inquiry, tid);
		}
	}
	/* A quick victim has moved on already. */
	for (unsigned int i = 0; i < inquiry->count; i++) {
		const struct suspect *suspect = &inquiry->suspects[i];

		if (core_load(&parties[suspect->tid].aborted) == suspect->event.other)
			report_conflict(inquiry, suspect->tid);
	}
}

uint32_t trace_fetch(struct cpu *cpu, struct htmemu_insn insn)
{
	struct inquiry inquiry;
	uint32_t response;

	inquiry.tracer = cpu->tracer;
	inquiry.tid = insn.tid;
	inquiry.request = describe(cpu->tracer, &insn);
	inquiry.count = 0;
	find_suspects(&inquiry);

	response = machine_do(cpu, insn);
	if (HTMEMU_VERDICT(response) == HTMEMU_NACK)
		report_nack(&inquiry, HTMEMU_RESPONDER(response));
	else if (inquiry.request.access == HTMEMU_WRITE)
		report_victims(&inquiry);
	return response;
}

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
	uint64_t top; /* the party's top-level transaction */
	uint64_t own;
	bool nested; /* the party has had children, so any transaction under @top will do */
	bool incomplete;
};

static uint64_t bytes_in_line(struct note note, uintptr_t line)
{
	uintptr_t start = note.address > line ? note.address : line;
	uintptr_t end = note.address + note_size(note);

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

/* True if all the notes that the thread still has are under @top. */
static bool has_overflowed(const struct tracer *tracer, uint32_t end, uint64_t top)
{
	return core_load(&tracer->top) == top &&
	       end - core_load(&tracer->top_start) > sizeof(tracer->notes);
}

/* From @start, or from the oldest note if that has been overwritten. */
static void search_notes(struct search *search, const struct tracer *tracer, uint32_t start)
{
	uint32_t end = core_load(&tracer->noted);
	uint64_t other = search->event->other;
	bool relevant = false;

	if (end - start > sizeof(tracer->notes)) {
		start = end - sizeof(tracer->notes);
		search->incomplete = true;
		relevant = has_overflowed(tracer, end, search->top);
	}
	for (uint32_t at = start; at != end; at += sizeof(struct note)) {
		struct note note = tracer->notes[at / sizeof(struct note) % NR_NOTES];

		if (!note_size(note))
			relevant = note.address == other ||
				   (search->nested && note.what == search->top &&
				    note.address != search->own);
		else if (relevant)
			consider(search->event, note);
	}
}

/* A worker may have turned to other transactions and back, so all that it has kept is searched. */
static void search_worker(struct search *search, const struct tracer *tracer)
{
	uint32_t end = core_load(&tracer->noted);
	uint32_t oldest = end > sizeof(tracer->notes) ? end - sizeof(tracer->notes) : 0;

	search_notes(search, tracer,
		     has_overflowed(tracer, end, search->top) ? core_load(&tracer->top_start) :
								oldest);
}

static void search_threads(struct search *search, uint32_t tid)
{
	const struct party party = parties[tid];

	if (!party.tracer)
		return;
	search->event->other_thread = party.tracer->system_id;
	search->top = party.top;
	search->nested = core_load(&tmb_of(tid)->nested);
	search_notes(search, party.tracer, party.start);
	if (!search->nested && !core_load(&tmb_of(tid)->shared))
		return;
	for (unsigned int i = 0; i < HTMEMU_NR_CPUS && core_load(&tracers[i]); i++) {
		if (tracers[i] != party.tracer)
			search_worker(search, tracers[i]);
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

/* Completes @event, a request, with what TMB @tid has done with the line. */
static struct htmemu_event investigate(const struct tracer *tracer, struct htmemu_event event,
				       uint32_t tid)
{
	struct search search = { .event = &event, .own = tracer->txn ? tracer->txn->owner : 0 };
	uint64_t state = state_of(tid);

	if (state & HTMEMU_PLAIN)
		return event;
	event.other = core_load(&tmb_of(tid)->txn);
	search_threads(&search, tid);
	search.incomplete |= !event.other || has_ended(tid, state);
	event.sharing = classify(&search);
	return event;
}

static struct htmemu_event describe(const struct tracer *tracer, uintptr_t line,
				    enum htmemu_access access)
{
	struct note last = trace_last_note(tracer);
	struct htmemu_event event = {
		.address = line,
		.access = access,
		.ip = note_size(last) ? last.what & NOTE_IP_MASK : 0,
		.bytes = bytes_in_line(last, line),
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

/* A requester asks again and again while it waits. */
static bool has_nacked(const struct tracer *tracer, uintptr_t line, uint32_t tid)
{
	return tracer->nacked_at == line && tracer->nacked_by == core_load(&tmb_of(tid)->txn);
}

static void report_nack(struct tracer *tracer, struct htmemu_event event)
{
	if (tracer->nacked_at == event.address && tracer->nacked_by == event.other)
		return;
	tracer->nacked_at = event.address;
	tracer->nacked_by = event.other;
	event.type = HTMEMU_EVENT_NACK;
	trace_emit(tracer, &event);
}

static void report_conflict(struct tracer *tracer, struct htmemu_event event, uint32_t victim)
{
	if (__atomic_exchange_n(&parties[victim].reported, event.other, __ATOMIC_RELAXED) ==
	    event.other)
		return;
	event.type = HTMEMU_EVENT_CONFLICT;
	trace_emit(tracer, &event);
}

struct inquiry {
	struct tracer *tracer;
	uint32_t tid;
	struct htmemu_event request;
	unsigned int count;
	struct suspect {
		uint32_t tid;
		struct htmemu_event event;
	} suspects[MAX_SUSPECTS];
};

static void add_suspect(struct inquiry *inquiry, uint32_t tid)
{
	const struct tracer *tracer = inquiry->tracer;

	if (inquiry->request.access == HTMEMU_WRITE)
		core_store(&parties[tid].culprit, tracer->txn ? tracer->txn->id : 0);
	if (inquiry->count < MAX_SUSPECTS && !has_nacked(tracer, inquiry->request.address, tid))
		inquiry->suspects[inquiry->count++] =
			(struct suspect){ tid, investigate(tracer, inquiry->request, tid) };
}

static void find_suspects(struct inquiry *inquiry)
{
	uint32_t tid;

	for (uint32_t word = 0; word < core_nr_words(&machine.core); word++) {
		for_each_tid(tid, word, core_load(&machine.core.state->used[word])) {
			if (opposes(&inquiry->request, inquiry->tid, tid))
				add_suspect(inquiry, tid);
		}
	}
}

static struct htmemu_event event_about(const struct inquiry *inquiry, uint32_t tid)
{
	for (unsigned int i = 0; i < inquiry->count; i++) {
		if (inquiry->suspects[i].tid == tid)
			return inquiry->suspects[i].event;
	}
	return investigate(inquiry->tracer, inquiry->request, tid);
}

static void report_if_victim(const struct inquiry *inquiry, uint32_t tid)
{
	uint64_t state = state_of(tid);
	struct htmemu_event event;

	if (!(state & HTMEMU_ABT) || state_ctid(state) != inquiry->tid ||
	    (state_cause(state) != HTMEMU_ABORT_CONFLICT &&
	     state_cause(state) != HTMEMU_ABORT_PLAIN))
		return;
	event = event_about(inquiry, tid);
	/* Otherwise the event may name the TMB's next transaction. */
	if (!has_ended(tid, state))
		report_conflict(inquiry->tracer, event, tid);
}

static void report_victims(const struct inquiry *inquiry)
{
	uint32_t tid;

	for (uint32_t word = 0; word < core_nr_words(&machine.core); word++) {
		for_each_tid(tid, word, core_load(&machine.core.state->used[word])) {
			report_if_victim(inquiry, tid);
		}
	}
	/* A quick victim has moved on already. */
	for (unsigned int i = 0; i < inquiry->count; i++) {
		const struct suspect *suspect = &inquiry->suspects[i];

		if (core_load(&parties[suspect->tid].aborted) == suspect->event.other)
			report_conflict(inquiry->tracer, suspect->event, suspect->tid);
	}
}

uint32_t trace_fetch(struct cpu *cpu, struct htmemu_insn insn)
{
	enum htmemu_access access = insn.op == HTMEMU_OP_FETCH_EXCLUSIVE ? HTMEMU_WRITE :
									   HTMEMU_READ;
	struct inquiry inquiry;
	uint32_t response, holder;

	inquiry.tracer = cpu->tracer;
	inquiry.tid = insn.tid;
	inquiry.request = describe(cpu->tracer, insn.arg, access);
	inquiry.count = 0;
	find_suspects(&inquiry);

	response = machine_do(cpu, insn);
	holder = HTMEMU_RESPONDER(response);
	if (HTMEMU_VERDICT(response) != HTMEMU_NACK && access == HTMEMU_WRITE)
		report_victims(&inquiry);
	else if (HTMEMU_VERDICT(response) == HTMEMU_NACK &&
		 !has_nacked(inquiry.tracer, insn.arg, holder))
		report_nack(inquiry.tracer, event_about(&inquiry, holder));
	return response;
}

void trace_nack(struct tracer *tracer, uintptr_t line, enum htmemu_access access, uint32_t holder)
{
	if (!has_nacked(tracer, line, holder))
		report_nack(tracer, investigate(tracer, describe(tracer, line, access), holder));
}

/* A policy may ask for a line only at the commit, long after the stores. */
static void add_own_stores(const struct tracer *tracer, struct htmemu_event *request)
{
	/* A read meets stores alone. */
	struct htmemu_event own = { .address = request->address,
				    .access = HTMEMU_READ,
				    .other = tracer->txn->owner };

	search_threads(&(struct search){ .event = &own }, tracer->txn->tid);
	if (!own.other_bytes)
		return;
	if (!(request->bytes & own.other_bytes))
		request->ip = own.other_ip;
	request->bytes = own.other_bytes;
	block_find(request->address + __builtin_ctzll(request->bytes), request);
}

bool trace_doom(struct tracer *tracer, uintptr_t line, enum htmemu_access access, uint32_t victim,
		uint64_t state, enum htmemu_abort cause)
{
	struct htmemu_event event = describe(tracer, line, access);
	const struct traced_txn *txn = tracer->txn;

	if (access == HTMEMU_WRITE && txn)
		add_own_stores(tracer, &event);
	event = investigate(tracer, event, victim);
	if (has_ended(victim, state))
		return true;
	core_store(&parties[victim].culprit, txn ? txn->id : 0);
	if (!machine_doom(tracer->cpu, victim, state, txn ? txn->tid : HTMEMU_OUTSIDER, cause))
		return false;
	report_conflict(tracer, event, victim);
	return true;
}

void trace_stop(struct tracer *tracer, uintptr_t line, enum htmemu_access access,
		const struct traced_txn *victim)
{
	struct htmemu_event event = investigate(tracer, describe(tracer, line, access),
						victim->tid);

	event.other = victim->id;
	core_store(&parties[victim->tid].culprit, tracer->txn->id);
	report_conflict(tracer, event, victim->tid);
}

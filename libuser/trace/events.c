// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Making events, and handing them on. */
#include "recorder.h"
#include "trace.h"

#define ATTEMPT_BITS 36

static bool recording;

void trace_start(void)
{
	machine.observe_fetch = trace_fetch;
	recording = recorder_attach();
	perf_map_start();
	if (recording)
		__sync_fetch_and_add(&trace_semaphore, 1);
}

void trace_new_code(void)
{
	if (recording)
		recorder_note_mappings();
}

void trace_restart(void)
{
	for (unsigned int i = 0; i < HTMEMU_NR_CPUS && tracers[i]; i++) {
		tracers[i]->has_recorder = false;
		tracers[i] = NULL;
	}
	if (recording)
		recorder_restart();
}

void trace_attach(struct tracer *tracer, struct cpu *cpu, const struct line_list *list)
{
	if (tracer->has_recorder)
		recorder_close(tracer->recorder);
	tracer->has_recorder = false;
	tracer->on = false;
	tracer->txn = NULL;
	tracer->cpu = cpu;
	tracer->list = list;
	tracer->system_id = sys(gettid, 0);
	cpu->tracer = NULL;
	core_store(&tracers[cpu->index], tracer);
}

void trace_turn(struct tracer *tracer, bool on)
{
	tracer->on = on;
	tracer->cpu->tracer = on ? tracer : NULL;
	core_store(&machine.core.state->cpu[tracer->cpu->index].traced, on);
}

void trace_switch(struct tracer *tracer, const struct traced_txn *txn)
{
	tracer->txn = txn && txn->id ? txn : NULL;
	trace_turn(tracer, tracer->txn);
	if (!tracer->txn)
		return;
	if (tracer->top != txn->top) {
		tracer->top = txn->top;
		tracer->top_start = tracer->noted;
		tracer->top_is_over = false;
	}
	trace_note(tracer, txn->owner, txn->top);
}

/* perf follows frame pointers, so it is shown the program's: the event's place, then the site. */
static void fire_tracepoint(const struct tracer *tracer, struct htmemu_event *event)
{
	const struct traced_txn *txn = tracer->txn;
	uintptr_t site[2] = { txn ? txn->frame : 0, txn ? txn->site : 0 };
	uintptr_t place[2] = { txn ? (uintptr_t)site : 0, event->ip };
	uintptr_t *frame = event->ip && event->ip != site[1] ? place : site;
	long result = SYS_ioctl;

	__asm__ volatile("xchg %[frame], %%rbp; syscall; xchg %[frame], %%rbp"
			 : "+a"(result), [frame] "+b"(frame)
			 : "D"((long)machine.fd), "S"((long)HTMEMU_TRACE), "d"(event), "m"(site),
			   "m"(place)
			 : "rcx", "r11", "memory");
	count(tracer->cpu, COUNT_IOCTLS);
}

static void record(struct tracer *tracer, struct htmemu_event *event)
{
	if (unlikely(!tracer->has_recorder)) {
		tracer->recorder = recorder_open();
		tracer->has_recorder = true;
		recorder_note_mappings();
	}
	if (event->type == HTMEMU_EVENT_BEGIN || event->type == HTMEMU_EVENT_COMMIT)
		event->size = SHORT_EVENT_SIZE;
	recorder_add(tracer->recorder, event);
}

static void measure_sets(const struct tracer *tracer, struct htmemu_event *event)
{
	uint32_t tid = tracer->txn->tid;

	event->reads = lazy_count_reads(tracer->list, tid);
	event->writes = core_load(&tmb_of(tid)->sig[HTMEMU_WRITE].count);
}

void trace_emit(struct tracer *tracer, struct htmemu_event *event)
{
	event->size = sizeof(*event);
	if (tracer->txn) {
		event->txn = tracer->txn->id;
		event->parent = tracer->txn->parent;
		event->depth = tracer->txn->depth;
		if (event->type != HTMEMU_EVENT_BEGIN)
			measure_sets(tracer, event);
	}
	/* The recorder holds one count of the semaphore. */
	if (core_load(&trace_semaphore) > recording)
		fire_probe(event);
	/* The module reports its own faults. */
	if (core_load(&machine.core.state->tracing) >> event->type & 1 &&
	    event->type != HTMEMU_EVENT_FAULT)
		fire_tracepoint(tracer, event);
	if (recording)
		record(tracer, event);
}

void trace_begin(struct tracer *tracer, struct traced_txn *txn, const struct traced_txn *parent)
{
	uint64_t thread = (uint64_t)tracer->cpu->index << ATTEMPT_BITS;

	txn->id = thread | (tracer->attempts++ % ((1ULL << ATTEMPT_BITS) - 1) + 1);
	txn->parent = parent ? parent->id : 0;
	txn->top = parent ? parent->top : txn->id;
	txn->depth = parent ? parent->depth + (parent->depth < UINT16_MAX) : 1;
	txn->owner = parent && parent->tid == txn->tid ? parent->owner : txn->id;
	/* Not sooner, because a TMB answers requests for a moment after its last event. */
	if (tracer->top_is_over)
		core_store(&tracer->noted, tracer->top_start);
	if (txn->owner == txn->id) {
		parties[txn->tid].top = txn->top;
		parties[txn->tid].tracer = tracer;
		parties[txn->tid].start = tracer->noted;
		core_store(&tmb_of(txn->tid)->parent_txn, txn->parent);
		core_store(&tmb_of(txn->tid)->txn, txn->id);
	}
	tracer->nacked_by = 0;
	tracer->nacked_at = tracer->abort_ip = 0;
	tracer->names_aborts = false;
	trace_switch(tracer, txn);
	trace_emit(tracer, &(struct htmemu_event){ .type = HTMEMU_EVENT_BEGIN, .ip = txn->site });
}

void trace_commit(struct tracer *tracer)
{
	tracer->top_is_over = !tracer->txn->parent;
	trace_emit(tracer,
		   &(struct htmemu_event){ .type = HTMEMU_EVENT_COMMIT, .ip = tracer->txn->site });
}

static uintptr_t instruction_behind_abort(const struct tracer *tracer)
{
	struct note last = trace_last_note(tracer);

	if (!tracer->names_aborts)
		return 0;
	return tracer->abort_ip ?: note_size(last) ? last.what & NOTE_IP_MASK : tracer->txn->site;
}

void trace_abort(struct tracer *tracer, enum htmemu_abort cause, uint32_t ctid)
{
	const struct traced_txn *txn = tracer->txn;
	struct htmemu_event event = { .type = HTMEMU_EVENT_ABORT, .cause = cause, .ip = txn->site };

	event.other_ip = instruction_behind_abort(tracer);
	tracer->top_is_over = !txn->parent;
	if (cause == HTMEMU_ABORT_CONFLICT)
		event.other = core_load(&parties[txn->tid].culprit);
	else if (cause == HTMEMU_ABORT_NACKED && tracer->nacked_by)
		event.other = tracer->nacked_by;
	else if (cause == HTMEMU_ABORT_ANCESTOR && txn->parent)
		event.other = txn->parent;
	else if (cause != HTMEMU_ABORT_PLAIN)
		event.other = core_load(&tmb_of(ctid)->txn);
	if (txn->owner == txn->id &&
	    (cause == HTMEMU_ABORT_CONFLICT || cause == HTMEMU_ABORT_PLAIN))
		core_store(&parties[txn->tid].aborted, txn->id);
	trace_emit(tracer, &event);
}

void trace_irrevocable(struct tracer *tracer, enum htmemu_irrevocable why)
{
	trace_emit(tracer, &(struct htmemu_event){ .type = HTMEMU_EVENT_IRREVOCABLE,
						   .cause = why,
						   .ip = tracer->ip });
}

void trace_fault(struct tracer *tracer, const struct htmemu_trap *trap)
{
	trace_emit(tracer, &(struct htmemu_event){ .type = HTMEMU_EVENT_FAULT,
						   .ip = trap->rip,
						   .address = align_down(trap->address, LINE_SIZE),
						   .bytes = 1ULL << trap->address % LINE_SIZE,
						   .access = trap->access });
}

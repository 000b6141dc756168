/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Events, for the module's tracepoints, the USDT probes and the recorder alike.
 *
 * A signature says only that a line was used. So a traced thread also notes each access, with its
 * bytes and its instruction, and a requester that meets another TMB looks through those notes
 * before the other party can move on. No policy has a part in this.
 */
#ifndef HTMEMU_TRACE_H
#define HTMEMU_TRACE_H

#include "machine/lazy.h"

#pragma GCC visibility push(hidden)

/* Called from the fast path, which stays as compact as if the call were not there. */
#define HOOK __attribute__((cold))

#define NR_NOTES 16384
#define NOTE_SIZE_SHIFT 48
#define NOTE_IP_MASK ((1ULL << NOTE_SIZE_SHIFT) - 1)
#define NOTE_WRITE (1ULL << 63)

/* A note with no size is a marker: the notes after it are for the transaction in @address. */
struct note {
	uint64_t address;
	uint64_t what; /* the instruction, size and NOTE_WRITE. In a marker, the top-level one. */
};

/* One attempt at a transaction. @id is 0 if it is not traced. */
struct traced_txn {
	uint64_t id, parent, top;
	uint64_t owner; /* of its TMB */
	uintptr_t site;
	uintptr_t frame; /* the frame pointer at the site */
	uint32_t tid;
	uint16_t depth;
};

struct tracer {
	bool on;
	bool names_aborts; /* with the last access, if @abort_ip is 0 */
	bool top_is_over; /* @top has ended, so the notes from @top_start on are of no more use */
	uint32_t noted; /* where the next note goes: a count of bytes, which wraps */
	uint32_t top_start; /* @noted when the thread last turned to @top from another */
	uintptr_t ip; /* of an access that the library makes for the program */
	uintptr_t abort_ip; /* of the instruction that is ending the transaction, or 0 */
	const struct traced_txn *txn; /* NULL outside transactions */
	uint64_t top; /* of the last marker */
	uint64_t attempts;
	uint64_t nacked_by;
	uintptr_t nacked_at;
	struct cpu *cpu;
	const struct line_list *list;
	struct recorder *recorder;
	bool has_recorder;
	int system_id;
	struct note notes[NR_NOTES];
};

/* Non-zero while a probe is attached, or the process is being recorded. */
extern unsigned short trace_semaphore;

static inline bool trace_wanted(void)
{
	return core_load(&trace_semaphore) | core_load(&machine.core.state->tracing);
}

static inline uint64_t note_of(uintptr_t ip, size_t size, bool write)
{
	return ip | (uint64_t)size << NOTE_SIZE_SHIFT | (write ? NOTE_WRITE : 0);
}

/* Translated code does the same inline. */
static inline void trace_note(struct tracer *tracer, uintptr_t address, uint64_t what)
{
	tracer->notes[tracer->noted / sizeof(struct note) % NR_NOTES] = (struct note){ address,
										       what };
	core_store(&tracer->noted, tracer->noted + sizeof(struct note));
}

static inline struct note trace_last_note(const struct tracer *tracer)
{
	return tracer->notes[(tracer->noted / sizeof(struct note) - 1) % NR_NOTES];
}

/* 0 for a marker. */
static inline size_t note_size(struct note note)
{
	return (note.what & ~NOTE_WRITE) >> NOTE_SIZE_SHIFT;
}

/* events.c */
void trace_start(void);
/* In the child of a fork(), before its tracer is attached again. */
void trace_restart(void);
/* For a thread that has just been given @cpu. */
void trace_attach(struct tracer *tracer, struct cpu *cpu, const struct line_list *list);
HOOK void trace_turn(struct tracer *tracer, bool on);
/* The thread now works for @txn, which is NULL or not traced if tracing is to stop. */
HOOK void trace_switch(struct tracer *tracer, const struct traced_txn *txn);
/* Names @txn, whose @site, @frame and @tid are set, and switches to it. @parent may be NULL. */
HOOK void trace_begin(struct tracer *tracer, struct traced_txn *txn,
		      const struct traced_txn *parent);
HOOK void trace_commit(struct tracer *tracer);
HOOK void trace_abort(struct tracer *tracer, enum htmemu_abort cause, uint32_t ctid);
HOOK void trace_irrevocable(struct tracer *tracer, enum htmemu_irrevocable why);
void trace_fault(struct tracer *tracer, const struct htmemu_trap *trap);
/* Fills in what @event says of the current transaction, and sends it to all who listen. */
void trace_emit(struct tracer *tracer, struct htmemu_event *event);
void trace_new_code(void);

/* probes.c */
void fire_probe(const struct htmemu_event *event);

/* blame.c */
struct party {
	uint64_t top;
	uint64_t culprit; /* the last transaction to have set about aborting it */
	uint64_t aborted; /* the TMB's last transaction that did abort */
	uint64_t reported; /* its last whose abort had a conflict event */
	const struct tracer *tracer; /* of the thread that began it */
	uint32_t start; /* of its notes there */
} __attribute__((aligned(HTMEMU_LINE_SIZE)));

extern struct party parties[HTMEMU_NR_TIDS];
extern struct tracer *tracers[HTMEMU_NR_CPUS];
/* Runs a fetch instruction, and reports whom it aborted or who nacked it. */
uint32_t trace_fetch(struct cpu *cpu, struct htmemu_insn insn);
/* For a request by the current transaction that is settled with no fetch. @holder nacks it. */
void trace_nack(struct tracer *tracer, uintptr_t line, enum htmemu_access access, uint32_t holder);
/* Likewise, and in place of machine_doom(): it aborts @victim, whose state word was @state. */
bool trace_doom(struct tracer *tracer, uintptr_t line, enum htmemu_access access, uint32_t victim,
		uint64_t state, enum htmemu_abort cause);

/* Only reports: the caller aborts @victim, which may share its TMB. */
void trace_stop(struct tracer *tracer, uintptr_t line, enum htmemu_access access,
		const struct traced_txn *victim);

/* blocks.c: where the heap's blocks were allocated. */
HOOK void block_note(const void *block, size_t size, uintptr_t ip);
extern bool blocks_noted;
HOOK void block_forget(const void *block);
/* Sets @event's block fields, if @address is in a block that was noted. */
void block_find(uintptr_t address, struct htmemu_event *event);

/* perfmap.c: names for translated code, under the code cache's lock. */
extern bool perf_map_wanted;
void perf_map_start(void);
void perf_map_meet_file(uint64_t inode, const char *path);
/* @code comes from @offset in the file with @inode. */
void perf_map_add(struct range code, uint64_t inode, uint64_t offset);

#pragma GCC visibility pop

#endif

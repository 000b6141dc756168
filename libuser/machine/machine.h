/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The instruction set, on either back end. With the fast path on, an instruction that conflicts
 * with nobody runs here, on the mapped state; the rest go to the back end.
 */
#ifndef HTMEMU_MACHINE_H
#define HTMEMU_MACHINE_H

#include "base/base.h"
#include "core/signature.h"

#pragma GCC visibility push(hidden)

/* A thread, as the machine sees it. */
struct cpu {
	struct counters *counters;
	struct tracer *tracer; /* while it is traced */
	uint32_t index;
	uint32_t tid; /* for whom its faults are requests; HTMEMU_NR_TIDS until that is first set */
};

struct machine {
	struct core core;
	int fd; /* the device, or -1 on the embedded back end */
	bool fastpath;
	/* Runs a traced thread's fetch instructions. */
	uint32_t (*observe_fetch)(struct cpu *cpu, struct htmemu_insn insn);
};

extern struct machine machine;

/* Gets HTMEMU_ABT when a transaction is kept waiting by a TMB that holds lines for plain code. */
extern struct demand {
	__u64 word;
} __attribute__((aligned(HTMEMU_LINE_SIZE))) demands[HTMEMU_NR_TIDS];

/* Starts a machine; in the child of a fork(), a fresh one at the same address. */
void machine_start(void (*fault_handler)(void));
/* Returns 0 or a negative errno value. */
int machine_ioctl(struct cpu *cpu, unsigned long command, void *arg);
/* Returns the instruction's result, or a negative errno value. */
long machine_try(struct cpu *cpu, struct htmemu_insn insn);
/* For an instruction that only a bug could make fail. */
uint64_t machine_do(struct cpu *cpu, struct htmemu_insn insn);
/* Adds the faults that the module has handled since the last call to @cpu's counters. */
void machine_count_faults(struct cpu *cpu);

static inline void count_by(const struct cpu *cpu, unsigned int counter, uint64_t amount)
{
	core_store(&cpu->counters->value[counter], cpu->counters->value[counter] + amount);
}

static inline void count(const struct cpu *cpu, unsigned int counter)
{
	count_by(cpu, counter, 1);
}

static inline struct htmemu_tmb *tmb_of(uint32_t tid)
{
	return core_tmb(&machine.core, tid);
}

static inline uint64_t state_of(uint32_t tid)
{
	return core_load(&tmb_of(tid)->state);
}

/* True once the transaction whose state word was @state is over. */
static inline bool has_ended(uint32_t tid, uint64_t state)
{
	uint64_t now = state_of(tid);

	return !(now & HTMEMU_ACT) || (now ^ state) >> HTMEMU_INCARNATION_SHIFT;
}

static inline void machine_begin(struct cpu *cpu, uint32_t tid, uint32_t parent, uint64_t flags)
{
	if (likely(machine.fastpath))
		core_begin(&machine.core, tid, parent, flags);
	else
		machine_do(cpu, (struct htmemu_insn){ .op = HTMEMU_OP_INCREASE_NL,
						      .tid = tid,
						      .other = parent,
						      .arg = flags });
}

static inline void machine_end(struct cpu *cpu, uint32_t tid)
{
	if (likely(machine.fastpath))
		core_end(&machine.core, tid);
	else
		machine_do(cpu, (struct htmemu_insn){ .op = HTMEMU_OP_DECREASE_NL, .tid = tid });
}

void machine_insert_slowly(struct cpu *cpu, uint32_t tid, uintptr_t address,
			   enum htmemu_access access);

/* The first half of a request: adds the line to a signature of @tid, and fences. */
static __always_inline void machine_insert(struct cpu *cpu, uint32_t tid, uintptr_t address,
					   enum htmemu_access access)
{
	if (unlikely(!machine.fastpath || tmb_of(tid)->shared)) {
		machine_insert_slowly(cpu, tid, address, access);
		return;
	}
	sig_insert(sig_of(&machine.core, tid, access), line_of(address));
	core_fence();
}

uint32_t machine_fetch_slowly(struct cpu *cpu, uint32_t tid, uintptr_t address,
			      enum htmemu_access access);

/* True if the second half would surely meet nobody. */
static __always_inline bool machine_unopposed(uint32_t tid, uintptr_t address,
					      enum htmemu_access access)
{
	return machine.fastpath && core_unopposed(&machine.core, tid, line_of(address), access);
}

/* The second half, which may be repeated: asks the other TMBs, and returns the response. */
static __always_inline uint32_t machine_fetch(struct cpu *cpu, uint32_t tid, uintptr_t address,
					      enum htmemu_access access)
{
	if (likely(machine_unopposed(tid, address, access)))
		return HTMEMU_ACK;
	return machine_fetch_slowly(cpu, tid, address, access);
}

static inline bool machine_has_read(uint32_t tid, uintptr_t address)
{
	return sig_contains(sig_of(&machine.core, tid, HTMEMU_READ), line_of(address));
}

static inline bool machine_has_written(uint32_t tid, uintptr_t address)
{
	return sig_contains(sig_of(&machine.core, tid, HTMEMU_WRITE), line_of(address));
}

/* A set of TMBs. */
struct tids {
	uint32_t nr_words;
	__u64 words[HTMEMU_FV_WORDS];
};

#define for_each_in(tid, tids)                                      \
	for (uint32_t word_ = 0; word_ < (tids)->nr_words; word_++) \
		for_each_tid(tid, word_, (tids)->words[word_])

/* The second half for an ordered TMB: finds those that hold the line. False if there are none. */
bool machine_probe(struct cpu *cpu, uint32_t tid, uintptr_t address, enum htmemu_access access,
		   struct tids *holders);

/* Aborts the transaction whose state word was @state. False if it is privileged. */
bool machine_doom(struct cpu *cpu, uint32_t tid, uint64_t state, uint32_t ctid,
		  enum htmemu_abort cause);
void machine_set_privileged(struct cpu *cpu, uint32_t tid, bool privileged);
void machine_set_tid(struct cpu *cpu, uint32_t tid);

#pragma GCC visibility pop

#endif

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The filter: TMBs, and the requests that they snoop. Freestanding, and compiled into both the
 * module and the library, which may run it at the same time on the same mapped state.
 *
 * There is no bus to order requests. A requester adds the line to its own signature, fences, and
 * then reads the others' signatures, so of two racing requests at least one sees the other.
 *
 * A transaction's commit point is its last look at HTMEMU_ABT. Its signatures stay until its stores
 * are final or undone, and are what keeps everyone else away from them.
 *
 * The state may hold anything. Every index taken from it is bounded, and so is every loop.
 */
#ifndef HTMEMU_CORE_H
#define HTMEMU_CORE_H

#include <linux/errno.h>
#include <linux/htmemu.h>
#ifdef __KERNEL__
#include <linux/nospec.h>
#else
#include <stdbool.h>
#include <sys/cdefs.h>
#endif

struct core {
	struct htmemu_state *state;
	struct htmemu_filter filter;
};

/* x86 gives these their ordering for free; they only bind the compiler. */
#define core_load(ptr) __atomic_load_n(ptr, __ATOMIC_ACQUIRE)
#define core_store(ptr, value) __atomic_store_n(ptr, value, __ATOMIC_RELEASE)
#define core_fence() __atomic_thread_fence(__ATOMIC_SEQ_CST)
#define core_cas(ptr, old, new) __sync_bool_compare_and_swap(ptr, old, new)

/* What the core needs from its surroundings. Offsets are those of the file. */
#ifdef __KERNEL__
__u64 core_peek(const struct core *core, __u64 offset);
/* False if there is no memory for the word. */
bool core_poke(const struct core *core, __u64 offset, __u64 value);
/* Called in long loops. True if the caller should give up. */
bool core_interrupted(void);
/* An index that has been checked, and must stay in bounds under speculation too. */
#define core_index(index, size) array_index_nospec(index, size)
#else
#define core_index(index, size) (index)

static inline __u64 core_peek(const struct core *core, __u64 offset)
{
	return core_load((const __u64 *)((const char *)core->state + offset));
}

static inline bool core_poke(const struct core *core, __u64 offset, __u64 value)
{
	core_store((__u64 *)((char *)core->state + offset), value);
	return true;
}

static inline bool core_interrupted(void)
{
	return false;
}
#endif

/* The benchmarks build a library without it, to see what it costs flat programs. */
#ifdef FLAT_ONLY
#define NESTING false
#else
#define NESTING true
#endif

#define HTMEMU_FLAGS ((1ULL << HTMEMU_CAUSE_SHIFT) - 1)

/* Loops over the TIDs whose bits are set in @bits, which is word @word of a vector. */
#define for_each_tid(tid, word, bits)                                                           \
	for (__u64 rest_ = (bits); rest_ && ((tid) = (word)*64 + __builtin_ctzll(rest_), true); \
	     rest_ &= rest_ - 1)

static inline struct htmemu_tmb *core_tmb(const struct core *core, __u32 tid)
{
	return &core->state->tmb[tid % HTMEMU_NR_TIDS];
}

static inline __u32 core_nr_words(const struct core *core)
{
	return core_load(&core->state->top_word) % HTMEMU_FV_WORDS + 1;
}

/* A scan is good only if this is the same after it. */
static inline __u64 core_merges(const struct core *core)
{
	return NESTING ? core_load(&core->state->merges) : 0;
}

/* Within its word of a vector. */
static inline __u64 tid_bit(__u32 tid)
{
	return 1ULL << (tid % 64);
}

/* One word of the TIDs that are neither @tid nor its ancestors. */
static inline __u64 core_strangers(const struct core *core, __u32 tid, __u32 word)
{
	const struct htmemu_state *state = core->state;
	__u64 used = core_load(&state->used[word]);

	if (NESTING)
		return used & ~core_load(&state->tmb[tid % HTMEMU_NR_TIDS].fv[word]);
	return used & ~(word == tid / 64 ? tid_bit(tid) : 0);
}

static inline bool tid_in(const __u64 *vector, __u32 tid)
{
	return core_load(&vector[tid / 64 % HTMEMU_FV_WORDS]) >> (tid % 64) & 1;
}

static inline __u32 state_ctid(__u64 state)
{
	return (state >> HTMEMU_CTID_SHIFT) % HTMEMU_NR_TIDS;
}

static inline enum htmemu_abort state_cause(__u64 state)
{
	return (enum htmemu_abort)(state >> HTMEMU_CAUSE_SHIFT & 0xf);
}

/* A TMB that nacks writers instead of yielding to them cannot be aborted from outside. */
static inline bool state_is_privileged(__u64 state)
{
	return state & HTMEMU_RSIG_NACKS_WRITES;
}

/* insn.c */
bool core_filter_valid(const struct htmemu_filter *filter);
/* Checks and runs one instruction. @thread is the caller's FS base. */
int core_exec(const struct core *core, struct htmemu_insn *insn, __u64 thread);

/* tmb.c */
int core_alloc(const struct core *core, __u32 highest);
void core_begin(const struct core *core, __u32 tid, __u32 parent, __u64 flags);
void core_end(const struct core *core, __u32 tid);
/* For a TMB whose last transaction had no family. A process with one thread needs no @fence. */
void core_begin_again(const struct core *core, __u32 tid, __u64 flags, bool fence);
/* For a TMB whose signatures are empty. */
void core_end_unused(const struct core *core, __u32 tid);
/* Aborts the transaction whose state word was @state. False if the word has changed since. */
bool core_doom(const struct core *core, __u32 tid, __u64 state, __u32 ctid,
	       enum htmemu_abort cause);

/* snoop.c: puts a request to every other TMB, and returns the response. */
__u32 core_snoop(const struct core *core, __u32 tid, __u64 address, enum htmemu_access access);
/* Only finds those, in one @word of TIDs, that would answer it. The caller watches for merges. */
__u64 core_probe(const struct core *core, __u32 tid, __u64 address, enum htmemu_access access,
		 __u32 word);

#endif

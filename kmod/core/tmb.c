// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * A TMB's life: allocated, then any number of transactions, then freed.
 *
 * A child names its ancestors in its own family vector and writes nothing to theirs, so the cost of
 * a begin or a commit does not grow with the number of threads that share those ancestors.
 */
#include "signature.h"

#define STARTING_FLAGS                                                    \
	(HTMEMU_ACT | HTMEMU_NACKABLE | HTMEMU_RSIG_ON | HTMEMU_WSIG_ON | \
	 HTMEMU_WSIG_NACKS_READS | HTMEMU_WSIG_NACKS_WRITES)

static void raise_top_word(const struct core *core, __u32 word)
{
	/* Each failed swap means that the word rose. */
	for (__u32 i = 0; i < HTMEMU_FV_WORDS; i++) {
		__u32 top = core_load(&core->state->top_word);

		if (top >= word || core_cas(&core->state->top_word, top, word))
			return;
	}
}

int core_alloc(const struct core *core, __u32 highest)
{
	for (__u32 tid = HTMEMU_ROOT + 1; tid <= highest && tid < HTMEMU_OUTSIDER; tid++) {
		__u64 *word = &core->state->used[tid / 64];
		__u64 bit = 1ULL << (tid % 64);

		if (core_load(word) & bit || __sync_fetch_and_or(word, bit) & bit)
			continue;
		raise_top_word(core, tid / 64);
		return tid;
	}
	return -ENOSPC;
}

static __u64 aborted(__u64 state, __u32 ctid, enum htmemu_abort cause)
{
	return (state & ~HTMEMU_NACKABLE) | HTMEMU_ABT | (__u64)cause << HTMEMU_CAUSE_SHIFT |
	       (__u64)ctid << HTMEMU_CTID_SHIFT;
}

static bool is_doomable(__u64 state)
{
	return (state & (HTMEMU_ACT | HTMEMU_ABT)) == HTMEMU_ACT;
}

static void doom_as_descendant(const struct core *core, __u32 tid, __u32 ancestor,
			       __u64 ancestor_state)
{
	const struct htmemu_tmb *above = core_tmb(core, ancestor);
	struct htmemu_tmb *tmb = core_tmb(core, tid);

	/* A swap fails when the owner changes a flag, which it does only a few times. */
	for (__u32 i = 0; i < 64; i++) {
		__u64 state = core_load(&tmb->state);

		if (!is_doomable(state) || !tid_in(tmb->fv, ancestor) ||
		    core_load(&tmb->level) <= core_load(&above->level))
			return;
		/* Once the ancestor has ended, those who name its TID are someone else's children. */
		if ((core_load(&above->state) ^ ancestor_state) >> HTMEMU_INCARNATION_SHIFT)
			return;
		if (core_cas(&tmb->state, state, aborted(state, ancestor, HTMEMU_ABORT_ANCESTOR)))
			return;
	}
}

bool core_doom(const struct core *core, __u32 tid, __u64 state, __u32 ctid, enum htmemu_abort cause)
{
	struct htmemu_tmb *tmb = core_tmb(core, tid);
	__u32 other;

	if (!is_doomable(state))
		return true;
	if (!core_cas(&tmb->state, state, aborted(state, ctid, cause)))
		return false;

	/* The swap pairs with the one in core_begin(): a child missed here sees the abort there. */
	if (!core_load(&tmb->nested))
		return true;
	for (__u32 word = 0; word < core_nr_words(core); word++) {
		for_each_tid(other, word, core_load(&core->state->used[word]))
			doom_as_descendant(core, other, tid, state);
	}
	return true;
}

/* The parent, and the members of its family that are above it. */
static __u64 ancestors_in(const struct core *core, __u32 parent, __u32 word)
{
	const struct htmemu_tmb *tmb = core_tmb(core, parent);
	__u64 bits = 0;
	__u32 tid;

	for_each_tid(tid, word, core_load(&tmb->fv[word])) {
		if (tid == parent ||
		    core_load(&core_tmb(core, tid)->level) < core_load(&tmb->level))
			bits |= 1ULL << (tid % 64);
	}
	return bits;
}

static void inherit_doom(const struct core *core, __u32 tid)
{
	__u32 ancestor;

	for (__u32 word = 0; word < core_nr_words(core); word++) {
		for_each_tid(ancestor, word, core_load(&core_tmb(core, tid)->fv[word])) {
			__u64 state = core_load(&core_tmb(core, ancestor)->state);

			if (state & HTMEMU_ABT)
				doom_as_descendant(core, tid, ancestor, state);
		}
	}
}

static __u64 next_incarnation(const struct htmemu_tmb *tmb)
{
	return ((core_load(&tmb->state) >> HTMEMU_INCARNATION_SHIFT) + 1)
	       << HTMEMU_INCARNATION_SHIFT;
}

/* A full barrier: whoever misses this transaction has made its own change visible to it. */
static void activate(struct htmemu_tmb *tmb, __u64 flags)
{
	(void)__atomic_exchange_n(&tmb->state, next_incarnation(tmb) | STARTING_FLAGS | flags,
				  __ATOMIC_SEQ_CST);
}

static void set_level(struct htmemu_tmb *tmb, __u32 level)
{
	core_store(&tmb->level, level);
	core_store(&tmb->nested, 0);
	core_store(&tmb->shared, 0);
}

static void make_top_level(struct htmemu_tmb *tmb, __u32 tid)
{
	if (NESTING) {
#pragma GCC unroll 8
		for (__u32 word = 0; word < HTMEMU_FV_WORDS; word++)
			core_store(&tmb->fv[word], 0);
		set_level(tmb, 1);
	}
	core_store(&tmb->fv[tid / 64 % HTMEMU_FV_WORDS], tid_bit(tid));
}

static __attribute__((__noinline__)) void begin_child(const struct core *core, __u32 tid,
						      __u32 parent, __u64 flags)
{
	struct htmemu_tmb *above = core_tmb(core, parent);
	struct htmemu_tmb *tmb = core_tmb(core, tid);

	for (__u32 word = 0; word < HTMEMU_FV_WORDS; word++) {
		__u64 self = word == tid / 64 ? tid_bit(tid) : 0;

		core_store(&tmb->fv[word], self | ancestors_in(core, parent, word));
	}
	set_level(tmb, core_load(&above->level) + 1);
	if (!core_load(&above->nested))
		core_store(&above->nested, 1);
	activate(tmb, flags);
	inherit_doom(core, tid);
}

void core_begin(const struct core *core, __u32 tid, __u32 parent, __u64 flags)
{
	struct htmemu_tmb *tmb = core_tmb(core, tid);

	if (NESTING && parent != HTMEMU_ROOT) {
		begin_child(core, tid, parent, flags);
		return;
	}
	make_top_level(tmb, tid);
	activate(tmb, flags);
}

void core_begin_again(const struct core *core, __u32 tid, __u64 flags, bool fence)
{
	struct htmemu_tmb *tmb = core_tmb(core, tid);

	if (fence)
		activate(tmb, flags);
	else
		core_store(&tmb->state, next_incarnation(tmb) | STARTING_FLAGS | flags);
}

void core_end_unused(const struct core *core, __u32 tid)
{
	struct htmemu_tmb *tmb = core_tmb(core, tid);
	__u64 incarnation = core_load(&tmb->state) >> HTMEMU_INCARNATION_SHIFT;

	/* May overwrite an abort that came after the commit point, and so too late. */
	core_store(&tmb->state, incarnation << HTMEMU_INCARNATION_SHIFT);
}

void core_end(const struct core *core, __u32 tid)
{
	sig_reset(sig_of(core, tid, HTMEMU_WRITE));
	sig_reset(sig_of(core, tid, HTMEMU_READ));
	core_end_unused(core, tid);
}

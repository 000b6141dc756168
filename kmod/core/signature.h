/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Signatures: sets of lines with one writer at a time, and any number of lock-free readers.
 *
 * The low byte of the head is 0 for an empty set and SIG_FULL for one that ran out of room, and so
 * matches every line. Snoopers read the head on every request, so it changes only when it must.
 *
 * A Bloom signature is a bit array. An exact one is an open-addressed table of 2^order words, which
 * starts at word 2^order, so the old table stays readable while the next is filled. A word counts
 * only if it carries the head's epoch, which makes a reset one store. A journal lists the words in
 * use, so that merging and growing take time in proportion to the set. A released line keeps its
 * word, and has it back when it is inserted again.
 */
#ifndef HTMEMU_SIGNATURE_H
#define HTMEMU_SIGNATURE_H

#include "core.h"

#define SIG_FULL 0xff
#define SIG_MIN_ORDER 9
#define SIG_MAX_ORDER 21
#define SIG_MAX_LINES (3U << (SIG_MAX_ORDER - 2))
#define SIG_MAX_PROBES 1024
#define SIG_JOURNAL (2U << SIG_MAX_ORDER)

#define SIG_LINE_BITS 41
#define SIG_LINE_MASK ((1ULL << SIG_LINE_BITS) - 1)
#define SIG_RELEASED (1ULL << SIG_LINE_BITS)
#define SIG_EPOCH (SIG_RELEASED << 1)

struct signature {
	const struct core *core;
	struct htmemu_sig *shared;
	__u64 offset;
};

static __always_inline struct signature sig_of(const struct core *core, __u32 tid,
					       enum htmemu_access kind)
{
	return (struct signature){
		.core = core,
		.shared = &core_tmb(core, tid)->sig[kind],
		.offset = HTMEMU_SIGS_OFFSET + (tid % HTMEMU_NR_TIDS * 2 + kind) * HTMEMU_SIG_SIZE,
	};
}

static inline __u64 line_of(__u64 address)
{
	return address >> HTMEMU_LINE_SHIFT & SIG_LINE_MASK;
}

static inline __u64 line_hash(__u64 line)
{
	return line * 0x9e3779b97f4a7c15ULL;
}

static inline __u64 sig_peek(const struct signature *sig, __u32 word)
{
	return core_peek(sig->core, sig->offset + word * 8ULL);
}

static inline bool sig_poke(const struct signature *sig, __u32 word, __u64 value)
{
	return core_poke(sig->core, sig->offset + word * 8ULL, value);
}

static inline bool sig_is_empty(const struct htmemu_sig *shared)
{
	return !(__u8)core_load(&shared->head);
}

/* A shared TMB may also have aborted itself, and be about to merge what it read. */
static inline bool tmb_may_have_stores(const struct htmemu_tmb *tmb)
{
	return !sig_is_empty(&tmb->sig[HTMEMU_WRITE]) || core_load(&tmb->nested) ||
	       core_load(&tmb->shared);
}

static inline bool head_has_table(__u64 head)
{
	return (__u8)head >= SIG_MIN_ORDER && (__u8)head <= SIG_MAX_ORDER;
}

/* What an exact table's words carry. Never 0, so a fresh table is empty. */
static inline __u64 head_tag(__u64 head)
{
	return (head & ~(SIG_EPOCH - 1)) + SIG_EPOCH;
}

enum sig_probe {
	SIG_ABSENT,
	SIG_VACATED, /* absent, but it has a word */
	SIG_FOUND,
	SIG_CROWDED, /* it may be anywhere */
};

/* Sets *@word to where @line is, or belongs. @head must have a table. */
static __always_inline enum sig_probe exact_probe(const struct signature *sig, __u64 head,
						  __u64 line, __u32 *word)
{
	__u32 size = 1U << (__u8)head;
	/* Neighbouring lines get neighbouring words, so that a scan seldom misses the CPU's cache. */
	__u32 slot = (line_hash(line / 8) >> (64 - (__u8)head)) ^ line % 8;
	__u64 wanted = head_tag(head) | line;

	for (__u32 i = 0; i < SIG_MAX_PROBES; i++) {
		__u64 difference;

		*word = size | (slot + i);
		*word &= 2 * size - 1;
		difference = sig_peek(sig, *word) ^ wanted;
		if (difference >= SIG_EPOCH)
			return SIG_ABSENT;
		if (!(difference & SIG_LINE_MASK))
			return difference ? SIG_VACATED : SIG_FOUND;
	}
	return SIG_CROWDED;
}

bool bloom_contains(struct signature sig, __u64 line);

static __always_inline bool sig_contains(struct signature sig, __u64 line)
{
	__u64 head = core_load(&sig.shared->head);
	__u32 word;

	if (!(__u8)head)
		return false;
	if (head_has_table(head))
		return exact_probe(&sig, head, line, &word) >= SIG_FOUND;
	return (__u8)head == SIG_FULL || bloom_contains(sig, line);
}

static __always_inline bool exact_append(const struct signature *sig, __u64 head, __u32 count,
					 __u32 word, __u64 line)
{
	core_store(&sig->shared->count, count + 1);
	return sig_poke(sig, SIG_JOURNAL + count, word) &&
	       sig_poke(sig, word, head_tag(head) | line);
}

/* Neither fences. sig_insert() is sig_insert_any() with its common case inline. */
void sig_insert_any(struct signature sig, __u64 line);

static __always_inline void sig_insert(struct signature sig, __u64 line)
{
	__u64 head = core_load(&sig.shared->head);
	__u32 count = core_load(&sig.shared->count);
	__u32 word;

	if (!(__u8)head && sig.core->filter.kind == HTMEMU_FILTER_EXACT &&
	    core_load(&sig.shared->recent_count) < 1U << (SIG_MIN_ORDER - 2)) {
		head |= SIG_MIN_ORDER;
		core_store(&sig.shared->head, head);
	}
	if (head_has_table(head) && count < (1U << (__u8)head) / 4) {
		enum sig_probe probe = exact_probe(&sig, head, line, &word);

		if (probe == SIG_FOUND ||
		    (probe == SIG_ABSENT && exact_append(&sig, head, count, word, line)))
			return;
	}
	sig_insert_any(sig, line);
}

void sig_reset(struct signature sig);
/* A Bloom signature cannot forget a line, and keeps it. */
void sig_release(struct signature sig, __u64 line);
/* An exact signature leaves out the lines that lie wholly within @size bytes at @address. */
void sig_merge(struct signature to, struct signature from, __u64 address, __u64 size);

/*
 * The fast path of a request: true if no other TMB's signatures can hold the line. It changes
 * nothing; core_snoop() decides the rest.
 */
static __always_inline bool core_unopposed(const struct core *core, __u32 tid, __u64 line,
					   enum htmemu_access access)
{
	__u64 merges = core_merges(core);
	__u32 other, words = core_nr_words(core);

	for (__u32 word = 0; word < words; word++) {
		for_each_tid(other, word, core_strangers(core, tid, word)) {
			if (sig_contains(sig_of(core, other, HTMEMU_WRITE), line))
				return false;
			if (access == HTMEMU_WRITE &&
			    sig_contains(sig_of(core, other, HTMEMU_READ), line))
				return false;
		}
	}
	return core_merges(core) == merges;
}

#endif

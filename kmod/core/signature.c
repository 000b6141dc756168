// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The slow paths of the signatures that signature.h describes. */
#include "signature.h"

#define BLOOM_IN_USE 1

static void set_kind(const struct signature *sig, __u64 head, __u8 kind)
{
	if ((__u8)head != kind)
		core_store(&sig->shared->head, (head & ~0xffULL) | kind);
}

static void saturate(const struct signature *sig)
{
	set_kind(sig, core_load(&sig->shared->head), SIG_FULL);
}

static __u32 bloom_words(const struct signature *sig)
{
	return sig->core->filter.bits / 64;
}

static __u32 bloom_bit(const struct signature *sig, __u64 line, __u32 nth)
{
	__u64 first = line_hash(line);
	__u64 stride = line_hash(first ^ first >> 32);

	return (first + nth * stride) >> (64 - __builtin_ctz(sig->core->filter.bits));
}

bool bloom_contains(struct signature sig, __u64 line)
{
	for (__u32 i = 0; i < sig.core->filter.hashes; i++) {
		__u32 bit = bloom_bit(&sig, line, i);

		if (!(sig_peek(&sig, bit / 64) >> (bit % 64) & 1))
			return false;
	}
	return true;
}

static void bloom_or(const struct signature *sig, __u32 word, __u64 bits)
{
	__u64 head = core_load(&sig->shared->head);
	__u64 old = sig_peek(sig, word);

	if (!(__u8)head)
		set_kind(sig, head, BLOOM_IN_USE);
	if (bits & ~old && !sig_poke(sig, word, old | bits))
		saturate(sig);
}

/* The count is only for statistics, and misses the lines that were false positives. */
static void bloom_insert(const struct signature *sig, __u64 line)
{
	if (!bloom_contains(*sig, line))
		core_store(&sig->shared->count, core_load(&sig->shared->count) + 1);
	for (__u32 i = 0; i < sig->core->filter.hashes; i++) {
		__u32 bit = bloom_bit(sig, line, i);

		bloom_or(sig, bit / 64, 1ULL << (bit % 64));
	}
}

static void clear_words(const struct signature *sig, __u32 count)
{
	for (__u32 word = 0; word < count && !core_interrupted(); word++) {
		if (sig_peek(sig, word))
			sig_poke(sig, word, 0);
	}
}

static __u32 exact_count(const struct signature *sig)
{
	__u32 count = core_load(&sig->shared->count);

	return count < SIG_MAX_LINES ? count : SIG_MAX_LINES;
}

/* A line, with SIG_RELEASED if it has left the set. */
static __u64 exact_nth_line(const struct signature *sig, __u32 nth)
{
	return sig_peek(sig, sig_peek(sig, SIG_JOURNAL + nth) % SIG_JOURNAL) % SIG_EPOCH;
}

/* Adds @line to the table that @head names, which snoopers may not have been told of yet. */
static bool exact_add(const struct signature *sig, __u64 head, __u64 line)
{
	__u32 word, count = exact_count(sig);

	switch (exact_probe(sig, head, line, &word)) {
	case SIG_FOUND:
		return true;
	case SIG_VACATED:
		return sig_poke(sig, word, head_tag(head) | line);
	case SIG_ABSENT:
		return count < SIG_MAX_LINES && exact_append(sig, head, count, word, line);
	default:
		return false;
	}
}

/* Fills the table that @head names. The new journal never overtakes the old. */
static bool exact_move(const struct signature *sig, __u64 head)
{
	__u32 count = exact_count(sig);

	core_store(&sig->shared->count, 0);
	core_store(&sig->shared->orders, core_load(&sig->shared->orders) | 1U << (__u8)head);
	for (__u32 i = 0; i < count; i++) {
		__u64 line = exact_nth_line(sig, i);

		if (core_interrupted() || (!(line & SIG_RELEASED) && !exact_add(sig, head, line)))
			return false;
	}
	core_store(&sig->shared->head, head);
	return true;
}

/* Moving costs as much as inserting, and a set is often as large as the one before it. */
static __u8 first_order(const struct signature *sig)
{
	__u32 expected = core_load(&sig->shared->recent_count);
	__u8 order = SIG_MIN_ORDER;

	while (order < SIG_MAX_ORDER && expected >= 1U << (order - 2))
		order++;
	if (order > SIG_MIN_ORDER)
		core_store(&sig->shared->orders, core_load(&sig->shared->orders) | 1U << order);
	return order;
}

static bool exact_insert(const struct signature *sig, __u64 line)
{
	__u64 head = core_load(&sig->shared->head);
	__u8 order = head;

	if (!order) {
		head |= first_order(sig);
		core_store(&sig->shared->head, head);
	} else if (!head_has_table(head)) {
		return false;
	} else if (order < SIG_MAX_ORDER && exact_count(sig) >= 1U << (order - 2)) {
		/* Growing fourfold keeps the time spent moving below that spent inserting. */
		head += order + 2 <= SIG_MAX_ORDER ? 2 : 1;
		if (!exact_move(sig, head))
			return false;
	}
	return exact_add(sig, head, line);
}

void sig_insert_any(struct signature sig, __u64 line)
{
	if (sig.core->filter.kind == HTMEMU_FILTER_BLOOM)
		bloom_insert(&sig, line);
	else if (sig.core->filter.kind == HTMEMU_FILTER_EXACT && !exact_insert(&sig, line))
		saturate(&sig);
}

/* The tags are about to repeat, so no word may keep an old one. */
static void exact_wrap(const struct signature *sig)
{
	__u32 orders = core_load(&sig->shared->orders) % (2U << SIG_MAX_ORDER);

	core_store(&sig->shared->head, 0);
	core_store(&sig->shared->orders, 0);
	clear_words(sig, 2U << (31 - __builtin_clz(orders | 1U << SIG_MIN_ORDER)));
}

/* It fades slowly, because a TMB may serve large and small transactions in turn. */
static void remember_size(struct htmemu_sig *shared)
{
	__u32 count = core_load(&shared->count);
	__u32 faded = core_load(&shared->recent_count) / 8 * 7;

	core_store(&shared->recent_count, count > faded ? count : faded);
}

static __attribute__((__noinline__)) void wipe(const struct core *core, struct htmemu_sig *shared,
					       __u64 offset)
{
	const struct signature sig = { core, shared, offset };

	if (core->filter.kind == HTMEMU_FILTER_BLOOM)
		clear_words(&sig, bloom_words(&sig));
	else
		exact_wrap(&sig);
}

void sig_reset(struct signature sig)
{
	__u64 head = core_load(&sig.shared->head);

	if (!(__u8)head)
		return;

	head = head_tag(head);
	core_store(&sig.shared->head, head);
	remember_size(sig.shared);
	core_store(&sig.shared->count, 0);
	if (sig.core->filter.kind == HTMEMU_FILTER_BLOOM || !head_tag(head))
		wipe(sig.core, sig.shared, sig.offset);
}

void sig_release(struct signature sig, __u64 line)
{
	__u64 head = core_load(&sig.shared->head);
	__u32 word;

	if (head_has_table(head) && exact_probe(&sig, head, line, &word) == SIG_FOUND)
		sig_poke(&sig, word, head_tag(head) | SIG_RELEASED | line);
}

static void exact_merge(const struct signature *to, const struct signature *from, __u64 address,
			__u64 size)
{
	__u32 count = exact_count(from);

	for (__u32 i = 0; i < count; i++) {
		__u64 line = exact_nth_line(from, i);
		__u64 offset = (line << HTMEMU_LINE_SHIFT) - address;

		if (core_interrupted()) {
			saturate(to);
			return;
		}
		if (!(line & SIG_RELEASED) && (offset >= size || size - offset < HTMEMU_LINE_SIZE))
			sig_insert(*to, line);
	}
}

void sig_merge(struct signature to, struct signature from, __u64 address, __u64 size)
{
	__u64 head = core_load(&from.shared->head);

	if ((__u8)head == SIG_FULL) {
		saturate(&to);
	} else if (head_has_table(head)) {
		exact_merge(&to, &from, address, size);
	} else if ((__u8)head) {
		for (__u32 word = 0; word < bloom_words(&from); word++)
			bloom_or(&to, word, sig_peek(&from, word));
		core_store(&to.shared->count,
			   core_load(&to.shared->count) + core_load(&from.shared->count));
	}
}

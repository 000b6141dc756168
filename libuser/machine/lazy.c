// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The writers' side of the protocol in lazy.h, and turning lists on and off. */
#include <linux/membarrier.h>

#include "lazy.h"

/* Waits for an answer that are cheaper than interrupting the other CPUs. */
#define PATIENCE (WAIT_SPINS + 4)

/* Being asked costs as much as some 96 fences. A debt is worked off by reads of a dearer kind. */
#define READ_CREDIT 8
#define ASKED_COST (96 * READ_CREDIT)
#define REFUSED_COST (16 * READ_CREDIT)
#define MAX_CREDIT (16 * ASKED_COST)

bool lazy_allowed;
uint32_t announcements[NR_ANNOUNCEMENTS] __attribute__((aligned(HTMEMU_LINE_SIZE)));
bool announcers[HTMEMU_NR_TIDS] __attribute__((aligned(HTMEMU_LINE_SIZE)));

/* The list that was last turned on for each TMB. */
static struct line_list *list_of[HTMEMU_NR_TIDS] __attribute__((aligned(HTMEMU_LINE_SIZE)));

void lazy_start(bool wanted)
{
	lazy_allowed = wanted && machine.fastpath && options.filter.kind != HTMEMU_FILTER_NONE &&
		       !sys(membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED);
}

void lazy_restart(struct line_list *own)
{
	if (!lazy_allowed)
		return;
	for (uint32_t tid = 0; tid < HTMEMU_NR_TIDS; tid++) {
		list_of[tid] = NULL;
		announcers[tid] = false;
	}
	lazy_withdraw(own);
	for (unsigned int i = 0; i < NR_ANNOUNCEMENTS; i++) {
		if (announcements[i])
			announcements[i] = 0;
	}
	lazy_start(true);
}

#define for_each_stranger(other, tid)                                                            \
	for (uint32_t word_ = 0, words_ = core_nr_words(&machine.core); word_ < words_; word_++) \
		for_each_tid(other, word_, core_strangers(&machine.core, tid, word_))

static __always_inline bool has_written(uint32_t tid)
{
	return !sig_is_empty(&tmb_of(tid)->sig[HTMEMU_WRITE]);
}

static __always_inline bool writes_silently(uint32_t tid)
{
	return !core_load(&announcers[tid]) && has_written(tid);
}

static __always_inline bool misses_no_writer(uint32_t tid, bool careful)
{
	uint64_t merges = core_merges(&machine.core);
	uint32_t other;

	for_each_stranger(other, tid) {
		if (careful ? writes_silently(other) : has_written(other))
			return false;
	}
	return core_merges(&machine.core) == merges;
}

bool lazy_is_unwritten(uint32_t tid, uintptr_t line)
{
	return !core_load(&announcements[announcement_index(line)]) && misses_no_writer(tid, true);
}

static bool can_afford(struct line_list *list, bool careful)
{
	if (list->credit[careful] >= 0)
		return true;
	list->credit[careful]++;
	return false;
}

bool lazy_offer(struct line_list *list, uint32_t tid)
{
	bool careful = !can_afford(list, false);

	if (careful && !(list->announcing && can_afford(list, true)))
		return false;
	if (unlikely(list_of[tid] != list))
		core_store(&list_of[tid], list);
	if (unlikely(list->careful != careful)) {
		list->announcements = announcements;
		core_store(&list->careful, careful);
	}
	list->tid = tid;
	list->first = list->count;
	core_store(&list->state, LAZY_ON);
	return true;
}

static NOINLINE void take_back(struct line_list *list)
{
	lazy_stop_now(list, false);
	if (list->credit[list->careful] >= 0)
		list->credit[list->careful] = -REFUSED_COST;
}

void lazy_confirm(struct line_list *list, uint32_t tid)
{
	if (unlikely(!misses_no_writer(tid, list->careful)))
		take_back(list);
}

void lazy_try(struct line_list *list, uint32_t tid)
{
	if (list->count >= LAZY_ON || tmb_of(tid)->shared ||
	    (!list->announcing && list->credit[false] >= 0 && !misses_no_writer(tid, false)) ||
	    !lazy_offer(list, tid))
		return;
	core_fence();
	lazy_confirm(list, tid);
}

static void publish(struct line_list *list)
{
	const struct signature reads = sig_of(&machine.core, list->tid, HTMEMU_READ);
	int count = core_load(&list->count);

	for (int i = list->first; i < count; i++)
		sig_insert(reads, line_of(list->lines[i]));
	core_store(&list->state, LAZY_OFF);
}

static NOINLINE void hand_over(struct line_list *list, bool keep)
{
	enum lazy_state state = core_load(&list->state);

	if (state != LAZY_ON)
		list->credit[list->careful] -= ASKED_COST;
	for (unsigned int round = 0; (state = core_load(&list->state)) != LAZY_OFF;) {
		if (state == LAZY_BUSY)
			wait_once(&round);
		else if (core_cas(&list->state, state, keep ? LAZY_BUSY : LAZY_OFF) && keep)
			publish(list);
	}
}

void lazy_stop_now(struct line_list *list, bool keep)
{
	int reads = list->count - list->first;

	if (list->credit[list->careful] < MAX_CREDIT)
		list->credit[list->careful] += reads * READ_CREDIT;
	if (list->careful && list->credit[false] < 0)
		list->credit[false] += reads;
	if (keep || !core_cas(&list->state, LAZY_ON, LAZY_OFF))
		hand_over(list, keep);
}

/* If the list comes on again, its owner has seen the caller's signature, or will see its count. */
static NOINLINE void stop_other(struct line_list *own, struct line_list *list, uint32_t tid)
{
	enum lazy_state state;
	bool asked = false;

	for (unsigned int round = 0; (state = core_load(&list->state)) != LAZY_OFF;) {
		uint32_t reader = core_load(&list->tid);

		if (tid_in(tmb_of(tid)->fv, reader) || tid_in(tmb_of(reader)->fv, tid) ||
		    (state == LAZY_ON && asked))
			return;
		if (state == LAZY_ON) {
			asked = core_cas(&list->state, LAZY_ON, LAZY_ASKED);
		} else if (core_load(&own->state) == LAZY_ASKED) {
			lazy_stop_now(own, true);
		} else if (state == LAZY_ASKED && round >= PATIENCE) {
			fence_all_threads();
			if (core_cas(&list->state, LAZY_ASKED, LAZY_BUSY))
				publish(list);
		} else {
			wait_once(&round);
		}
	}
}

void lazy_stop_others(struct line_list *own, uint32_t tid)
{
	uint32_t other;

	for_each_stranger(other, tid) {
		struct line_list *list = core_load(&list_of[other]);

		if (list && list != own && core_load(&list->state) != LAZY_OFF)
			stop_other(own, list, tid);
	}
}

static bool is_among(const struct line_list *list, int first, int end, uintptr_t line)
{
	for (int i = end; i > first; i--) {
		if (core_load(&list->lines[i - 1]) - line < LINE_SIZE)
			return true;
	}
	return false;
}

/* A line leaves the list only once it is in the signature, or its transaction is over. */
static bool may_list(const struct line_list *list, uintptr_t line)
{
	if (!core_load(&list->careful))
		return core_load(&list->state) != LAZY_OFF;
	if (likely(!core_load(&list->marks[mark_index(line)])))
		return false;
	return is_among(list, 0, core_load(&list->count), line);
}

bool lazy_announce(struct line_list *own, uint32_t tid, uintptr_t line)
{
	unsigned int index = announcement_index(line);
	uint64_t merges;
	uint32_t other;
	bool unopposed;

	sig_insert(sig_of(&machine.core, tid, HTMEMU_WRITE), line_of(line));
	own->announced[own->nr_announced++] = index;
	/* The request's fence. */
	unopposed = !__sync_fetch_and_add(&announcements[index], 1);

	merges = core_merges(&machine.core);
	for_each_stranger(other, tid) {
		struct line_list *list = core_load(&list_of[other]);

		if (list && list != own && may_list(list, line))
			stop_other(own, list, tid);
		if (writes_silently(other) || machine_has_read(other, line))
			unopposed = false;
	}
	if (unlikely(own->nr_announced == MAX_ANNOUNCED))
		lazy_fall_silent(own, tid);
	return unopposed && core_merges(&machine.core) == merges;
}

/* A line is listed again each time that it comes back into the line cache. */
static uint32_t count_unpublished(const struct line_list *own)
{
	uint64_t seen[NR_MARKS / 64] = { 0 };
	uint32_t lines = 0;

	for (int i = own->first; i < own->count; i++) {
		uintptr_t line = align_down(own->lines[i], LINE_SIZE);
		unsigned int mark = mark_index(line);
		bool is_repeat = seen[mark / 64] >> mark % 64 & 1 &&
				 is_among(own, own->first, i, line);

		seen[mark / 64] |= 1ULL << mark % 64;
		lines += !is_repeat && !machine_has_read(own->tid, line);
	}
	return lines;
}

static bool is_unpublished(const struct line_list *own, uint32_t tid)
{
	enum lazy_state state = core_load(&own->state);

	return (state == LAZY_ON || state == LAZY_ASKED) && own->tid == tid;
}

uint32_t lazy_count_reads(const struct line_list *own, uint32_t tid)
{
	const struct htmemu_sig *reads = &tmb_of(tid)->sig[HTMEMU_READ];

	if (is_unpublished(own, tid)) {
		uint32_t lines = core_load(&reads->count) + count_unpublished(own);

		/* A writer may have begun to move the list meanwhile. */
		if (is_unpublished(own, tid))
			return lines;
	}
	for (unsigned int round = 0; core_load(&own->state) == LAZY_BUSY;)
		wait_once(&round);
	return core_load(&reads->count);
}

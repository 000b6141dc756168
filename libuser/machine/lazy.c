// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The slow paths of the protocol in lazy.h. */
#include <linux/membarrier.h>

#include "lazy.h"

/* Waits for an answer that are cheaper than interrupting the other CPUs. */
#define PATIENCE (WAIT_SPINS + 4)

/* Being asked costs as much as some 96 fences. A debt is worked off by reads that fence. */
#define READ_CREDIT 8
#define ASKED_COST (96 * READ_CREDIT)
#define MAX_CREDIT (16 * ASKED_COST)

bool lazy_allowed;

/* The list that was last turned on for each TMB. */
static struct line_list *list_of[HTMEMU_NR_TIDS];

void lazy_start(bool wanted)
{
	for (uint32_t tid = 0; tid < HTMEMU_NR_TIDS && lazy_allowed; tid++)
		list_of[tid] = NULL;
	lazy_allowed = wanted && machine.fastpath && options.filter.kind != HTMEMU_FILTER_NONE &&
		       !sys(membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED);
}

static uint64_t strangers(uint32_t tid, uint32_t word)
{
	return core_load(&machine.core.state->used[word]) & ~core_load(&tmb_of(tid)->fv[word]);
}

static inline bool nobody_writes(uint32_t tid)
{
	uint64_t merges = core_load(&machine.core.state->merges);
	uint32_t other;

	for (uint32_t word = 0; word < core_nr_words(&machine.core); word++) {
		for_each_tid(other, word, strangers(tid, word)) {
			if (!sig_is_empty(&tmb_of(other)->sig[HTMEMU_WRITE]))
				return false;
		}
	}
	return core_load(&machine.core.state->merges) == merges;
}

void lazy_try(struct line_list *list, uint32_t tid)
{
	if (list->credit < 0) {
		list->credit++;
		return;
	}
	if (list->count >= LAZY_ON || tmb_of(tid)->shared || !nobody_writes(tid))
		return;

	if (list_of[tid] != list)
		core_store(&list_of[tid], list);
	list->tid = tid;
	list->first = list->count;
	/* A full barrier, which pairs with the one after a writer's insert. */
	(void)__atomic_exchange_n(&list->state, LAZY_ON, __ATOMIC_SEQ_CST);
	if (!nobody_writes(tid))
		lazy_stop_now(list, false);
}

static void publish(struct line_list *list)
{
	const struct signature reads = sig_of(&machine.core, list->tid, HTMEMU_READ);
	int count = core_load(&list->count);

	for (int i = list->first; i < count; i++)
		sig_insert(reads, line_of(list->lines[i]));
	core_store(&list->state, LAZY_OFF);
}

void lazy_stop_now(struct line_list *list, bool keep)
{
	enum lazy_state state = core_load(&list->state);

	if (state != LAZY_ON)
		list->credit -= ASKED_COST;
	if (list->credit < MAX_CREDIT)
		list->credit += (list->count - list->first) * READ_CREDIT;

	for (unsigned int round = 0; (state = core_load(&list->state)) != LAZY_OFF;) {
		if (state == LAZY_BUSY)
			wait_once(&round);
		else if (core_cas(&list->state, state, keep ? LAZY_BUSY : LAZY_OFF) && keep)
			publish(list);
	}
}

/* The list cannot come on again for a stranger, because the caller's write signature is in use. */
static void stop_other(struct line_list *own, struct line_list *list, uint32_t tid)
{
	enum lazy_state state;

	for (unsigned int round = 0; (state = core_load(&list->state)) != LAZY_OFF;) {
		uint32_t reader = core_load(&list->tid);

		if (tid_in(tmb_of(tid)->fv, reader) || tid_in(tmb_of(reader)->fv, tid))
			return;
		if (state == LAZY_ON) {
			(void)core_cas(&list->state, LAZY_ON, LAZY_ASKED);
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

	for (uint32_t word = 0; word < core_nr_words(&machine.core); word++) {
		for_each_tid(other, word, strangers(tid, word)) {
			struct line_list *list = core_load(&list_of[other]);

			if (list && list != own)
				stop_other(own, list, tid);
		}
	}
}

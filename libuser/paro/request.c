// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Requests that meet other transactions: finding the rivals, and carrying out the rules' verdicts. */
#include "paro.h"

/* False if it is closed, or is not a transaction. */
static bool pin(uint32_t tid, uint64_t state)
{
	uint32_t *status = &nodes[tid].status;

	return !(state & HTMEMU_PLAIN) && (core_load(status) == STATUS_CONTENDED ||
					   core_cas(status, STATUS_OPEN, STATUS_CONTENDED));
}

static bool holds(uint32_t tid, uintptr_t line, enum htmemu_access access)
{
	const struct node *node = &nodes[tid];

	if (node->wanted_line == line && node->wanted_access == access)
		return false;
	return sig_contains(sig_of(&machine.core, tid, access), line_of(line));
}

/* The TMB may have changed hands since the probe, but not since it was pinned. */
static bool meet(const struct request *request, uint32_t tid, struct rival *rival)
{
	uintptr_t line = request->contest.line;

	rival->tid = tid;
	rival->state = state_of(tid);
	rival->wrote = holds(tid, line, HTMEMU_WRITE);
	rival->wrote_in_place = rival->wrote && keeps_in_place(nodes[tid].thread, line);
	/* A line that may be written in place may be read with no request. */
	rival->read = rival->wrote_in_place || holds(tid, line, HTMEMU_READ);
	return rival->wrote || (rival->read && is_write(request));
}

/* The next three return a TMB to wait for, or 0. */
static uint32_t survey(struct request *request)
{
	struct rival rival;
	uint32_t tid;

	request->nr_rivals = 0;
	for_each_in(tid, &request->contest.holders) {
		if (!pin(tid, state_of(tid)))
			return tid;
		if (meet(request, tid, &rival) && !(rival.state & HTMEMU_ABT))
			request->nr_rivals++;
	}
	return 0;
}

/* A doomed rival that is pinned will never commit, but may have this line to restore. */
static uint32_t pass_doomed(const struct request *request, const struct rival *rival)
{
	if (rival->wrote_in_place)
		return rival->tid;
	overtake(request->tid, rival->tid);
	return 0;
}

static uint32_t carry_out(struct request *request, const struct rival *rival, enum verdict verdict)
{
	struct cpu *cpu = &request->contest.thread->cpu;

	switch (verdict) {
	case VERDICT_GO_BEFORE:
		order_add(request->tid, rival->tid);
		count(cpu, is_write(request) ? COUNT_ORDERED : COUNT_OLD_VERSIONS);
		return 0;
	case VERDICT_GO_AFTER:
		order_add(rival->tid, request->tid);
		if (is_write(request)) {
			count(cpu, COUNT_ORDERED);
			return 0;
		}
		request->sources.words[rival->tid / 64] |= tid_bit(rival->tid);
		nodes[request->tid].forwarded = true;
		return 0;
	case VERDICT_STALL:
		order_add(rival->tid, request->tid);
		contest_nack(&request->contest, rival->tid);
		return rival->tid;
	case VERDICT_CYCLE_ABORTS_SELF:
		contest_nack(&request->contest, rival->tid);
		machine_doom(cpu, request->tid, state_of(request->tid), rival->tid,
			     HTMEMU_ABORT_CYCLE);
		return rival->tid;
	case VERDICT_ABORT_RIVAL:
	case VERDICT_CYCLE_ABORTS_RIVAL:
		if (!contest_abort(&request->contest, rival->tid, rival->state,
				   verdict == VERDICT_ABORT_RIVAL ? HTMEMU_ABORT_CONFLICT :
								    HTMEMU_ABORT_CYCLE))
			return rival->tid;
		return pass_doomed(request, rival);
	default:
		return 0;
	}
}

static bool must_wait_for(struct request *request, const struct rival *rival)
{
	if (rival->state & HTMEMU_ABT)
		return pass_doomed(request, rival);
	return carry_out(request, rival, rules()->judge(request, rival));
}

/*
 * Readers come first: a store has to follow them, but may go either side of another store. A writer
 * can turn into a reader at any time, so the second pass takes all that the first has left.
 */
static uint32_t judge_rivals(struct request *request)
{
	struct tids left = request->contest.holders;
	struct rival rival;
	uint32_t tid;

	for_each_in(tid, &request->contest.holders) {
		if (!meet(request, tid, &rival) || !rival.read)
			continue;
		if (must_wait_for(request, &rival))
			return tid;
		left.words[tid / 64] &= ~tid_bit(tid);
	}
	for_each_in(tid, &left) {
		if (meet(request, tid, &rival) && must_wait_for(request, &rival))
			return tid;
	}
	return 0;
}

static uint32_t settle(struct request *request)
{
	struct node *node = &nodes[request->tid];
	uint32_t blocker;

	node->wanted_line = 0;
	request->sources = (struct tids){ .nr_words = HTMEMU_FV_WORDS };
	if (state_of(request->tid) & HTMEMU_ABT || !contest_probe(&request->contest))
		return 0;

	core_store(&node->status, STATUS_CONTENDED);
	blocker = survey(request) ?: judge_rivals(request);
	if (blocker && request->fresh) {
		node->wanted_line = request->contest.line;
		node->wanted_access = request->contest.access;
	}
	return blocker;
}

/* Returns now and then, in case the rules have changed their mind. */
static void stall(struct request *request, uint32_t blocker, uint64_t state)
{
	struct node *node = &nodes[request->tid];
	uint64_t since = cycles();

	do
		contest_wait(&request->contest);
	while (request->contest.round % WAIT_SPINS && !has_ended(blocker, state));
	core_store(&node->began, node->began + (cycles() - since));
}

static struct line_slot *take_forwarded(struct request *request, struct version_cache *cache)
{
	uintptr_t line = request->contest.line;
	uint8_t data[HTMEMU_LINE_SIZE];
	uint64_t bytes = directory_forward(request, data);
	struct line_slot *old;

	if (!bytes)
		return NULL;
	old = vcache_find(cache, line) ?: vcache_make_old(cache, line);
	bytes_copy(old->data, data, bytes);
	old->bytes = bytes;
	count(&request->contest.thread->cpu, COUNT_FORWARDED);
	return old;
}

static __attribute__((noinline)) struct line_slot *contend(struct request *request,
							   struct version_cache *cache)
{
	struct line_slot *old = NULL;

	lazy_stop(&request->contest.thread->cache.filled, true);
	for (;;) {
		uint32_t blocker;
		uint64_t state;

		spin_lock(&directory_lock);
		blocker = settle(request);
		state = state_of(blocker);
		if (!blocker && cache && !is_write(request))
			old = take_forwarded(request, cache);
		spin_unlock(&directory_lock);
		if (!blocker)
			return old;
		stall(request, blocker, state);
	}
}

static __always_inline struct line_slot *make_request(struct thread *thread,
						      struct version_cache *cache, uintptr_t line,
						      enum htmemu_access access)
{
	const __u32 *count = &tmb_of(thread->tid)->sig[access].count;
	struct line_slot *old = NULL;
	uint32_t before = core_load(count);

	if (unlikely(!request_is_unopposed(thread, line, access))) {
		struct request request = {
			.contest = { .thread = thread, .line = line, .access = access },
			.tid = thread->tid,
			.in_place = !cache,
			/* The count can also fall, as released lines are dropped. */
			.fresh = core_load(count) > before,
		};

		old = contend(&request, cache);
	}
	abort_if_doomed(thread);
	return old;
}

static bool is_on_a_stack(uintptr_t line)
{
	for (unsigned int i = 0; i < core_load(&nr_threads); i++) {
		if (in_range(threads[i]->own_stack, line))
			return true;
	}
	return false;
}

struct line_slot *request_buffered(struct thread *thread, struct version_cache *cache,
				   uintptr_t line, enum htmemu_access access)
{
	if (access == HTMEMU_WRITE)
		return make_request(thread, cache, line, HTMEMU_WRITE);
	/* A forwarded pointer may lead to frames that its writer has made, and uses with no request. */
	if (unlikely(nodes[thread->tid].forwarded) && is_on_a_stack(line))
		wait_for_turn(thread);
	return make_request(thread, cache, line, HTMEMU_READ);
}

void paro_read_in_place(struct thread *thread, uintptr_t line)
{
	if (!request_lazily(thread, line))
		make_request(thread, NULL, line, HTMEMU_READ);
	buffer_note_new_line(thread);
}

void paro_write_in_place(struct thread *thread, uintptr_t line)
{
	core_store(&nodes[thread->tid].in_place, true);
	make_request(thread, NULL, line, HTMEMU_WRITE);
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Accesses, and who wins a conflict, which the paper leaves to a contention manager. Where the two
 * parties' ancestries part, the one that began first wins. It aborts just the transaction that holds
 * the line, and waits until that has happened. The other only waits, so no wait is in a cycle.
 *
 * A winner may be asleep by the time the line is free, and the loser would take it again. So while
 * it waits only for a stint or a doomed transaction, it is next, and new accesses to the line wait.
 */
#define _LGPL_SOURCE
#include <urcu/urcu-bp.h>

#include "cwstm.h"
#include "machine/guard.h"
#include "runtime/contest.h"

/* An earlier reader may be spinning until the line changes, so it loses in the end. */
#define READER_PATIENCE_NS 10000000
#define NR_TURNS 256

/* 1 + a line that someone is next for. One may push another out, until that one's next round. */
static uintptr_t turns[NR_TURNS];

static uintptr_t *turn_for(uintptr_t line)
{
	return &turns[line / LINE_SIZE % NR_TURNS];
}

static void claim_turn(struct lane *lane, uintptr_t line)
{
	lane->turn = line + 1;
	core_store(turn_for(line), lane->turn);
}

void give_up_turn(struct lane *lane)
{
	if (unlikely(lane->turn))
		(void)core_cas(turn_for(lane->turn), lane->turn, 0);
	lane->turn = 0;
}

void turns_forget(void)
{
	for (unsigned int i = 0; i < NR_TURNS; i++)
		turns[i] = 0;
}

static void wait_for_turn(struct thread *thread, uintptr_t line)
{
	for (unsigned int round = 0; unlikely(core_load(turn_for(line)) == line + 1);) {
		end_stint(thread);
		wait_once(&round);
		abort_if_lost(thread);
	}
}

/* liburcu would register the thread here, where libc must not be called. */
static void query_begin(void)
{
	if (unlikely(!URCU_TLS(urcu_bp_reader)))
		die("a transaction outlived its thread's destructors; commit it before they run");
	urcu_bp_read_lock();
}

/* The highest ancestors, or selves, that the two do not share. NULL for one that has none. */
struct parting {
	struct vertex *own, *other;
};

static struct parting part(struct vertex *own, struct vertex *other)
{
	struct parting parting = { NULL, NULL };

	while (own != other) {
		if (own && (!other || own->depth >= other->depth)) {
			parting.own = own;
			own = own->xparent;
		} else {
			parting.other = other;
			other = other->xparent;
		}
	}
	return parting;
}

static bool began_first(const struct vertex *vertex, const struct vertex *other)
{
	return vertex->ticket < other->ticket ||
	       (vertex->ticket == other->ticket && vertex < other);
}

/* The victim's threads are told again and again, until it has gone. */
static void doom(struct contest *contest, struct vertex *victim, enum htmemu_abort cause)
{
	if (core_cas(&victim->status, PENDING, BEING_DOOMED)) {
		bool stopped = contest_stop(contest, victim->txn, cause);

		core_store(&victim->status, stopped ? PENDING_ABORT : PENDING);
	}
	threads_kick(victim->tid, contest->thread);
}

/* By the clock, because on a busy machine each round may last a time slice. */
static bool is_out_of_patience(const struct contest *contest, uint64_t *since)
{
	if (contest->round < WAIT_SPINS)
		return false;
	if (!*since)
		*since = now_ns();
	return now_ns() - *since >= READER_PATIENCE_NS;
}

/* True if the holder is bound to let go. */
static bool contend(struct contest *contest, const struct access *access, uint64_t *since)
{
	struct vertex *holder = access->holder;
	struct parting parting;

	if (status_of(holder) == ABORTED) {
		stack_sweep(core_load(&holder->lane));
		return true;
	}
	while (holder && status_of(holder) == COMMITTED)
		holder = holder->xparent;
	/* It has aborted since the query, and left its parent nothing. */
	if (holder && status_of(holder) == ABORTED)
		return true;
	if (holder && holder->is_stint) {
		thread_kick(holder->thread);
		return true;
	}
	parting = part(access->lane->innermost, holder);
	if (!parting.other)
		return true;
	if (status_of(holder) != PENDING ||
	    (parting.own && began_first(parting.own, parting.other)) ||
	    (!access->holder_wrote && is_out_of_patience(contest, since)))
		doom(contest, holder, HTMEMU_ABORT_CONFLICT);
	else
		contest_nack(contest, holder->tid);
	return status_of(holder) != PENDING;
}

static struct access access_to(struct thread *thread, uintptr_t line, bool write)
{
	unsigned int strand_depth = scope_depth_of(thread->scope, line);

	return (struct access){
		.lane = lane_of(thread),
		.line = line,
		.write = write,
		.on_stack = keeps_in_place(thread, line) || strand_depth,
		.strand_depth = strand_depth,
		.unopposed = options.filter.kind == HTMEMU_FILTER_NONE,
	};
}

static struct vertex *acting_vertex(struct thread *thread, struct lane *lane)
{
	if (!thread->txn->spawned)
		return lane->innermost;
	if (!lane->stint) {
		lane->stint = vertex_create(lane);
		lane->stint->thread = thread;
		vertex_begin(lane, lane->stint, true);
	}
	return lane->stint;
}

static struct entry *push(struct thread *thread, struct access access)
{
	struct contest contest = { .thread = thread,
				   .line = access.line,
				   .access = access.write ? HTMEMU_WRITE : HTMEMU_READ };
	uint64_t since = 0;

	for (;; contest_wait(&contest)) {
		bool granted;

		if (unlikely(thread_is_kicked(thread)) && !access.unopposed)
			abort_if_lost(thread);
		access.vertex = acting_vertex(thread, access.lane);
		query_begin();
		granted = stack_access(&access);
		if (unlikely(!granted) && contend(&contest, &access, &since))
			claim_turn(access.lane, access.line);
		else
			give_up_turn(access.lane);
		urcu_bp_read_unlock();
		if (likely(granted))
			return access.entry;
		end_stint(thread);
	}
}

static bool is_held_by_plain_code(const struct contest *contest)
{
	uint32_t tid;

	for_each_in(tid, &contest->holders) {
		if (state_of(tid) & HTMEMU_PLAIN)
			return true;
	}
	return false;
}

/* Code outside transactions knows only the signatures. */
static void claim_from_plain_code(struct thread *thread, uintptr_t line, enum htmemu_access access)
{
	struct contest contest = { .thread = thread, .line = line, .access = access };

	if (watching && scope_made_frame(thread->scope, line))
		return;
	if (!request_is_unopposed(thread, line, access)) {
		while (contest_probe(&contest) && is_held_by_plain_code(&contest))
			contest_wait(&contest);
	}
}

static struct entry *acquire(struct thread *thread, uintptr_t line, enum htmemu_access access)
{
	struct entry *entry;

	lane_of(thread)->last_write = NULL;
	/* The signatures also give the tracepoints their set sizes. */
	if (guarding() || watching || unlikely(thread->tracer.on))
		claim_from_plain_code(thread, line, access);
	wait_for_turn(thread, line);
	entry = push(thread, access_to(thread, line, access == HTMEMU_WRITE));
	abort_if_doomed(thread);
	return entry;
}

void cwstm_acquire_to_read(struct thread *thread, uintptr_t line)
{
	acquire(thread, line, HTMEMU_READ);
}

void cwstm_acquire_to_write(struct thread *thread, uintptr_t line)
{
	lane_of(thread)->last_write = acquire(thread, line, HTMEMU_WRITE);
}

static struct entry *entry_for_store(struct thread *thread, uintptr_t line)
{
	struct access access = access_to(thread, line, true);
	struct entry *entry = access.lane->last_write;

	access.lane->last_write = NULL;
	if (likely(entry && entry->record.address == line))
		return entry;
	/* A frame that has returned is logged with no request. */
	access.unopposed = true;
	return push(thread, access);
}

void cwstm_version(struct thread *thread, uintptr_t line, uintptr_t where, uint64_t bytes,
		   void **note)
{
	struct entry *entry = *note;

	if (!entry)
		*note = entry = entry_for_store(thread, line);
	bytes &= ~entry->record.bytes;
	bytes_copy(entry->record.old, (const uint8_t *)where, bytes);
	/* Only now, because the copy faults if the address is bad. */
	compiler_barrier();
	entry->record.bytes |= bytes;
}

/* True if every active transaction is an ancestor or a descendant of @own. */
static bool clear_the_way(struct contest *contest, struct vertex *own)
{
	bool clear = true;

	query_begin();
	for (unsigned int i = 0; i < core_load(&nr_threads); i++) {
		for (struct lane *lane = core_load(&current_lanes[i]); lane; lane = lane->outer) {
			struct parting parting = part(own, core_load(&lane->innermost));

			if (parting.own && parting.other) {
				doom(contest, parting.other, HTMEMU_ABORT_SERIAL);
				clear = false;
			}
			stack_sweep(lane);
		}
	}
	urcu_bp_read_unlock();
	return clear;
}

/* The token keeps new siblings out, and makes aborts eager, but it clears only other TMBs. */
bool cwstm_run_alone(struct thread *thread, struct txn *txn)
{
	struct contest contest = { .thread = thread };

	end_stint(thread);
	if (!core_load(&txn->serial) && !token_take(thread, txn))
		return false;
	while (!clear_the_way(&contest, lane_of(thread)->innermost)) {
		if (txn_is_lost(txn))
			return false;
		wait_once(&contest.round);
	}
	return true;
}

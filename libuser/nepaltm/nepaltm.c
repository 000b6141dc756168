// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Hierarchical lock atomicity, from "NePaLTM: Design and Implementation of Nested Parallelism for
 * Transactional Memory Systems".
 *
 * Only root blocks are transactions. Versions are eager, and a store locks its line. An optimistic
 * reader keeps nobody out, and is aborted by a writer; a pessimistic one holds a read lock. A deeper
 * block takes its transactional parent's lock, and joins its log to the parent's before it lets go.
 *
 * Each member of a team keeps its read and write sets in a TMB of its own, so that members share
 * nothing while they work. At the join a small set is copied back into the root's. A large one is
 * concatenated: it stays where it is until the root ends. The module would abort such a TMB and not
 * its root, so with guarded memory members use the root's TMB instead.
 */
#include "machine/guard.h"
#include "runtime/contest.h"

/* In lines, as section 6.2 has it in log entries. */
#define CONCATENATION_THRESHOLD 224
/* Every request has to look at each of them. */
#define MAX_FRAGMENTS 8

static struct block {
	uint32_t root; /* the TMB of the root block that this one works for */
	unsigned int nr_fragments; /* under the root's TMB's lock */
	uint32_t fragments[MAX_FRAGMENTS];
} __attribute__((aligned(HTMEMU_LINE_SIZE))) blocks[HTMEMU_NR_TIDS];

static uint32_t tmb_in_use(const struct thread *thread)
{
	const struct scope *strand = thread->scope->strand;

	return strand && strand->mark ? strand->mark : thread->tid;
}

/* One that holds no write lock keeps only pessimistic rivals waiting. Of two, one must give up. */
static unsigned int patience(const struct contest *contest, uint32_t root)
{
	return contest->thread->tid < root ? WAIT_SPINS + WAIT_YIELDS / 8 : WAIT_SPINS;
}

static bool holds_lock(const struct contest *contest, uint32_t holder)
{
	return options.pessimistic || machine_has_written(holder, contest->line);
}

/* True if @holder is no longer in the way. */
static bool get_past(struct contest *contest, uint32_t holder)
{
	struct thread *thread = contest->thread;
	uint64_t held = state_of(holder), state;
	uint32_t root = core_load(&blocks[holder].root);

	if (held & HTMEMU_PLAIN || !(held & HTMEMU_ACT))
		return false;
	state = state_of(root);
	if (has_ended(holder, held))
		return false;
	if (state & HTMEMU_ABT || !holds_lock(contest, holder))
		return contest_abort(contest, root, state, HTMEMU_ABORT_CONFLICT) &&
		       !tmb_may_have_stores(tmb_of(root));

	contest_nack(contest, root);
	if (contest->round >= patience(contest, root))
		machine_doom(&thread->cpu, thread->tid, state_of(thread->tid), root,
			     HTMEMU_ABORT_NACKED);
	return false;
}

static bool settle(struct contest *contest)
{
	uint32_t holder;

	for_each_in(holder, &contest->holders) {
		if (!get_past(contest, holder))
			return false;
	}
	return true;
}

static __always_inline void request(struct thread *thread, uintptr_t line,
				    enum htmemu_access access)
{
	uint32_t tid = tmb_in_use(thread);

	if (!(watching && scope_made_frame(thread->scope, line)) &&
	    unlikely(!request_on_is_unopposed(thread, tid, line, access)))
		contest_until(thread, line, access, settle);
	abort_if_doomed(thread);
}

static void acquire_to_read(struct thread *thread, uintptr_t line)
{
	if (!request_lazily(thread, line))
		request(thread, line, HTMEMU_READ);
}

static void acquire_to_write(struct thread *thread, uintptr_t line)
{
	request(thread, line, HTMEMU_WRITE);
}

/* A parent with no tasks has no other child to keep out. */
static bool admit(struct thread *thread, struct txn *txn)
{
	if (!txn->parent->spawned)
		return true;
	if (core_load(&txn->parent->mark) || !core_cas(&txn->parent->mark, 0, 1))
		return false;
	count(&thread->cpu, COUNT_LOCKED_BLOCKS);
	return true;
}

static void begin(struct thread *thread UNUSED, struct txn *txn)
{
	txn->mark = 0;
	if (!txn->parent && blocks[txn->tid].root != txn->tid)
		core_store(&blocks[txn->tid].root, txn->tid);
}

static void end_member_tmb(struct thread *thread, uint32_t tid)
{
	/* The child of a fork() has none of them. */
	if (!(state_of(tid) & HTMEMU_ACT) || !tid_in(tmb_of(tid)->fv, thread->tid))
		return;
	machine_end(&thread->cpu, tid);
	tid_put(thread, tid);
}

static void unlock(struct thread *thread, const struct txn *txn)
{
	struct block *block = &blocks[txn->tid];

	if (txn->parent && txn->parent->spawned)
		core_store(&txn->parent->mark, 0);
	while (!txn->parent && block->nr_fragments)
		end_member_tmb(thread, block->fragments[--block->nr_fragments]);
}

static void commit(struct thread *thread, struct txn *txn)
{
	eager_commit(thread, txn);
	unlock(thread, txn);
}

static enum htmemu_abort rollback(struct thread *thread, struct txn *txn, enum htmemu_abort cause)
{
	cause = eager_rollback(thread, txn, cause);
	unlock(thread, txn);
	return cause;
}

static void back_off(struct thread *thread, struct attempt *attempt, enum htmemu_abort cause,
		     uint32_t ctid)
{
	if (cause == HTMEMU_ABORT_NACKED)
		wait_for_end_of(ctid, WAIT_SPINS + WAIT_YIELDS);
	back_off_randomly(thread, attempt);
}

static void strand_begin(struct thread *thread, struct scope *strand)
{
	uint32_t tid = 0;

	if (!guarding() && !watching && core_load(&tmb_of(thread->tid)->shared))
		tid = tid_get(thread, MAX_TXN_TID);
	strand->mark = tid;
	if (tid) {
		core_store(&blocks[tid].root, thread->tid);
		machine_begin(&thread->cpu, tid, thread->tid, HTMEMU_ORDERED);
	}
}

static bool is_worth_keeping(uint32_t tid)
{
	const struct htmemu_sig *sigs = tmb_of(tid)->sig;

	return sigs[HTMEMU_READ].count + sigs[HTMEMU_WRITE].count > CONCATENATION_THRESHOLD;
}

static void strand_end(struct thread *thread, struct scope *strand)
{
	struct block *block = &blocks[thread->tid];
	uint32_t *lock = &tmb_of(thread->tid)->lock, tid = strand->mark;
	bool concatenate;

	if (!tid)
		return;
	spin_lock(lock);
	concatenate = block->nr_fragments < MAX_FRAGMENTS && is_worth_keeping(tid);
	if (concatenate)
		block->fragments[block->nr_fragments++] = tid;
	else
		machine_do(&thread->cpu, (struct htmemu_insn){ .op = HTMEMU_OP_MERGE,
							       .tid = tid,
							       .other = thread->tid,
							       .arg = strand->own_memory.start,
							       .arg2 = strand->own_memory.size });
	spin_unlock(lock);
	if (!concatenate)
		end_member_tmb(thread, tid);
	count(&thread->cpu, concatenate ? COUNT_CONCATENATED : COUNT_COPIED_BACK);
}

static const struct teamwork teamwork = { .strand_begin = strand_begin, .strand_end = strand_end };

const struct policy nepaltm_policy = {
	.tmb_flags = HTMEMU_ORDERED,
	.flat = true,
	.teamwork = &teamwork,
	.admit = admit,
	.begin = begin,
	.acquire = { [HTMEMU_READ] = acquire_to_read, [HTMEMU_WRITE] = acquire_to_write },
	.version = eager_version,
	.commit = commit,
	.rollback = rollback,
	.back_off = back_off,
};

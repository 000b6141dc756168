/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What a policy does for the runtime. */
#ifndef HTMEMU_POLICY_H
#define HTMEMU_POLICY_H

#include "base/base.h"

#pragma GCC visibility push(hidden)

struct attempt;
struct record;
struct scope;
struct thread;
struct txn;

/*
 * For a policy that keeps stores out of memory until the commit. It is asked about every line but
 * those for which keeps_in_place() is true, and fills the line cache itself.
 */
struct buffering {
	/* These return where the line is, as far as @bytes go. A store does not allow loads. */
	uintptr_t (*read)(struct thread *thread, uintptr_t line, uint64_t bytes);
	uintptr_t (*write)(struct thread *thread, uintptr_t line, uint64_t bytes);
	/* False if the line has to stay in the read set. */
	bool (*release)(struct thread *thread, uintptr_t line);
	/* The allocator or an escape is about to run, and the transaction is to see what it stores. */
	void (*expect_native_stores)(struct thread *thread);
	/* The transaction has turned irrevocable, and will run natively. */
	void (*write_back)(struct thread *thread);
};

/* For a flat policy whose children run in parallel even so. Each is optional, and cannot abort. */
struct teamwork {
	/* Each of these three is given what the one before it returned. */
	void *(*spawn)(struct thread *thread);
	void *(*task_begin)(struct thread *thread, void *spawned);
	void (*task_end)(struct thread *thread, void *begun);
	/* Some of the current scope's tasks have ended. */
	void (*join)(struct thread *thread);
	void (*strand_begin)(struct thread *thread, struct scope *strand);
	void (*strand_end)(struct thread *thread, struct scope *strand);
};

/* The token is held for all three. By the last, the child has a machine of its own. */
struct fork_hooks {
	void (*before)(void);
	void (*in_parent)(void);
	void (*in_child)(void);
};

/*
 * A policy decides who wins, where versions live and when commits happen. Any operation but
 * begin() and rollback() may abort the calling thread's transaction instead of returning.
 */
struct policy {
	uint64_t tmb_flags;
	/* Children share their parent's TMB. With no @teamwork, they run one after another. */
	bool flat;
	/* It never calls libc, and so leaves the vector registers alone even at a begin or an end. */
	bool self_contained;
	/*
	 * Its versions are eager, and it does nothing for a request that meets nobody. So a top-level
	 * transaction can announce its stores, or run solo.
	 */
	bool is_passive;
	const struct teamwork *teamwork;
	const struct buffering *buffering; /* or NULL */
	const struct rules *rules; /* for policies that share their operations */
	const struct fork_hooks *fork_hooks; /* or NULL */
	/* Optional. False while @txn, a flat child, has to wait before it begins. */
	bool (*admit)(struct thread *thread, struct txn *txn);
	/* Optional. @txn has its TMB, and has yet to run. */
	void (*begin)(struct thread *thread, struct txn *txn);
	/* By enum htmemu_access: lets the current transaction read, or also write, a line. */
	void (*acquire[2])(struct thread *thread, uintptr_t line);
	/* Comes before the first store to @bytes of an acquired line, which are at @where. */
	void (*version)(struct thread *thread, uintptr_t line, uintptr_t where, uint64_t bytes,
			void **note);
	/* Makes the work of a transaction with no live children its parent's, or final. */
	void (*commit)(struct thread *thread, struct txn *txn);
	/* Undoes it. Returns the true cause: one that is doomed cannot have meant to cancel. */
	enum htmemu_abort (*rollback)(struct thread *thread, struct txn *txn,
				      enum htmemu_abort cause);
	/* Optional. After an abort: waits as long as is wise, and updates @attempt. */
	void (*back_off)(struct thread *thread, struct attempt *attempt, enum htmemu_abort cause,
			 uint32_t ctid);
	/* Optional. Waits until what the transaction has seen can no longer turn out to be wrong. */
	void (*confirm)(struct thread *thread);
	/* Optional. Stands in for token_take(), when @txn is about to turn irrevocable. */
	bool (*run_alone)(struct thread *thread, struct txn *txn);
	/* Optional. The thread is between accesses: it has been kicked, or will run code unseen. */
	void (*let_go)(struct thread *thread, bool going_native);
};

extern const struct policy *process_policy;
extern const struct policy fantm_policy, fractal_policy, paro_policy, requester_wins_policy,
	requester_stalls_policy, committer_wins_policy, cwstm_policy, nepaltm_policy;
/* In the child of a fork(), which cannot go on with a run of tasks. */
void fractal_restart(void);

/* eager.c: operations for a policy's table, and the parts of the last that restore memory. */
void eager_version(struct thread *thread, uintptr_t line, uintptr_t where, uint64_t bytes,
		   void **note);
/* For a line at its own address, outside strands. Returns the note. */
struct record *eager_version_first(struct thread *thread, uintptr_t line, uint64_t bytes);
/* For further @bytes of a line that has its @record. */
void eager_version_more(struct record *record, uintptr_t where, uint64_t bytes);
void eager_commit(struct thread *thread, struct txn *txn);
enum htmemu_abort eager_rollback(struct thread *thread, struct txn *txn, enum htmemu_abort cause);
void eager_undo(struct thread *thread, struct txn *txn);
void eager_restore(const struct record *record);

#pragma GCC visibility pop

#endif

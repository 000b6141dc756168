/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * For a policy whose TMBs are ordered, and which therefore settles each conflict itself. What it
 * decides through these functions is counted and traced.
 */
#ifndef HTMEMU_CONTEST_H
#define HTMEMU_CONTEST_H

#include "runtime.h"

#pragma GCC visibility push(hidden)

/* A request by the thread's transaction that others may stand in the way of. */
struct contest {
	struct thread *thread;
	uintptr_t line;
	enum htmemu_access access;
	struct tids holders;
	bool nacked;
	bool won; /* for the policy: it has beaten the holders, and none has merged since */
	unsigned int round;
};

/* Adds the line to the signature of @tid, the transaction's or a child's. True if nobody holds it. */
static __always_inline bool request_on_is_unopposed(struct thread *thread, uint32_t tid,
						    uintptr_t line, enum htmemu_access access)
{
	/* A doomed writer's request would only abort others. */
	if (access == HTMEMU_WRITE)
		abort_if_doomed(thread);
	return request_starts_unopposed(thread, tid, line, access);
}

static __always_inline bool request_is_unopposed(struct thread *thread, uintptr_t line,
						 enum htmemu_access access)
{
	return request_on_is_unopposed(thread, thread->tid, line, access);
}

/* A whole request, for a policy whose @contend returns once the line is the requester's. */
static __always_inline void request_or_contend(
	struct thread *thread, uintptr_t line, enum htmemu_access access,
	void (*contend)(struct thread *thread, uintptr_t line, enum htmemu_access access))
{
	if (unlikely(!request_is_unopposed(thread, line, access)))
		contend(thread, line, access);
	abort_if_doomed(thread);
}

/* Finds the holders afresh. False if there are none. */
bool contest_probe(struct contest *contest);
/* The requester wins against @holder, whose state word was @state. False if that is privileged. */
bool contest_abort(struct contest *contest, uint32_t holder, uint64_t state,
		   enum htmemu_abort cause);
/* The same for a transaction that may share its TMB, and that cannot end meanwhile. */
bool contest_stop(struct contest *contest, struct txn *victim, enum htmemu_abort cause);
/* The requester has to wait for @holder. */
void contest_nack(struct contest *contest, uint32_t holder);
/* Waits a little, or aborts the requester if it is lost. */
void contest_wait(struct contest *contest);
/* Probes and waits until @settle, which deals with the holders, says that the line is free. */
void contest_until(struct thread *thread, uintptr_t line, enum htmemu_access access,
		   bool (*settle)(struct contest *contest));

#pragma GCC visibility pop

#endif

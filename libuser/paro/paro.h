/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * PARO-TM, from "An Integrated Pseudo-Associativity and Relaxed-Order Approach to Hardware
 * Transactional Memory", and the three policies of its Figure 10. They differ only in their rules.
 *
 * Stores go to the thread's version cache, and reach memory at the commit. Transactions that
 * conflict are nodes of one acyclic graph, and each commits after its predecessors have ended. So
 * memory holds just what a reader with no predecessor should see, and one that has some lays their
 * versions over it.
 *
 * A transaction that nobody meets takes no lock. Whoever meets it, under the directory's lock, first
 * marks it contended, after which it cannot end without that lock. One that is already closed is
 * committing or being undone, and is waited for. The commit point is the look at HTMEMU_ABT that
 * follows the closing.
 */
#ifndef HTMEMU_PARO_H
#define HTMEMU_PARO_H

#include "cache.h"
#include "runtime/contest.h"

#pragma GCC visibility push(hidden)

enum status {
	STATUS_CLOSED,
	STATUS_OPEN,
	STATUS_CONTENDED,
};

/* A top-level transaction, with all that is nested in it. */
struct node {
	uint32_t status;
	const struct thread *thread;
	const struct version_cache *cache;
	struct site *site;
	uint64_t began; /* in cycles, moved up by the time that it has been stalled */
	unsigned int commits; /* on this TMB */
	bool forwarded; /* it has read a line after a writer that had not committed */
	bool in_place; /* some of its stores may not be buffered */

	/* Under the lock. */
	__u64 before[HTMEMU_FV_WORDS]; /* its direct predecessors */
	struct link *links; /* its versions in the directory */
	/* A request that it is stalled on. Its signature has the line, but it does not. */
	uintptr_t wanted_line;
	enum htmemu_access wanted_access;
	/* The doomed rivals that it has not waited for. Its own once it is closed. */
	struct tids overtaken;
} __attribute__((aligned(HTMEMU_LINE_SIZE)));

extern struct node nodes[HTMEMU_NR_TIDS];
extern uint32_t directory_lock;

struct request {
	struct contest contest;
	uint32_t tid;
	bool in_place; /* its line is not buffered */
	bool fresh; /* the line was not in the signature before */
	unsigned int nr_rivals;
	struct tids sources; /* the predecessors whose versions it is to read */
};

/* Another transaction that holds the line. */
struct rival {
	uint32_t tid;
	uint64_t state;
	bool read, wrote;
	bool wrote_in_place;
};

enum verdict {
	VERDICT_IGNORE,
	VERDICT_GO_BEFORE,
	VERDICT_GO_AFTER,
	VERDICT_STALL, /* go after it, and wait until it has ended */
	VERDICT_ABORT_RIVAL,
	VERDICT_CYCLE_ABORTS_RIVAL,
	VERDICT_CYCLE_ABORTS_SELF,
};

struct rules {
	enum verdict (*judge)(const struct request *request, const struct rival *rival);
	bool needs_lengths;
	/* Optional. Comes between the closing and the commit point. */
	void (*before_commit)(struct thread *thread, const struct version_cache *cache);
};

static inline const struct rules *rules(void)
{
	return process_policy->rules;
}

static inline bool is_write(const struct request *request)
{
	return request->contest.access == HTMEMU_WRITE;
}

/* A rival that has only read may be spinning until the line changes. It gets about a second. */
#define READER_PATIENCE (WAIT_SPINS + WAIT_YIELDS + 1000)

/* order.c, under the lock. */
bool precedes(uint32_t first, uint32_t second);
bool has_predecessors(uint32_t tid);
void order_add(uint32_t first, uint32_t second);
void order_remove(uint32_t tid);

/* directory.c, under the lock. */
/* Lays the versions of the request's sources over @data, and returns the bytes that they cover. */
uint64_t directory_forward(struct request *request, uint8_t *data);
/* Aborts those who were forwarded anything but what @tid holds now. */
void directory_refresh(struct thread *thread, uint32_t tid);
/* Unless @tid has committed, aborts those who were forwarded anything by it. */
void directory_remove(struct thread *thread, uint32_t tid, bool committed);

/* request.c. The first returns the line's TO slot if it has been forwarded anything. */
struct line_slot *request_buffered(struct thread *thread, struct version_cache *cache,
				   uintptr_t line, enum htmemu_access access);
void paro_read_in_place(struct thread *thread, uintptr_t line);
void paro_write_in_place(struct thread *thread, uintptr_t line);

/* buffer.c */
#define MAX_LENT 256

struct buffer {
	struct version_cache cache;
	/* Bytes that the transaction has not written are read from memory each time. */
	bool precise;
	uintptr_t writable_page;
	/* The lines whose copies the line cache has been given since they were last recalled. */
	uint64_t others_commits; /* when it last looked */
	unsigned int nr_lent;
	uintptr_t lent[MAX_LENT];
};

static inline struct buffer *buffer_of(const struct thread *thread)
{
	return thread->policy_data;
}

void buffer_create(struct thread *thread);
uintptr_t buffer_read(struct thread *thread, uintptr_t line, uint64_t bytes);
uintptr_t buffer_write(struct thread *thread, uintptr_t line, uint64_t bytes);
bool buffer_release(struct thread *thread, uintptr_t line);
/* Aborts the transaction if memory has changed under one of its copies. */
void buffer_validate(struct thread *thread);
bool buffer_has_copies(const struct thread *thread);
/* For a line that has just been granted for reading. */
void buffer_note_new_line(struct thread *thread);
void buffer_drop_copies(struct thread *thread);
void buffer_write_back(struct thread *thread);
void buffer_clear(struct thread *thread);

/* lengths.c: how long each static transaction takes. */
void length_begin(struct node *node, uintptr_t address);
void length_commit(struct node *node);
/* 0 if it is not known yet. */
uint64_t mean_length(const struct node *node);
uint64_t residual_work(const struct node *node);

/* life.c. The first waits until all predecessors have ended. */
void wait_for_turn(struct thread *thread);
/* @tid goes on past a rival that is doomed, but will not commit before memory is restored. */
void overtake(uint32_t tid, uint32_t rival);
void paro_begin(struct thread *thread, struct txn *txn);
void paro_commit(struct thread *thread, struct txn *txn);
enum htmemu_abort paro_rollback(struct thread *thread, struct txn *txn, enum htmemu_abort cause);
void paro_back_off(struct thread *thread, struct attempt *attempt, enum htmemu_abort cause,
		   uint32_t ctid);
void paro_confirm(struct thread *thread);
bool paro_run_alone(struct thread *thread, struct txn *txn);
extern const struct buffering paro_buffering;

/* The policy table of each set of rules. */
#define POLICY_WITH(its_rules)                                                                    \
	{                                                                                         \
		.tmb_flags = HTMEMU_ORDERED, .flat = true, .rules = (its_rules),                  \
		.buffering = &paro_buffering, .begin = paro_begin,                                \
		.acquire = { paro_read_in_place, paro_write_in_place }, .version = eager_version, \
		.commit = paro_commit, .rollback = paro_rollback, .back_off = paro_back_off,      \
		.confirm = paro_confirm, .run_alone = paro_run_alone,                             \
	}

#pragma GCC visibility pop

#endif

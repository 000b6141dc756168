/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The computation tree and XConflict, from sections 5 to 10 of "Nested Parallelism in Transactional
 * Memory".
 *
 * A vertex is a transaction or an S-node. A spawn is a P-node: its left child is the rest of the
 * spawner's work until the join, and its right child is the task. If the spawner takes the task
 * back, the left S-node's bag is merged into the one around it. If the task is stolen, both children
 * become heads of traces, and the thief runs the right one as a new lane.
 *
 * A lane is what one thread executes depth first. It alone begins and ends its vertices, with no
 * lock. Splits, merges and completions of traces take the lock of the tree's base lane. Queries take
 * none, and start again if the version has changed. They run under RCU, because a vertex that has
 * completed is soon freed.
 */
#ifndef HTMEMU_CWSTM_TREE_H
#define HTMEMU_CWSTM_TREE_H

#include "runtime/log.h"

#pragma GCC visibility push(hidden)

enum vertex_status {
	/* A transaction's. */
	PENDING,
	BEING_DOOMED, /* another thread is using its descriptor, and it cannot end meanwhile */
	PENDING_ABORT,
	ENDING, /* too late to be doomed */
	COMMITTED,
	ABORTED,
	/* An S-node's. */
	IN_LOWEST_TRACE, /* of its lane */
	MERGED,
	ACTIVE_HEAD,
	COMPLETED_HEAD,
};

struct vertex {
	struct record *next; /* it is kept in logs, as a record */
	uint32_t status; /* enum vertex_status */
	unsigned int depth; /* transactions above it, and itself */
	struct vertex *xparent;
	struct vertex *bag; /* the S-node around it */
	struct lane *lane; /* once it is aborted, the lane that has its entries to clean up */
	struct vertex *child; /* the active transaction just below it on its lane */
	union {
		struct {
			uint64_t discovered; /* on its lane's clock */
			uint64_t ticket; /* when it began, in cycles */
			struct txn *txn; /* while it is active */
			struct thread *thread; /* of a stint */
			uint32_t tid;
			bool is_stint;
		};
		struct {
			/* Its @child is the highest active transaction of this S-node's trace. */
			const struct vertex *nextx;
			struct vertex *parent_trace, *jump;
			struct vertex *supertrace; /* a completed ancestor, or itself */
			unsigned int trace_depth;
			struct lane *right; /* the lane that ran its sibling, once that has ended */
		};
	};
};

/* What belongs to an active transaction, or to a lane's head, and passes up when that ends. */
struct holdings {
	struct log completed; /* vertices */
	struct log entries; /* of the access stacks */
	/* Those for threads' stacks and TLS, which cannot be left dirty. The newest come first. */
	struct log stack_entries;
};

struct frame {
	struct record *next;
	struct frame *outer;
	struct vertex *vertex;
	bool joined_lanes; /* it holds what other lanes did */
	struct holdings held;
};

struct lane {
	struct lane *base; /* the lane of the top-level transaction */
	struct lane *outer; /* beneath it on its thread */
	struct vertex *fork; /* its head's sibling */
	struct vertex *top; /* the innermost active S-node */
	struct vertex *lowest; /* trace */
	struct vertex *innermost; /* active transaction, on this lane or above it */
	struct frame *frame;
	struct frame head;
	struct log *spare;
	uint64_t clock;
	size_t made; /* vertices and entries since the last collection */
	size_t survivors; /* of the last collection */
	bool has_joined; /* other lanes, since then */
	struct log dead; /* vertices that are marked as aborted */

	uint32_t dirty_lock;
	struct log dirty; /* entries of aborted transactions */
	struct log swept;
	struct vertex *stint;
	uintptr_t turn; /* 1 + the line that it is next for, or 0 */
	struct entry *last_write; /* between a request and the store that it is for */

	/* In a base lane. @version is odd during a change. */
	uint32_t lock __attribute__((aligned(HTMEMU_LINE_SIZE)));
	uint32_t version;
};

/* tree.c. @spare is the running thread's stock of records. */
void lane_init_base(struct lane *lane, struct log *spare);
/* The caller fills in the rest of a new transaction, and then begins it. */
struct vertex *vertex_create(struct lane *lane);
/* A stint cannot have children, and can only commit. */
void vertex_begin(struct lane *lane, struct vertex *vertex, bool is_stint);
/* These two are for the lane's innermost transaction. The second returns its entries. */
void vertex_commit(struct lane *lane, struct vertex *vertex);
struct holdings vertex_abort(struct lane *lane);

/* Returns the new P-node's left child. */
struct vertex *fork_spawn(struct lane *lane);
/* False if the task has to be run as a lane of its own. */
bool fork_take_back(struct lane *lane, struct vertex *fork);
void fork_steal(struct lane *thief, struct vertex *fork, struct log *spare);
void lane_end(struct lane *lane);
/* Completes the current transaction's innermost P-nodes whose tasks have ended. */
void fork_join(struct lane *lane);

/* A deep chain needs more records than the processor caches, and they come in no order. */
static inline void record_prefetch(const void *record)
{
	__builtin_prefetch(record);
	__builtin_prefetch((const char *)record + LINE_SIZE);
}

static inline void *lane_take(struct lane *lane)
{
	void *record = record_take(lane->spare);

	record_prefetch(lane->spare->newest);
	return record;
}

static inline void holdings_splice(struct holdings *to, struct holdings *newer)
{
	log_splice(&to->completed, &newer->completed);
	log_splice(&to->entries, &newer->entries);
	log_splice(&to->stack_entries, &newer->stack_entries);
}

static inline enum vertex_status status_of(const struct vertex *vertex)
{
	return (enum vertex_status)core_load(&vertex->status);
}

enum relation {
	RELATION_ABORTED,
	RELATION_AT_ROOT, /* it has committed at the top level */
	RELATION_AT_ANCESTOR, /* it is, or has committed to, an ancestor of the access */
	RELATION_CONFLICT,
};

/* xconflict.c: Figure 10, for transaction @vertex and an access that @lane is about to make. */
enum relation xconflict(struct vertex *vertex, const struct lane *lane);

#pragma GCC visibility pop

#endif

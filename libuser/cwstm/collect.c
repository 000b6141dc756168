// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Reclaiming the metadata, which the paper leaves open.
 *
 * Each entry in a frame's holdings has committed to that frame's transaction, and is pointed at it.
 * The lane's completed vertices are then out of reach, since an active vertex points only to active
 * ones, and they are freed once the queries that might be looking at them are over.
 */
#include <urcu/urcu-bp.h>

#include "stacks.h"

/* With as many again as survived the last time, this makes the cost constant for each access. */
#define MIN_GARBAGE 8192
/* What an active transaction usually has, which is no garbage. */
#define MADE_PER_LEVEL 4

static size_t promote_all(struct lane *lane, struct log *entries, struct vertex *owner)
{
	struct log kept = { 0 };

	for (struct record *record = entries->newest, *older; record; record = older) {
		older = record->next;
		record_prefetch(older);
		if (stack_promote((struct entry *)record, owner))
			log_append(&kept, record);
		else
			log_push(lane->spare, record);
	}
	*entries = kept;
	return kept.length;
}

static void free_vertices(struct lane *lane, struct log *vertices)
{
	urcu_bp_synchronize_rcu();
	/* All came from this thread's stock, which will need as many again. */
	if (!lane->has_joined) {
		log_splice(lane->spare, vertices);
		return;
	}
	lane->has_joined = false;
	for (const struct record *record = vertices->newest; record; record = record->next) {
		const struct vertex *vertex = (const struct vertex *)record;

		if (vertex->status == COMPLETED_HEAD && vertex->nextx == vertex)
			__libc_free(vertex->lane);
	}
	log_recycle(lane->spare, vertices);
}

static size_t made_when_due(const struct lane *lane)
{
	if (!lane->innermost)
		return MIN_GARBAGE;
	return MIN_GARBAGE + lane->survivors + (size_t)MADE_PER_LEVEL * lane->innermost->depth;
}

void collect_if_due(struct lane *lane)
{
	struct log completed = { 0 };

	if (likely(lane->made < made_when_due(lane)))
		return;
	stack_sweep(lane);
	spin_lock(&lane->dirty_lock);
	log_splice(lane->spare, &lane->swept);
	spin_unlock(&lane->dirty_lock);

	lane->made = lane->survivors = 0;
	for (struct frame *frame = lane->frame; frame; frame = frame->outer) {
		struct vertex *owner = frame->outer ? frame->vertex : frame->vertex->xparent;

		lane->survivors += 1 + promote_all(lane, &frame->held.entries, owner) +
				   promote_all(lane, &frame->held.stack_entries, owner);
		log_splice(&completed, &frame->held.completed);
	}
	log_splice(&completed, &lane->dead);
	free_vertices(lane, &completed);
}

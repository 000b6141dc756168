// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Growing the computation tree, and splitting it into traces. */
#include "tree.h"

_Static_assert(sizeof(struct vertex) <= RECORD_SIZE && sizeof(struct frame) <= RECORD_SIZE,
	       "both come from the stock of records");

static struct vertex *node_create(struct lane *lane, enum vertex_status status)
{
	struct vertex *vertex = lane_take(lane);

	vertex->status = status;
	vertex->xparent = lane->innermost;
	vertex->depth = lane->innermost ? lane->innermost->depth : 0;
	vertex->bag = lane->top;
	vertex->lane = lane;
	vertex->child = NULL;
	lane->made++;
	return vertex;
}

/* A jump reaches far enough up for any ancestor to be found in a logarithmic number of steps. */
static void make_head(struct vertex *node, struct vertex *parent)
{
	struct vertex *far = parent ? parent->jump : NULL;

	node->parent_trace = parent;
	node->trace_depth = parent ? parent->trace_depth + 1 : 0;
	node->supertrace = node;
	if (far &&
	    parent->trace_depth - far->trace_depth == far->trace_depth - far->jump->trace_depth)
		node->jump = far->jump;
	else
		node->jump = parent ? parent : node;
	core_store(&node->status, ACTIVE_HEAD);
}

static void lane_init(struct lane *lane, struct vertex *parent_trace)
{
	struct vertex *head = node_create(lane, IN_LOWEST_TRACE);

	head->nextx = head;
	head->right = NULL;
	make_head(head, parent_trace);
	lane->top = lane->lowest = lane->head.vertex = head;
	lane->frame = &lane->head;
}

void lane_init_base(struct lane *lane, struct log *spare)
{
	*lane = (struct lane){ .base = lane, .spare = spare };
	lane_init(lane, NULL);
}

struct vertex *vertex_create(struct lane *lane)
{
	return node_create(lane, PENDING);
}

void vertex_begin(struct lane *lane, struct vertex *vertex, bool is_stint)
{
	struct frame *frame;

	vertex->depth++;
	vertex->discovered = ++lane->clock;
	vertex->is_stint = is_stint;
	core_store(&lane->frame->vertex->child, vertex);
	if (is_stint)
		return;

	frame = lane_take(lane);
	*frame = (struct frame){ .outer = lane->frame, .vertex = vertex };
	lane->frame = frame;
	core_store(&lane->innermost, vertex);
}

static void pop_frame(struct lane *lane)
{
	struct frame *frame = lane->frame;

	lane->frame = frame->outer;
	record_prefetch(lane->frame->outer);
	core_store(&lane->innermost, frame->vertex->xparent);
	log_push(lane->spare, frame);
}

void vertex_commit(struct lane *lane, struct vertex *vertex)
{
	struct frame *frame = lane->frame;

	if (frame->vertex == vertex) {
		holdings_splice(&frame->outer->held, &frame->held);
		frame->outer->joined_lanes |= frame->joined_lanes;
		pop_frame(lane);
	}
	core_store(&vertex->status, COMMITTED);
	core_store(&lane->frame->vertex->child, NULL);
	log_push(&lane->frame->held.completed, vertex);
}

/* Each vertex is marked once, for it then leaves the tree. A query sees the marks before the rest. */
struct holdings vertex_abort(struct lane *lane)
{
	struct holdings held = lane->frame->held;

	log_push(&held.completed, lane->frame->vertex);
	for (struct record *record = held.completed.newest; record; record = record->next) {
		struct vertex *vertex = (struct vertex *)record;

		if (status_of(vertex) < ABORTED) {
			core_store(&vertex->lane, lane);
			core_store(&vertex->status, ABORTED);
		}
	}
	log_splice(&lane->dead, &held.completed);
	pop_frame(lane);
	core_store(&lane->frame->vertex->child, NULL);
	return held;
}

struct vertex *fork_spawn(struct lane *lane)
{
	struct vertex *fork = node_create(lane, IN_LOWEST_TRACE);

	fork->nextx = lane->frame->vertex;
	fork->right = NULL;
	lane->top = fork;
	return fork;
}

static void change_begin(struct lane *base)
{
	spin_lock(&base->lock);
	core_store(&base->version, base->version + 1);
	compiler_barrier();
}

static void change_end(struct lane *base)
{
	core_store(&base->version, base->version + 1);
	spin_unlock(&base->lock);
}

/* The merge moves nothing to another trace, so a query may overlap it. */
bool fork_take_back(struct lane *lane, struct vertex *fork)
{
	bool merged;

	if (fork != lane->top)
		return false;
	spin_lock(&lane->base->lock);
	merged = fork->status == IN_LOWEST_TRACE;
	if (merged)
		core_store(&fork->status, MERGED);
	spin_unlock(&lane->base->lock);
	if (merged) {
		lane->top = fork->bag;
		log_push(&lane->frame->held.completed, fork);
	}
	return merged;
}

/* Property 4. Thieves take the highest P-node, but may get here in another order. */
static void split_down_to(struct vertex *fork)
{
	struct vertex *highest = NULL;

	/* The way back down is kept in a field that only a head uses. */
	for (struct vertex *node = fork; node->status == IN_LOWEST_TRACE; node = node->bag) {
		node->jump = highest;
		highest = node;
	}
	for (struct vertex *below; highest; highest = below) {
		below = highest->jump;
		make_head(highest, highest->bag);
		core_store(&highest->lane->lowest, highest);
	}
}

void fork_steal(struct lane *thief, struct vertex *fork, struct log *spare)
{
	struct lane *base = fork->lane->base;

	*thief = (struct lane){
		.base = base, .fork = fork, .innermost = fork->xparent, .spare = spare
	};
	change_begin(base);
	split_down_to(fork);
	change_end(base);
	lane_init(thief, fork->parent_trace);
}

void lane_end(struct lane *lane)
{
	struct holdings *held = &lane->head.held;

	log_splice(&held->completed, &lane->dead);
	log_push(&held->completed, lane->head.vertex);
	change_begin(lane->base);
	core_store(&lane->head.vertex->status, COMPLETED_HEAD);
	change_end(lane->base);
	core_store(&lane->fork->right, lane);
}

void fork_join(struct lane *lane)
{
	struct frame *frame = lane->frame;
	struct lane *right;

	for (struct vertex *fork;
	     (fork = lane->top)->xparent == lane->innermost && (right = core_load(&fork->right));) {
		change_begin(lane->base);
		core_store(&fork->status, COMPLETED_HEAD);
		core_store(&lane->lowest, fork->parent_trace);
		change_end(lane->base);

		lane->top = fork->bag;
		lane->made += right->made + right->survivors;
		/* They were made on another lane's clock. */
		for (struct record *record = right->head.held.stack_entries.newest; record;
		     record = record->next)
			record->made = lane->clock;
		holdings_splice(&frame->held, &right->head.held);
		log_push(&frame->held.completed, fork);
		frame->joined_lanes = lane->has_joined = true;
	}
}

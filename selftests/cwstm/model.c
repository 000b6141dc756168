// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include <stdio.h>
#include <stdlib.h>

#include "cwstm/tree.h"
#undef PAGE_BYTES
#include "../lib/setting.h"
#include "model.h"

#define MAX_LANES 64
#define MAX_OPEN 48
#define RECENT 64
#define QUERIES_PER_STEP 12

_Static_assert(RELATION_CONFLICT + 1 == NR_RELATIONS, "the last relation");

/* A fate is announced before the tree is told, and settled after. */
enum view {
	ANNOUNCED,
	SETTLED
};

struct node {
	struct vertex *vertex;
	const struct node *parent;
	enum vertex_status fate[2]; /* by enum view */
};

enum task_state {
	NO_TASK,
	WAITING,
	TAKEN
};

/* A transaction, or a P-node with its task. */
struct open {
	struct node *node; /* the transaction, or the one around the P-node */
	struct vertex *fork;
	uint32_t task; /* enum task_state */
};

struct runner {
	uint32_t lock; /* held to step it, or to ask on its behalf; thieves do without */
	struct lane *lane; /* NULL if it is idle */
	struct node *above, *stint;
	int nr_open;
	struct open open[MAX_OPEN];
};

static struct shape shape;
static struct runner runners[MAX_LANES];
static struct node *nodes;
static int nr_nodes;

static struct node *innermost(const struct runner *runner)
{
	return runner->nr_open ? runner->open[runner->nr_open - 1].node : runner->above;
}

/* Figure 6, for an access whose transactional parent is @own. */
static enum relation oracle(const struct node *x, const struct node *own, enum view view)
{
	for (; x; x = x->parent) {
		enum vertex_status fate = core_load(&x->fate[view]);

		if (fate == ABORTED)
			return RELATION_ABORTED;
		if (fate == PENDING)
			break;
	}
	if (!x)
		return RELATION_AT_ROOT;
	while (own && own != x)
		own = own->parent;
	return own ? RELATION_AT_ANCESTOR : RELATION_CONFLICT;
}

/* Only a conflict can turn into another answer, so with one driver this allows just one. */
static void ask(struct driver *driver, const struct runner *runner)
{
	const struct node *own = runner->stint ? runner->stint : innermost(runner);
	int count = core_load(&nr_nodes);
	int reach = count > RECENT && random_below(&driver->random, 4) ? RECENT : count;
	const struct node *x = count ? &nodes[count - 1 - random_below(&driver->random, reach)] :
				       NULL;
	enum relation before, answer, after;

	if (!x || !core_load(&x->vertex))
		return;
	before = oracle(x, own, SETTLED);
	answer = xconflict(x->vertex, runner->lane);
	after = oracle(x, own, ANNOUNCED);
	driver->tally.answers[answer]++;
	if (answer != before && answer != after && !driver->tally.wrong++)
		printf("# transaction %td of %d: XConflict says %d, the oracle %d and then %d\n",
		       x - nodes, count, answer, before, after);
}

static struct node *begin(struct runner *runner, bool is_stint)
{
	struct node *node = &nodes[__sync_fetch_and_add(&nr_nodes, 1)];
	struct vertex *vertex = vertex_create(runner->lane);

	node->parent = innermost(runner);
	vertex_begin(runner->lane, vertex, is_stint);
	core_store(&node->vertex, vertex);
	return node;
}

static void end(struct runner *runner, struct node *node, enum vertex_status fate)
{
	core_store(&node->fate[ANNOUNCED], fate);
	if (fate == COMMITTED)
		vertex_commit(runner->lane, node->vertex);
	else
		vertex_abort(runner->lane);
	core_store(&node->fate[SETTLED], fate);
}

static struct lane *lane_alloc(void)
{
	struct lane *lane = aligned_alloc(LINE_SIZE, sizeof(*lane));

	if (!lane)
		abort();
	return lane;
}

static void steal(struct driver *driver, struct runner *thief)
{
	struct runner *victim = &runners[random_below(&driver->random, shape.lanes)];
	bool passed_over = false;

	for (struct open *open = victim->open; open < victim->open + MAX_OPEN; open++) {
		if (core_load(&open->task) != WAITING)
			continue;
		if (!shape.in_order && random_below(&driver->random, 2)) {
			passed_over = true;
		} else if (core_cas(&open->task, WAITING, TAKEN)) {
			thief->above = open->node;
			thief->lane = lane_alloc();
			fork_steal(thief->lane, open->fork, driver->spare);
			driver->tally.steals++;
			driver->tally.steals_out_of_order += passed_over;
			if (thief->lane->lowest->trace_depth > driver->tally.deepest_trace)
				driver->tally.deepest_trace = thief->lane->lowest->trace_depth;
			return;
		}
	}
}

static void open_something(struct driver *driver, struct runner *runner)
{
	struct open *open = &runner->open[runner->nr_open];
	unsigned int choice = random_below(&driver->random, 5);

	if (innermost(runner) && choice == 0) {
		runner->stint = begin(runner, true);
		driver->tally.stints++;
		return;
	}
	if (innermost(runner) && choice <= 2) {
		open->node = innermost(runner);
		open->fork = fork_spawn(runner->lane);
		core_store(&open->task, WAITING);
	} else {
		open->node = begin(runner, false);
		open->fork = NULL;
	}
	runner->nr_open++;
}

/* A task that a later steal has split off runs as a lane, even if no runner is idle. */
static void close_fork(struct driver *driver, struct runner *runner, struct open *open)
{
	if (core_cas(&open->task, WAITING, TAKEN)) {
		bool merged = fork_take_back(runner->lane, open->fork);

		driver->tally.take_backs += merged;
		driver->tally.refused_take_backs += !merged;
		if (!merged && random_below(&driver->random, 4)) {
			core_store(&open->task, WAITING);
		} else if (!merged) {
			struct lane *lane = lane_alloc();

			fork_steal(lane, open->fork, driver->spare);
			lane_end(lane);
		}
	}
	fork_join(runner->lane);
	for (; open >= runner->open && open->fork && open->fork != runner->lane->top; open--)
		runner->nr_open--;
}

static void close_something(struct driver *driver, struct runner *runner)
{
	struct open *open = runner->nr_open ? &runner->open[runner->nr_open - 1] : NULL;

	if (open && open->fork) {
		close_fork(driver, runner, open);
	} else if (open) {
		bool aborts = !random_below(&driver->random, 6);

		end(runner, open->node, aborts ? ABORTED : COMMITTED);
		driver->tally.aborts += aborts;
		runner->nr_open--;
	} else if (runner->above) {
		lane_end(runner->lane);
		runner->lane = NULL;
	}
}

static void step(struct driver *driver, struct runner *runner)
{
	if (!runner->lane) {
		steal(driver, runner);
		return;
	}
	runner->lane->spare = driver->spare;
	if (runner->stint) {
		end(runner, runner->stint, COMMITTED);
		runner->stint = NULL;
	} else if (runner->nr_open < MAX_OPEN &&
		   (int)random_below(&driver->random, 100) < shape.growth) {
		open_something(driver, runner);
	} else {
		close_something(driver, runner);
	}
}

void model_start(const struct shape *wanted)
{
	static struct log spare;

	shape = *wanted;
	free(nodes);
	/* Each driver may overshoot by one. */
	nodes = calloc(shape.transactions + MAX_LANES, sizeof(*nodes));
	if (!nodes || shape.lanes > MAX_LANES)
		abort();
	nr_nodes = 0;
	for (int i = 0; i < shape.lanes; i++) {
		runners[i] = (struct runner){ .lane = i < shape.roots ? lane_alloc() : NULL };
		if (runners[i].lane)
			lane_init_base(runners[i].lane, &spare);
	}
}

void model_drive(struct driver *driver)
{
	if (!driver->spare)
		driver->spare = map_private(sizeof(*driver->spare));
	for (long turn = 0; core_load(&nr_nodes) < shape.transactions; turn++) {
		struct runner *runner = &runners[random_below(&driver->random, shape.lanes)];

		if (!spin_trylock(&runner->lock))
			continue;
		if (turn % (QUERIES_PER_STEP + 1) == 0)
			step(driver, runner);
		else if (runner->lane)
			ask(driver, runner);
		spin_unlock(&runner->lock);
	}
}

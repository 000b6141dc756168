// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Runs random trees of nested parallel transactions, and checks them against lib/history.c. */
#include "lib/checker.h"
#include "lib/history.h"

#define TREES_PER_ROUND 32
#define ROUNDS 48
/* For a schedule so unlucky that the usual rounds miss something. */
#define MAX_ROUNDS 400
#define TIMEOUT 200

enum {
	TICKETS
};

struct run {
	struct history *history;
	char *memory;
	int nr_threads;
};

struct job {
	const struct run *run;
	struct node *node;
};

struct report {
	struct node *node;
	long seen[MAX_STEPS];
	long ticket;
	bool restart;
};

/* The first eight cells share lines in pairs. The lines straddle a page boundary. */
static long *cell_at(const struct run *run, int cell)
{
	long offset = cell < 8 ? cell * (LINE_BYTES / 2) : (cell - 4) * LINE_BYTES;

	return (long *)(run->memory + PAGE_BYTES - 6 * LINE_BYTES + offset);
}

static void publish(void *arg)
{
	struct report *report = arg;
	struct node *node = report->node;

	report->restart = ++node->attempts == 1 && node->restarts;
	node->ticket = report->ticket;
	memcpy(node->seen, report->seen, sizeof(node->seen));
}

static void run_node(const struct run *run, struct node *node);

static void run_job(void *arg)
{
	const struct job *job = arg;

	run_node(job->run, job->node);
}

static void run_sibling(long i, void *arg)
{
	const struct job *first = arg;

	run_node(first->run, first->node + i);
}

static void spawn_children(const struct run *run, const struct step *step)
{
	struct job jobs[MAX_CHILDREN];

	for (int i = 0; i < step->nr_children; i++)
		jobs[i] = (struct job){ run, &step->children[i] };
	for (int i = 0; i < step->nr_children; i++)
		htm_spawn(run_job, &jobs[i]);
	htm_sync();
}

static long run_step(const struct run *run, const struct step *step)
{
	struct job first = { run, step->children };

	switch (step->kind) {
	case STEP_READ:
		return *cell_at(run, step->cell);
	case STEP_WRITE:
		*cell_at(run, step->cell) = step->value;
		break;
	case STEP_YIELD:
		yield_unseen();
		break;
	case STEP_NAP:
		nap_unseen();
		break;
	case STEP_NEST:
		run_job(&first);
		break;
	case STEP_FOR:
		htm_parallel_for(0, step->nr_children, run_sibling, &first);
		break;
	case STEP_SPAWN:
		spawn_children(run, step);
		break;
	}
	return 0;
}

/* No escape comes first, because a policy may take a more careful path after one. */
static void run_node(const struct run *run, struct node *node)
{
	struct report report = { .node = node };

	if (htm_begin() == HTM_CANCELLED)
		return;
	for (int i = 0; i < node->nr_steps; i++)
		report.seen[i] = run_step(run, &node->steps[i]);
	report.ticket = pass(TICKETS);
	htm_escape(publish, &report);
	if (report.restart)
		htm_restart();
	if (node->cancels)
		htm_cancel();
	htm_commit();
}

static void run_share(long thread, void *arg)
{
	const struct run *run = arg;
	struct node *trees = run->history->root.steps[0].children;

	for (long i = thread; i < TREES_PER_ROUND; i += run->nr_threads) {
		trees[i].called = pass(TICKETS);
		run_node(run, &trees[i]);
		trees[i].returned = pass(TICKETS);
	}
}

/* Under these, two transactions can hold a line at once, so a ticket says little. */
static bool commits_out_of_ticket_order(void)
{
	return policy_is("paro") || policy_is("committer-wins");
}

static bool run_round(struct run *run, uint64_t *random)
{
	long cells[NR_CELLS];

	history_generate(run->history, TREES_PER_ROUND, random);
	run_threads(run->nr_threads, run_share, run);
	for (int cell = 0; cell < NR_CELLS; cell++)
		cells[cell] = *cell_at(run, cell);
	if (commits_out_of_ticket_order() && !history_reorder(run->history, cells))
		return false;
	return history_check(run->history, cells);
}

/* A counter of something that the run should have met, and has not; or NULL. */
static const char *not_met(void)
{
	const struct {
		const char *counter;
		bool expected;
	} events[] = {
		{ "conflict_aborts", true },
		{ children_are_serial() ? "unspawned" : "stolen_tasks", true },
		{ "forwarded", data_is_forwarded() },
		{ "aborts_cascade", data_is_forwarded() },
		{ "ordered", policy_is("paro") },
		{ "old_versions", policy_is("paro") },
		{ "aborts_cycle", policy_is("paro") || policy_is("requester-stalls") },
		{ "overflows", stores_are_buffered() && option_is("version-cache", "1x1") },
	};

	for (size_t i = 0; i < ARRAY_SIZE(events); i++) {
		if (events[i].expected && !counted(events[i].counter))
			return events[i].counter;
	}
	return NULL;
}

/* False at the first history that no serial execution explains. */
static bool explore(int nr_threads)
{
	struct run run = { history_create(TREES_PER_ROUND), heap_pages(2 * PAGE_BYTES),
			   nr_threads };
	uint64_t random = pick_seed();
	long rounds = scaled(ROUNDS);

	start_counting();
	for (long i = 0; i < MAX_ROUNDS; i++) {
		if (!run_round(&run, &random))
			return false;
		if (i + 1 >= rounds && !not_met())
			break;
	}
	return true;
}

FIXTURE(trees){};

FIXTURE_VARIANT(trees)
{
	int nr_threads;
};

FIXTURE_VARIANT_ADD(trees, 2_threads){ 2 };
FIXTURE_VARIANT_ADD(trees, 16_threads){ 16 };

FIXTURE_SETUP(trees)
{
}

FIXTURE_TEARDOWN(trees)
{
}

TEST_F_TIMEOUT(trees, match_a_serial_execution, TIMEOUT)
{
	ASSERT_TRUE(explore(variant->nr_threads));
	TH_LOG("%ld commits, %ld nested, %ld cancels, %ld conflict aborts, %ld ran alone",
	       counted("commits"), counted("nested_commits"), counted("aborts_cancel"),
	       counted("conflict_aborts"), counted("serial"));
	if (stores_are_buffered())
		TH_LOG("%ld forwarded, %ld cascades, %ld cycles, %ld overflows",
		       counted("forwarded"), counted("aborts_cascade"), counted("aborts_cycle"),
		       counted("overflows"));
	EXPECT_GT(counted("commits"), counted("nested_commits"));
	EXPECT_GT(counted("nested_commits"), 0);
	EXPECT_GT(counted("aborts_cancel"), 0);
	EXPECT_STREQ("", not_met() ?: "");
	EXPECT_LT(counted("serial"), counted("commits"));
	EXPECT_EQ(0, counted("irrevocable"));
}

TEST(checker_fails_without_conflict_detection)
{
	expect_violation(_metadata, explore_without_filter);
}

static bool explore_on_four_threads(void)
{
	return explore(4);
}

int main(int argc, char **argv)
{
	return checker_main(argc, argv, explore_on_four_threads);
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Runs random trees of tasks, and checks them against lib/forest_model.c. */
#include "lib/checker.h"
#include "lib/forest.h"
#include "lib/fractal.h"

/* By the clock, because a busy machine slows workers that wait for each other a hundredfold. */
#define SECONDS 0.5
/* For a schedule so unlucky that the usual rounds leave a mechanism unused. */
#define MAX_SECONDS 100
#define TIMEOUT 200

enum {
	TICKETS,
	FIRST_ATTEMPTS = POINT_ARRAY, /* one for each task */
};

/* As large as an argument can be. */
struct parcel {
	const struct plan *plan;
	uint64_t shares[HTM_MAX_ARGS_SIZE / sizeof(uint64_t) - 1];
};

static struct {
	struct outcome outcomes[FOREST_TASKS];
	struct {
		uint64_t pair[2];
	} __attribute__((aligned(LINE_BYTES))) lines[FOREST_CELLS];
} memory;

/* The last cells share lines with their neighbours. */
static uint64_t *cell_at(int cell)
{
	return cell < FOREST_CELLS - 8 ? memory.lines[cell].pair :
					 &memory.lines[cell & ~1].pair[cell & 1];
}

static void run_plan(uint64_t timestamp, const struct plan *plan, uint64_t digest);

TASK(by_reference)
{
	run_plan(timestamp, arg, 0);
}

TASK(by_value)
{
	const struct parcel *parcel = arg;
	uint64_t sum = 0;

	for (size_t i = 0; i < ARRAY_SIZE(parcel->shares); i++)
		sum += parcel->shares[i];
	run_plan(timestamp, parcel->plan, sum);
}

static void enqueue_plan(const struct plan *plan, uint64_t digest)
{
	struct parcel parcel = { plan, { digest - 6, 1, 2, 3 } };

	if (plan->by_value)
		must(htm_enqueue_copy(plan->where, by_value, plan->timestamp, &parcel,
				      sizeof(parcel), plan->hint));
	else
		must(htm_enqueue_hinted(plan->where, by_reference, plan->timestamp, (void *)plan,
					plan->hint));
}

static void indulge(const struct plan *plan)
{
	if (plan->quirk == QUIRK_NAP) {
		nap_unseen();
	} else if (plan->quirk == QUIRK_IRREVOCABLE) {
		htm_become_irrevocable();
	} else if (plan->quirk == QUIRK_DECOY && htm_begin() == HTM_STARTED) {
		*cell_at(plan->id % FOREST_CELLS) = 1;
		htm_subdomain(HTM_UNORDERED);
		must(htm_enqueue(HTM_SUB, by_reference, 0, (void *)plan));
		htm_cancel();
	}
}

static void run_plan(uint64_t timestamp, const struct plan *plan, uint64_t digest)
{
	struct outcome *outcome = &memory.outcomes[plan->id];

	digest = digest_with(digest, plan->id);
	for (int i = 0; i < plan->nr_accesses; i++) {
		uint64_t *cell = cell_at(plan->accesses[i].cell), value = digest;

		if (plan->accesses[i].write)
			*cell = value;
		else
			outcome->seen[i] = value = *cell;
		digest = digest_with(digest, value);
		if (i == plan->id % plan->nr_accesses)
			indulge(plan);
	}
	if (plan->has_subdomain)
		must(htm_subdomain(plan->order));
	for (const struct plan *child = plan->children; child; child = child->sibling) {
		if (is_wanted(child, digest))
			enqueue_plan(child, digest);
	}
	outcome->runs++;
	outcome->timestamp = timestamp;
	outcome->digest = digest;
	outcome->ticket = pass(TICKETS);
	if (plan->quirk == QUIRK_RESTART && pass(FIRST_ATTEMPTS + plan->id) == 1)
		htm_restart();
}

static bool run_round(struct forest *forest, bool total, uint64_t *random)
{
	uint64_t cells[FOREST_CELLS];

	forest_generate(forest, total, random);
	memset(&memory, 0, sizeof(memory));
	for (int id = 0; id < FOREST_TASKS; id++)
		note(FIRST_ATTEMPTS + id, 0);
	for (const struct plan *root = forest->roots; root; root = root->sibling)
		enqueue_plan(root, 0);
	must(htm_run_tasks(forest->order));
	for (int cell = 0; cell < FOREST_CELLS; cell++)
		cells[cell] = *cell_at(cell);
	return forest_check(forest, memory.outcomes, cells);
}

/* A counter that these options should have raised, or NULL. */
static const char *unused_mechanism(void)
{
	bool parallel = option_number("workers") > 1;
	/* Forwarding takes three live tasks: the earliest, a writer and a reader. */
	bool roomy = parallel && option_number("workers") * option_number("commit-queue") > 2;
	const struct {
		const char *counter;
		bool expected;
	} mechanisms[] = {
		{ "zoom_ins", true },	      { "zoom_outs", true },
		{ "spills", true },	      { "wraps", option_number("tiebreaker-bits") <= 6 },
		{ "out_of_order", parallel }, { "aborts_conflict", parallel },
		{ "forwarded", roomy },	      { "selective_aborts", roomy },
		{ "aborts_cascade", roomy },  { "aborts_ancestor", roomy },
		{ "aborts_retime", roomy },
	};

	for (size_t i = 0; i < ARRAY_SIZE(mechanisms); i++) {
		if (mechanisms[i].expected && htm_counter(mechanisms[i].counter) <= 0)
			return mechanisms[i].counter;
	}
	return htm_counter("max_depth") == FOREST_DEPTH ? NULL : "max_depth";
}

/* False at the first outcome that the model does not allow. */
static bool explore(bool total, double seconds)
{
	struct forest *forest = unguarded_pages(sizeof(*forest));
	uint64_t random = pick_seed();
	long start = clock_ns();

	while (clock_ns() - start < 1e9 * (unused_mechanism() ? MAX_SECONDS : seconds)) {
		if (!run_round(forest, total, &random))
			return false;
	}
	return true;
}

FIXTURE(trees){};

FIXTURE_VARIANT(trees)
{
	bool total;
};

FIXTURE_VARIANT_ADD(trees, partly_ordered){ false };
FIXTURE_VARIANT_ADD(trees, totally_ordered){ true };

FIXTURE_SETUP(trees)
{
}

FIXTURE_TEARDOWN(trees)
{
}

TEST_F_TIMEOUT(trees, match_a_serial_execution, TIMEOUT)
{
	ASSERT_TRUE(explore(variant->total, SECONDS));
	TH_LOG("%ld commits, %ld out of order, %ld forwarded, %ld selective aborts, %ld zooms, %ld wraps, %ld spills",
	       htm_counter("commits"), htm_counter("out_of_order"), htm_counter("forwarded"),
	       htm_counter("selective_aborts"), htm_counter("zoom_ins"), htm_counter("wraps"),
	       htm_counter("spills"));
	EXPECT_STREQ("", unused_mechanism() ?: "");
	EXPECT_LT(10 * htm_counter("irrevocable"), htm_counter("commits"));
}

static void race_without_filter(void)
{
	setenv("HTMEMU_WORKERS", "2", 1);
	explore_without_filter();
}

TEST(checker_fails_without_conflict_detection)
{
	expect_violation(_metadata, race_without_filter);
}

static bool explore_at_length(void)
{
	return explore(false, MAX_SECONDS);
}

int main(int argc, char **argv)
{
	return checker_main(argc, argv, explore_at_length);
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Tasks of a given length that share nothing: the best case for more workers. */
#include "taskbench.h"

#define TRIAL_ROUNDS 20000
#define TRIALS 20

static uint32_t nr_tasks = 40000, task_ns = 5000;
static uint32_t rounds;
static uint64_t *serial_values;
static struct result {
	uint64_t value;
} OWN_LINE *results;

static void work(long i, void *arg UNUSED)
{
	results[i].value += churn(i, rounds);
}

static void solve(void)
{
	must(htm_enqueue_all(HTM_HERE, 0, nr_tasks, work, 0, NULL));
	must(htm_run_tasks(HTM_UNORDERED));
}

static void solve_serially(void)
{
	for (uint32_t i = 0; i < nr_tasks; i++)
		serial_values[i] = churn(i, rounds);
}

static void verify(void)
{
	for (uint32_t i = 0; i < nr_tasks; i++) {
		if (results[i].value != serial_values[i])
			wrong("task %u did not run exactly once", i);
	}
	report("answer", "%u values (correct)", nr_tasks);
}

/* The fastest trial is the one that was disturbed least. */
static uint32_t rounds_in(uint64_t ns)
{
	volatile uint64_t value = 0;
	uint64_t fastest = UINT64_MAX;

	for (unsigned int trial = 0; trial < TRIALS; trial++) {
		uint64_t start = now_ns();

		value = churn(value, TRIAL_ROUNDS);
		fastest = min(fastest, now_ns() - start + 1);
	}
	return ns * TRIAL_ROUNDS / fastest + 1;
}

static void prepare(const struct edge_list *input UNUSED)
{
	rounds = rounds_in(task_ns);
	results = new_array(struct result, nr_tasks);
	serial_values = new_array(uint64_t, nr_tasks);
	report("input", "%u tasks of %u ns", nr_tasks, task_ns);
}

const struct benchmark independent_benchmark = {
	.name = "independent",
	.help = "tasks that share nothing; flat only",
	.parameters = { { "tasks", "how many", &nr_tasks, 1, 10000000 },
			{ "ns", "the length of each", &task_ns, 1, 1000000000 } },
	.prepare = prepare,
	.solve_serially = solve_serially,
	.solve = { [FLAT] = solve },
	.verify = verify,
};

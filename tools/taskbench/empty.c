// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* What a task costs when it does nothing: to enqueue from outside, and to run. */
#include "taskbench.h"

/* Few enough that their memory is reused, and the time is not the kernel's, paging it in. */
#define BATCH 1000

static uint32_t nr_tasks = 1000000;
static uint64_t enqueue_ns, run_ns;

static void nothing(uint64_t timestamp UNUSED, void *arg UNUSED)
{
}

static void run_batch(uint32_t count)
{
	uint64_t start = now_ns(), enqueued;

	for (uint32_t i = 0; i < count; i++)
		must(htm_enqueue(HTM_HERE, nothing, 0, NULL));
	enqueued = now_ns();
	must(htm_run_tasks(HTM_UNORDERED));
	run_ns += now_ns() - enqueued;
	enqueue_ns += enqueued - start;
}

static void solve(void)
{
	for (uint32_t done = 0; done < nr_tasks; done += BATCH)
		run_batch(min(nr_tasks - done, BATCH));
}

static void solve_serially(void)
{
	htm_task_fn *volatile call = nothing;

	for (uint32_t i = 0; i < nr_tasks; i++)
		call(0, NULL);
}

static void verify(void)
{
	if (htm_counter("commits") != nr_tasks)
		wrong("%" PRId64 " tasks committed, not %u", htm_counter("commits"), nr_tasks);
	report("answer", "%u commits (correct)", nr_tasks);
	report("enqueue", "%.1f ns a task", (double)enqueue_ns / nr_tasks);
	report("run", "%.1f ns a task", (double)run_ns / nr_tasks);
	report("both", "%.1f ns a task", (double)(enqueue_ns + run_ns) / nr_tasks);
}

static void prepare(const struct edge_list *input UNUSED)
{
	report("input", "%u tasks, in runs of %d", nr_tasks, BATCH);
}

const struct benchmark empty_benchmark = {
	.name = "empty",
	.help = "tasks that do nothing; flat only",
	.parameters = { { "tasks", "how many", &nr_tasks, 1, 1000000000 } },
	.prepare = prepare,
	.solve_serially = solve_serially,
	.solve = { [FLAT] = solve },
	.verify = verify,
};

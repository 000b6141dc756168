// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Each task enqueues its successor, so the number that wait stays the same however many have run.
 * The peak memory should follow the first number, and not the second.
 */
#include "taskbench.h"

static uint32_t nr_tasks = 1000000, nr_chains = 1000;
static uint64_t *ends, *serial_ends;

/* Passed by value, so only a chain's last task touches shared memory. */
struct link {
	uint64_t value;
	uint64_t *end;
	uint32_t left;
};

static struct link first_link(uint32_t chain, uint64_t *all_ends)
{
	return (struct link){ .value = chain,
			      .end = &all_ends[chain],
			      .left = nr_tasks / nr_chains + (chain < nr_tasks % nr_chains) };
}

/* False at the end of the chain. */
static bool follow(struct link *link)
{
	link->value = churn(link->value, 1);
	if (!--link->left)
		*link->end = link->value;
	return link->left;
}

static void run_link(uint64_t timestamp UNUSED, void *link)
{
	if (follow(link))
		must(htm_continue(run_link, link, sizeof(struct link)));
}

static void solve(void)
{
	for (uint32_t chain = 0; chain < nr_chains; chain++) {
		const struct link link = first_link(chain, ends);

		must(htm_enqueue_copy(HTM_HERE, run_link, 0, &link, sizeof(link), HTM_NO_HINT));
	}
	must(htm_run_tasks(HTM_UNORDERED));
}

static void solve_serially(void)
{
	for (uint32_t chain = 0; chain < nr_chains; chain++) {
		struct link link = first_link(chain, serial_ends);

		while (follow(&link))
			continue;
	}
}

static void verify(void)
{
	for (uint32_t chain = 0; chain < nr_chains; chain++) {
		if (ends[chain] != serial_ends[chain])
			wrong("chain %u ended with the wrong value", chain);
	}
	report("answer", "%u values (correct)", nr_chains);
}

static void prepare(const struct edge_list *input UNUSED)
{
	nr_chains = min(nr_chains, nr_tasks);
	ends = new_array(uint64_t, nr_chains);
	serial_ends = new_array(uint64_t, nr_chains);
	report("input", "%u tasks, %u of them waiting at a time", nr_tasks, nr_chains);
}

const struct benchmark chains_benchmark = {
	.name = "chains",
	.help = "tasks that each enqueue the next; flat only",
	.parameters = { { "tasks", "how many in all", &nr_tasks, 1, 1000000000 },
			{ "waiting", "how many at a time", &nr_chains, 1, 10000000 } },
	.prepare = prepare,
	.solve_serially = solve_serially,
	.solve = { [FLAT] = solve },
	.verify = verify,
};

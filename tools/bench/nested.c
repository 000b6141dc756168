// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The shapes that need nested parallel transactions. They run on the library's workers. */
#include "bench.h"

static void child_transaction(long tree, void *operation)
{
	ATOMICALLY(visit_tree((long)operation, tree));
}

static void parent_transaction(long operation)
{
	ATOMICALLY(htm_parallel_for(0, TREES, child_transaction, (void *)operation));
}

static void enclose(struct run *run, int levels)
{
	if (levels)
		ATOMICALLY(enclose(run, levels - 1));
	else
		htm_parallel_for(0, run->threads, workload_share, run);
}

void nested_round(struct run *run)
{
	if (run->shape == NESTED)
		run->workload.transaction = parent_transaction;
	enclose(run, run->shape == NESTED ? 0 : run->shape - FLAT);
}

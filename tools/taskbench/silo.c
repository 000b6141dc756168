// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Database transactions as unordered tasks, as in the paper's section 2.2. In the nested version
 * each step of a transaction is a task, so a conflict undoes a step and not the whole.
 */
#include "database.h"

static uint32_t nr_warehouses = 4, nr_transactions = 16384;
static struct request *requests;
/* Each set has a database of its own. */
static struct transaction *transactions, *serial_transactions;

static void execute_flat(long index, void *all)
{
	struct transaction *txn = (struct transaction *)all + index;
	const struct procedure *procedure = txn->request->procedure;
	long steps = procedure->begin(txn), sum = 0;

	for (long i = 0; i < steps; i++)
		sum += procedure->step(i, txn);
	procedure->end(sum, txn);
}

static long add(long sum, long value)
{
	return sum + value;
}

static void execute_nested(long index, void *all)
{
	struct transaction *txn = (struct transaction *)all + index;
	const struct procedure *procedure = txn->request->procedure;
	const struct htm_reduction sum = { .combine = add, .then = procedure->end };

	must(htm_forall_reduce(0, procedure->begin(txn), procedure->step, sum, txn));
}

static void solve_with(htm_body_fn *execute)
{
	must(htm_enqueue_all(HTM_HERE, 0, nr_transactions, execute, 0, transactions));
	must(htm_run_tasks(HTM_UNORDERED));
}

static void solve_flat(void)
{
	solve_with(execute_flat);
}

static void solve_nested(void)
{
	solve_with(execute_nested);
}

static void solve_serially(void)
{
	for (uint32_t i = 0; i < nr_transactions; i++)
		execute_flat(i, serial_transactions);
}

static struct transaction *new_transactions(void)
{
	struct database *database = new_database(nr_warehouses, requests, nr_transactions);
	struct transaction *all = new_array(struct transaction, nr_transactions);

	for (uint32_t i = 0; i < nr_transactions; i++)
		all[i] = (struct transaction){ .database = database, .request = &requests[i] };
	return all;
}

/* Updates from different districts commute, so a replay needs only the order within each. */
static void verify(void)
{
	struct transaction *replayed = new_transactions();
	struct keyed *order = new_array(struct keyed, 2 * nr_transactions);
	const char *table;

	for (uint32_t i = 0; i < nr_transactions; i++)
		order[i] = (struct keyed){ transactions[i].turn, i };
	sort_by_key(order, order + nr_transactions, nr_transactions);
	for (uint32_t next = 0; next < nr_transactions; next++) {
		uint32_t i = order[next].item;

		execute_flat(i, replayed);
		if (transactions[i].turn != replayed[i].turn ||
		    transactions[i].result != replayed[i].result)
			wrong("transaction %u gave %ld in turn %u, not %ld in turn %u", i,
			      transactions[i].result, transactions[i].turn, replayed[i].result,
			      replayed[i].turn);
	}
	table = compare_databases(transactions->database, replayed->database);
	if (table)
		wrong("the table of %s differs from that of a serial replay", table);
	report("answer", "the replies and tables of a serial replay (correct)");
}

static void prepare(const struct edge_list *input UNUSED)
{
	requests = random_requests(nr_transactions, nr_warehouses);
	transactions = new_transactions();
	serial_transactions = new_transactions();
	report("input", "%u transactions, %u warehouses", nr_transactions, nr_warehouses);
}

const struct benchmark silo_benchmark = {
	.name = "silo",
	.help = "a mix of database transactions, after TPC-C",
	.parameters = { { "transactions", "how many", &nr_transactions, 1, 4000000 },
			{ "warehouses", "fewer give more conflicts", &nr_warehouses, 1, 256 } },
	.prepare = prepare,
	.solve_serially = solve_serially,
	.solve = { [FLAT] = solve_flat, [NESTED] = solve_nested },
	.verify = verify,
};

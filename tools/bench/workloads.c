// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * What the transactions do, and what they must leave behind.
 *
 * An operation is a hash of its index, so a transaction reads no list of them, and the final counts
 * do not depend on the order of commits. A key's two low bits let look-ups be checked too: with 0
 * it is there from the start, and with 3 it is never inserted.
 */
#include <stdint.h>
#include <string.h>

#include "bank.h"
#include "bench.h"

#define HASHTABLE_OPERATIONS 8
#define RBTREE_OPERATIONS 4
#define LIST_KEYS 1024
#define CLASSES 4
#define ALWAYS_THERE 0
#define NEVER_THERE 3
#define ODDS 65536

/* Keeps a body's locals out of the frame that a software TM restarts, as with setjmp(). */
#define BODY __attribute__((noinline))

struct operation {
	long key;
	bool insert;
};

static struct hashtable table;
static struct rbtree trees[TREES];
static struct list list;
static struct bank bank;
static long expected[KEYS];

/* On a line that a correct run never writes to. */
static struct {
	unsigned long insert_odds;
	long work;
	int wrong;
} __attribute__((aligned(64))) shared;

static inline struct operation operation_at(long index, unsigned long insert_odds)
{
	uint64_t hash = (index + 1) * 0x9e3779b97f4a7c15ULL;
	struct operation operation;

	hash = (hash ^ hash >> 32) * 0xd6e8feb86659fd93ULL;
	operation.key = (hash >> 48) % KEYS;
	operation.insert = (hash >> 32) % ODDS < insert_odds;
	if (operation.insert && operation.key % CLASSES == NEVER_THERE)
		operation.key--;
	return operation;
}

static inline void check_lookup(long key, bool found)
{
	if (key % CLASSES == (found ? NEVER_THERE : ALWAYS_THERE))
		STORE(shared.wrong, true);
}

/* An odd multiplier visits each of the first keys once, in a scattered order. */
static long first_key(long index)
{
	return index * 2531 * CLASSES % KEYS;
}

static void fill_table(void)
{
	for (long i = 0; i < KEYS / CLASSES; i++)
		hashtable_insert(&table, first_key(i));
}

static BODY void operate_on_table(long first)
{
	unsigned long insert_odds = LOAD(shared.insert_odds);

	for (long i = first; i < first + HASHTABLE_OPERATIONS; i++) {
		struct operation operation = operation_at(i, insert_odds);

		if (operation.insert)
			hashtable_insert(&table, operation.key);
		else
			check_lookup(operation.key, hashtable_contains(&table, operation.key));
	}
}

static void table_transaction(long first)
{
	ATOMICALLY(operate_on_table(first));
}

static bool drain_table(void)
{
	long counts[KEYS] = { 0 };

	return hashtable_drain(&table, counts) && !memcmp(counts, expected, sizeof(counts));
}

static void fill_one(struct rbtree *tree)
{
	for (long i = 0; i < KEYS / CLASSES; i++)
		rbtree_insert(tree, first_key(i));
}

static BODY void operate_on_tree(struct rbtree *tree, long first, long count)
{
	unsigned long insert_odds = LOAD(shared.insert_odds);

	for (long i = first; i < first + count; i++) {
		struct operation operation = operation_at(i, insert_odds);

		if (operation.insert)
			rbtree_insert(tree, operation.key);
		else
			check_lookup(operation.key, rbtree_contains(tree, operation.key));
	}
}

static bool drain_one(struct rbtree *tree)
{
	long counts[KEYS] = { 0 };

	return rbtree_drain(tree, counts) && !memcmp(counts, expected, sizeof(counts));
}

static void fill_tree(void)
{
	fill_one(&trees[0]);
}

static void tree_transaction(long first)
{
	ATOMICALLY(operate_on_tree(&trees[0], first, RBTREE_OPERATIONS));
}

static bool drain_tree(void)
{
	return drain_one(&trees[0]);
}

static void fill_forest(void)
{
	for (int i = 0; i < TREES; i++)
		fill_one(&trees[i]);
}

static TX_PURE void compute(uint64_t value, long iterations)
{
	while (iterations-- > 0) {
		value = value * 3 + 1;
		__asm__ volatile("" : "+r"(value));
	}
}

TX_SAFE void visit_tree(long operation, long tree)
{
	operate_on_tree(&trees[tree], operation, 1);
	compute(operation, LOAD(shared.work));
}

static BODY void visit_forest(long operation)
{
	for (int i = 0; i < TREES; i++)
		visit_tree(operation, i);
}

static void forest_transaction(long operation)
{
	ATOMICALLY(visit_forest(operation));
}

static bool drain_forest(void)
{
	for (int i = 0; i < TREES; i++) {
		if (!drain_one(&trees[i]))
			return false;
	}
	return true;
}

static void expect_keys(long operations, long keys)
{
	for (long key = ALWAYS_THERE; key < keys; key += CLASSES)
		expected[key]++;
	for (long i = 0; i < operations; i++) {
		struct operation operation = operation_at(i, shared.insert_odds);

		expected[operation.key % keys] += operation.insert;
	}
}

static void expect_set(long operations)
{
	expect_keys(operations, KEYS);
}

static void fill_list(void)
{
	for (long i = 0; i < LIST_KEYS / CLASSES; i++)
		list_insert(&list, first_key(i) % LIST_KEYS);
}

static BODY void operate_on_list(long index)
{
	struct operation operation = operation_at(index, LOAD(shared.insert_odds));
	long key = operation.key % LIST_KEYS;

	if (operation.insert)
		list_insert(&list, key);
	else
		check_lookup(key, list_contains(&list, key));
}

static void list_transaction(long index)
{
	ATOMICALLY(operate_on_list(index));
}

static bool drain_list(void)
{
	long counts[KEYS] = { 0 };

	return list_drain(&list, counts) && !memcmp(counts, expected, sizeof(counts));
}

static void expect_list(long operations)
{
	expect_keys(operations, LIST_KEYS);
}

/* Another account of the payer's branch. */
static inline long payee_of(long payer, long index)
{
	return payer ^ (1 + index % (BRANCH_ACCOUNTS - 1));
}

static inline long amount_of(long index)
{
	return 1 + index % 128;
}

static void fill_bank(void)
{
	bank_open(&bank);
}

/* What would be an insert is a transfer, and what would be a look-up is an audit. */
static BODY void operate_on_bank(long index)
{
	struct operation operation = operation_at(index, LOAD(shared.insert_odds));
	long payer = operation.key / CLASSES;

	if (operation.insert)
		bank_transfer(&bank, payer, payee_of(payer, index), amount_of(index));
	else if (bank_audit(&bank, payer / BRANCH_ACCOUNTS))
		STORE(shared.wrong, true);
}

static void bank_transaction(long index)
{
	ATOMICALLY(operate_on_bank(index));
}

static bool drain_bank(void)
{
	long balances[ACCOUNTS];

	bank_close(&bank, balances);
	return !memcmp(balances, expected, sizeof(balances));
}

static void expect_bank(long operations)
{
	_Static_assert(KEYS / CLASSES == ACCOUNTS, "each key must pick an account");

	for (long i = 0; i < operations; i++) {
		struct operation operation = operation_at(i, shared.insert_odds);
		long payer = operation.key / CLASSES;

		if (!operation.insert)
			continue;
		expected[payer] -= amount_of(i);
		expected[payee_of(payer, i)] += amount_of(i);
	}
}

const struct workload workloads[] = {
	{ "hashtable", 131072, HASHTABLE_OPERATIONS, 12.5, fill_table, table_transaction,
	  drain_table, expect_set, KEYS / CLASSES, sizeof(struct entry) },
	{ "rbtree", 65536, RBTREE_OPERATIONS, 6.25, fill_tree, tree_transaction, drain_tree,
	  expect_set, KEYS / CLASSES, sizeof(struct node) },
	{ "np-rbtree", 8192, 1, 5, fill_forest, forest_transaction, drain_forest, expect_set,
	  KEYS / CLASSES, sizeof(struct node) },
	{ "list", 8192, 1, 12.5, fill_list, list_transaction, drain_list, expect_list,
	  LIST_KEYS / CLASSES, sizeof(struct entry) },
	{ "bank", 65536, 1, 95, fill_bank, bank_transaction, drain_bank, expect_bank, ACCOUNTS,
	  sizeof(struct account) },
	{ .name = NULL },
};

void workload_prepare(const struct run *run)
{
	shared.insert_odds = run->workload.insert_percent * ODDS / 100;
	shared.work = run->work;
	run->workload.expect(run->workload.operations);
	if (run->touch)
		bystanders_place(run);
}

bool workload_check(const struct run *run)
{
	long touches = run->touch ? run->workload.operations / run->workload.per_transaction : 0;

	return run->workload.drain() && !shared.wrong && bystanders_collect() == touches;
}

void workload_share(long thread, void *arg)
{
	const struct run *run = arg;
	void (*transaction)(long first_operation) = run->workload.transaction;
	long size = run->workload.per_transaction;
	long all = run->workload.operations / size;
	long last = all * (thread + 1) / run->threads;
	bool touch = run->touch;

	for (long i = all * thread / run->threads; i < last; i++) {
		transaction(i * size);
		if (touch)
			bystanders_touch(run, thread, i);
	}
}

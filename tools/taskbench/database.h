/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * A wholesaler's database and its five transactions, after TPC-C. Tables are arrays. There is no
 * concurrency control here at all.
 */
#ifndef TASKBENCH_DATABASE_H
#define TASKBENCH_DATABASE_H

#include "taskbench.h"

#define DISTRICTS_PER_WAREHOUSE 10
#define MAX_LINES 15

struct database;
struct order;
struct transaction;

/* A transaction begins, takes steps that may come in any order, and ends with their sum. */
struct procedure {
	uint32_t percent;
	long (*begin)(struct transaction *transaction); /* returns the number of steps */
	long (*step)(long i, void *transaction);
	htm_continuation_fn *end;
};

struct request {
	const struct procedure *procedure;
	uint32_t district, customer, amount;
	uint32_t nr_lines;
	struct request_line {
		uint32_t item;
		uint16_t warehouse, quantity;
	} lines[MAX_LINES];
};

struct transaction {
	struct database *database;
	const struct request *request;
	struct order *order;
	uint32_t turn; /* among its district's transactions */
	/* What it tells the client. Only the first is settled by the order within the district. */
	long result, scarce_items;
} OWN_LINE;

struct request *random_requests(uint32_t count, uint32_t nr_warehouses);
/* It has room for the orders in @requests. */
struct database *new_database(uint32_t nr_warehouses, const struct request *requests,
			      uint32_t count);
/* The name of a table that differs, or NULL. */
const char *compare_databases(const struct database *a, const struct database *b);

#endif

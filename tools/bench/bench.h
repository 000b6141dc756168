/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The microbenchmarks of section 5 of the FaNTM paper, a sorted list and a bank.
 *
 * A round fills the sets, times a fixed list of operations, and checks the outcome.
 * It is longer than the paper's, so that starting the threads and warming their caches are a
 * small part of it.
 */
#ifndef BENCH_BENCH_H
#define BENCH_BENCH_H

#include <stddef.h>

#include "sets.h"

/* How many trees each operation of np-rbtree visits. */
#define TREES 8

struct workload {
	const char *name;
	long operations; /* in a round */
	long per_transaction;
	double insert_percent;
	void (*fill)(void);
	void (*transaction)(long first_operation);
	bool (*drain)(void);
	void (*expect)(long operations);
	long nodes; /* that a fill puts in one set */
	size_t node_size;
};

enum shape {
	FLAT,
	N1, /* the flat transactions, inside one, two or three outer ones */
	N2,
	N3,
	NESTED, /* np-rbtree, with a parallel child for each tree */
};

struct run {
	struct workload workload;
	enum shape shape;
	long threads;
	long work; /* np-rbtree: iterations of computing after each tree */
	bool touch; /* plain code writes beside the nodes after each transaction */
};

/* Ends with an entry that has no name. */
extern const struct workload workloads[];

/* Works out what each round must leave behind. */
void workload_prepare(const struct run *run);
/* Empties the sets. False if they, or any look-up since the last fill, were wrong. */
bool workload_check(const struct run *run);
/* Runs one thread's transactions. @arg is the struct run. */
void workload_share(long thread, void *arg);
/* One operation of np-rbtree on one tree. */
TX_SAFE void visit_tree(long operation, long tree);

/* Keeps a line free of nodes on each page that the first nodes of @run will get. */
void bystanders_place(const struct run *run);
/* Writes to one of those lines, which no other thread uses. */
void bystanders_touch(const struct run *run, long thread, long turn);
/* How many writes the lines have had since the last call. */
long bystanders_collect(void);

/* A round in any shape but FLAT. It is NULL in the variants that cannot nest in parallel. */
void nested_round(struct run *run) __attribute__((weak));

#endif

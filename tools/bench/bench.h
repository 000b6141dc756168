/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The microbenchmarks of section 5 of the FaNTM paper.
 *
 * A round fills the sets with 4096 keys, times a fixed list of operations, and checks the outcome.
 * It is longer than the paper's, so that starting the threads and warming their caches are a
 * small part of it.
 */
#ifndef BENCH_BENCH_H
#define BENCH_BENCH_H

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

/* A round in any shape but FLAT. It is NULL in the variants that cannot nest in parallel. */
void nested_round(struct run *run) __attribute__((weak));

#endif

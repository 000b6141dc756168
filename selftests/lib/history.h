/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Random trees of transactions, what they saw, and the serial model that judges it. */
#ifndef SELFTESTS_HISTORY_H
#define SELFTESTS_HISTORY_H

#include <stdbool.h>
#include <stdint.h>

#define NR_CELLS 16
#define MAX_STEPS 5
#define MAX_CHILDREN 3
#define MAX_TREES 64

enum step_kind {
	STEP_READ,
	STEP_WRITE,
	STEP_YIELD,
	STEP_NAP,
	STEP_NEST, /* one child, on the same thread */
	STEP_FOR, /* parallel children, by htm_parallel_for() */
	STEP_SPAWN, /* the same, by htm_spawn() and htm_sync() */
};

struct step {
	enum step_kind kind;
	int cell;
	long value; /* to write; no two steps write the same */
	int nr_children;
	struct node *children;
};

/* One transaction. */
struct node {
	struct node *parent;
	int parent_step;
	int nr_steps;
	struct step steps[MAX_STEPS];
	bool restarts; /* at the end of the first attempt that gets there */
	bool cancels;

	/* Left by the last attempt that reached its end. */
	long ticket;
	long seen[MAX_STEPS];
	long attempts; /* that got there */
	/* For the top level: tickets from before its first begin, and from after its end. */
	long called, returned;

	/* The model's: the last value that the subtree gave each cell, or 0. */
	long effect[NR_CELLS];
};

struct history {
	/* Stands for the committed state. The children of its one step are the top level. */
	struct node root;
	long initial[NR_CELLS];
	long last_value;
	long nr_nodes;
	struct node nodes[];
};

/* Room for @nr_trees top-level transactions, up to MAX_TREES, outside guarded memory. */
struct history *history_create(int nr_trees);
/* Replaces the trees. The cells are to start as the previous trees left them. */
void history_generate(struct history *history, int nr_trees, uint64_t *random);
/* Prints the first violation and returns false, if there is one. @cells are the final values. */
bool history_check(struct history *history, const long cells[NR_CELLS]);
/*
 * For policies that may commit the top level out of ticket order, and whose children keep their
 * reads until it ends. Looks for an order that respects real time and explains what was seen, and
 * renumbers the tickets to match it, for history_check(). Prints a violation if there is none.
 */
bool history_reorder(struct history *history, const long cells[NR_CELLS]);
/* Works out each node's effect from the tickets. */
void history_sum_up(struct history *history);

#endif

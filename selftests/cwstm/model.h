/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Random computation trees, grown both in libuser/cwstm/tree.c and in a model that has only parents
 * and fates. Any number of drivers may grow one tree at once.
 */
#ifndef SELFTESTS_CWSTM_MODEL_H
#define SELFTESTS_CWSTM_MODEL_H

#include <stdbool.h>
#include <stdint.h>

#define NR_RELATIONS 4

struct shape {
	int roots; /* base lanes */
	int lanes; /* at once, those included */
	int transactions;
	int growth; /* out of 100, how often a step opens something instead of closing it */
	bool in_order; /* thieves take only the highest P-node */
};

struct tally {
	long answers[NR_RELATIONS];
	long wrong;
	long steals, steals_out_of_order, take_backs, refused_take_backs, aborts, stints;
	long deepest_trace;
};

struct driver {
	uint64_t random;
	struct log *spare; /* NULL at first */
	struct tally tally;
};

void model_start(const struct shape *wanted);
/* Takes steps and compares answers, until the tree has all its transactions. */
void model_drive(struct driver *driver);

#endif

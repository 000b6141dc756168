/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Random trees of tasks, what they saw, and the serial model that judges it. */
#ifndef SELFTESTS_FOREST_H
#define SELFTESTS_FOREST_H

#include <htmemu/tasks.h>

#include "setting.h"

#define FOREST_TASKS 192
#define FOREST_CELLS 48
#define FOREST_DEPTH 10
#define MAX_ACCESSES 3

/* None of these may change the outcome. */
enum quirk {
	QUIRK_NONE,
	QUIRK_NAP,
	QUIRK_RESTART, /* at the end of its first attempt */
	QUIRK_DECOY, /* stores and enqueues in a transaction, and cancels that */
	QUIRK_IRREVOCABLE,
};

/*
 * A task folds each value that it reads into a digest, which starts as its parent's if it has an
 * argument by value. What it writes, and which of its children it enqueues, depend on the digest.
 */
struct plan {
	int id;
	const struct plan *parent;
	const struct plan *creator; /* of its domain; NULL at the root */
	struct plan *children, *sibling;
	enum htm_where where;
	enum htm_order order; /* of its subdomain, if it has one */
	bool has_subdomain;
	bool by_value;
	bool optional;
	int depth;
	uint64_t timestamp;
	uint64_t hint;
	enum quirk quirk;
	int nr_accesses;
	struct {
		int cell;
		bool write;
	} accesses[MAX_ACCESSES];
};

/* Each task writes only its own, so keeping them makes no conflicts. */
struct outcome {
	long runs;
	long ticket; /* drawn unseen, after the last access */
	uint64_t timestamp;
	uint64_t digest;
	uint64_t seen[MAX_ACCESSES];
} __attribute__((aligned(LINE_BYTES)));

struct forest {
	enum htm_order order;
	bool total; /* all domains are ordered, and no two timestamps are equal */
	struct plan *roots;
	struct plan plans[FOREST_TASKS];
};

static inline uint64_t digest_with(uint64_t digest, uint64_t value)
{
	digest = (digest + value + 1) * 0x9e3779b97f4a7c15;
	return digest ^ digest >> 29;
}

static inline bool is_wanted(const struct plan *child, uint64_t digest)
{
	return !child->optional || digest_with(digest, child->id) % 2;
}

void forest_generate(struct forest *forest, bool total, uint64_t *random);
/* Prints the first violation and returns false, if there is one. The cells started as zeroes. */
bool forest_check(const struct forest *forest, const struct outcome outcomes[FOREST_TASKS],
		  const uint64_t cells[FOREST_CELLS]);

#endif

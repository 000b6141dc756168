/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The whole run in outline, and its most wasteful stretch in full. Times are ticks. */
#ifndef HTMEMU_REPORT_TIMELINE_H
#define HTMEMU_REPORT_TIMELINE_H

#include <stdbool.h>

#include "table.h"

#define NR_BINS 512

enum outcome {
	OUTCOME_UNFINISHED,
	OUTCOME_COMMIT,
	OUTCOME_ABORT,
	NR_OUTCOMES,
};

extern const char *const outcome_names[NR_OUTCOMES];

/* One attempt at a transaction. */
struct span {
	uint64_t txn;
	uint32_t process;
	uint32_t thread; /* that began it */
	uint64_t parent, site;
	uint64_t begin, end;
	uint64_t left; /* when its thread turned to other work; at most @end */
	uint16_t depth;
	uint8_t outcome; /* enum outcome */
	uint8_t cause;
	/* Who and what caused an abort. Each is 0 if it is not known. */
	uint32_t culprit_thread;
	uint64_t culprit, culprit_site;
	uint64_t address; /* of the byte that was asked for */
	uint64_t block, block_ip;
	uint64_t clash_time; /* when the two met; at most @end */
	uint8_t sharing;
};

struct stretch {
	struct array spans;
	uint64_t from, to; /* the first and last ends of the spans that it was chosen for */
	uint64_t wasted;
};

struct bin {
	uint64_t commits, aborts;
};

struct timeline {
	size_t limit; /* of attempts in a stretch; 0 keeps none */
	uint64_t attempts;
	struct stretch best, current;
	struct bin bins[NR_BINS];
	unsigned int bin_shift; /* a bin is 2 to this power wide */
};

void timeline_init(struct timeline *timeline, size_t limit);
/* Spans come in the order of their ends, with times that count from the first event. */
void timeline_add(struct timeline *timeline, const struct span *span, uint64_t wasted);
/* Leaves the result in @best, sorted by process, thread and begin. */
void timeline_finish(struct timeline *timeline);

#endif

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What is kept of the events: sums by transaction site, and by who met whom. Times are ticks. */
#ifndef HTMEMU_REPORT_PROFILE_H
#define HTMEMU_REPORT_PROFILE_H

#include <stdbool.h>

#include "names.h"
#include "table.h"

#define NO_OFFSET UINT8_MAX

struct cost {
	uint64_t wasted;
	uint64_t aborts; /* to which @wasted is due */
	uint64_t conflicts, nacks;
};

enum role {
	REQUESTER,
	OTHER, /* a conflict's victim, or the holder that sent a nack */
	NR_ROLES,
};

/* All that sets one way of meeting at a line apart from the others. */
struct clash {
	uint64_t address;
	uint64_t ip[NR_ROLES], site[NR_ROLES];
	uint64_t block, block_ip;
	uint32_t process;
	uint8_t offset[NR_ROLES]; /* of the byte that names the party's variable, or NO_OFFSET */
	bool in_txn[NR_ROLES];
	uint8_t type, access, sharing; /* from the event */
	uint8_t pad[5];
};

struct pair {
	struct clash clash;
	struct cost cost;
	uint64_t bytes[NR_ROLES];
};

struct set_sizes {
	uint64_t sum; /* over commits */
	uint32_t max; /* over commits and aborts */
};

/* A call to htm_begin(). */
struct site {
	uint64_t ip;
	uint32_t process;
	uint16_t max_depth;
	uint64_t commits, aborts, wasted;
	uint64_t causes[NR_ABORT_CAUSES];
	uint64_t irrevocable[NR_IRREVOCABLE_CAUSES];
	uint64_t irrevocable_ip[NR_IRREVOCABLE_CAUSES]; /* the latest */
	struct set_sizes sets[2]; /* by enum htmemu_access */
};

/* The RTM aborts of one site that one instruction is behind. */
struct stop {
	uint64_t site, ip;
	uint32_t process, cause;
	uint64_t aborts;
};

struct profile {
	uint64_t events[HTMEMU_NR_EVENTS];
	uint64_t first_time, last_time;
	uint64_t processes, threads;
	uint64_t work, wasted; /* all time in transactions, and the part that was undone */
	uint64_t unblamed; /* the part of @wasted that no line is to blame for */
	uint64_t unfinished, untimed; /* attempts with no end, and ends with no begin */
	struct cost by_sharing[NR_SHARINGS];
	struct table sites, pairs, stops;
	bool pruned; /* cold pairs were dropped to bound the memory */
};

void profile_init(struct profile *profile);
struct site *profile_site(struct profile *profile, uint32_t process, uint64_t ip);
/* Adds @cost to the pair for @clash, and returns that. */
struct pair *profile_charge(struct profile *profile, const struct clash *clash, struct cost cost);

void cost_add(struct cost *sum, const struct cost *part);
/* Puts the dearer first. */
int cost_compare(const struct cost *a, const struct cost *b);

#endif

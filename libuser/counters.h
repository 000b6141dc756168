/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * What a run counts. Each thread writes to a row of its own in the ledger. Under `htmemu run` the
 * ledger is a file that the command shares with every process of the program, so the counts
 * survive a crash.
 */
#ifndef HTMEMU_COUNTERS_H
#define HTMEMU_COUNTERS_H

#include <stdint.h>

#include "options.h"

enum counter {
	COUNT_COMMITS, /* at all depths */
	COUNT_NESTED_COMMITS,
	COUNT_NACKS,
	COUNT_MAX_DEPTH, /* a maximum, not a sum */
	COUNT_FLATTENED, /* transactions that found no free TMB */
	COUNT_SERIAL, /* attempts that ran alone as the last resort */
	COUNT_TASKS, /* strands that ran on a thread other than their spawner's */
	COUNT_UNSPAWNED, /* loops and spawns that the policy kept on their caller's thread */
	COUNT_OUT_OF_ORDER, /* tasks that finished before an earlier one */
	COUNT_FORWARDED, /* requests that were given uncommitted data */
	COUNT_SELECTIVE, /* aborts that left a later task standing */
	COUNT_ZOOM_INS,
	COUNT_ZOOM_OUTS,
	COUNT_WRAPS,
	COUNT_SPILLS,
	COUNT_ORDERED, /* stores that met a rival, and were given a place before or after it */
	COUNT_OLD_VERSIONS, /* loads that were put before a rival's store */
	COUNT_BYPASSED, /* requests that stalled because a transaction was small */
	COUNT_CROWDED, /* or because too many were on the line */
	COUNT_STARVING, /* readers that a starving writer aborted */
	COUNT_OVERFLOWS, /* versions that needed the pool */
	COUNT_TEAMS, /* OpenMP parallel regions inside transactions */
	COUNT_TRACES, /* steals that split a trace */
	COUNT_LOCKED_BLOCKS, /* nested blocks that took their parent's lock */
	COUNT_CONCATENATED, /* members' sets that stayed where they were */
	COUNT_COPIED_BACK,
	COUNT_FAST_HITS,
	COUNT_PSEUDO_HITS,
	COUNT_MEMORY_HITS,
	COUNT_POOL_HITS,
	/* Nanoseconds of the threads' time. */
	COUNT_COMMITTED_NS,
	COUNT_ABORTED_NS,
	COUNT_SPILLED_NS,
	COUNT_STALLED_NS,
	COUNT_IDLE_NS,
	COUNT_PLAIN_NS,
	COUNT_BACK_OFF_NS,
	COUNT_ROLLBACK_NS,
	COUNT_COMMIT_NS,
	COUNT_IOCTLS,
	COUNT_FAULTS,
	/* One for each enum htmemu_abort. */
	COUNT_ABORTS,
	/* One for each enum htmemu_irrevocable. */
	COUNT_IRREVOCABLE = COUNT_ABORTS + HTMEMU_NR_ABORTS,
	NR_COUNTERS = COUNT_IRREVOCABLE + HTMEMU_NR_IRREVOCABLE,
};

struct counters {
	uint64_t value[NR_COUNTERS];
};

/* Folds @part into @total. @part may be changing. */
void counters_add(struct counters *total, const struct counters *part);

/* The value of a key of the statistics file, or -ENOENT. */
int64_t counters_find(const struct counters *counters, const char *name);

/* Writes the statistics file, options->stats. Returns 0 or a negative errno value. */
int counters_save(const struct counters *counters, const struct options *options);
/* The same, to a file that is already open. */
int counters_write(const struct counters *counters, const struct options *options, int fd);

/*
 * A row in the ledger that HTMEMU_LEDGER names, or a private one. Signal-safe; never NULL. It may
 * hold another process's counts. After a fork, the child must neither use nor release its copies.
 */
struct counters *ledger_claim(void);
/* Lets another process add to the row. */
void ledger_release(struct counters *row);
/* Maps the ledger, if one is named. False if it cannot be used. Called once, before any claim. */
bool ledger_attach(bool uses_rtm);
/* True if `htmemu run` will report this process's counts. */
bool ledger_is_shared(void);

#define LEDGER_VARIABLE "HTMEMU_LEDGER"

struct ledger_totals {
	struct counters counters;
	uint64_t processes; /* that attached */
	bool uses_rtm; /* one of them does */
	bool incomplete; /* the rows ran out, so some counts are missing */
};

/* Makes a ledger for others to attach. Returns its descriptor or a negative errno value. */
int ledger_create(void);
/* Adds up all rows, claimed or not. */
void ledger_total(struct ledger_totals *totals);

#endif

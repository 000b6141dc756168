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

/* A row in the ledger that HTMEMU_LEDGER names, or a private one. Signal-safe; never NULL. */
struct counters *ledger_claim(void);
/* Lets another process add to the row. */
void ledger_release(struct counters *row);
/* Maps the ledger, if there is one. Called once, before any claim. */
void ledger_attach(void);
/* True if `htmemu run` will report this process's counts. */
bool ledger_is_shared(void);

#endif

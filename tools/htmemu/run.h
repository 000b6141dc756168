/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The steps of `htmemu run`, between which `htmemu record` puts its own. */
#ifndef HTMEMU_RUN_H
#define HTMEMU_RUN_H

#include "counters.h"

struct run {
	/* The caller sets these two. */
	const char *purpose; /* for --help */
	const char *output; /* the default for -o, or NULL if the command has none */

	const char *command;
	char **program;
	struct options options;
	bool quiet;
	int stats; /* or -1 */

	bool started;
	int status;
	struct ledger_totals totals;
};

/* Parses a subcommand's arguments, and makes the program's environment. Exits on failure. */
void run_prepare(struct run *run, char **argv);
void run_program(struct run *run);
/* Writes the statistics and the summary. */
void run_report(struct run *run);
/* The command has failed. The program's own failure goes first. */
void run_fail(struct run *run);

/* Sets a variable in the program's environment. */
__attribute__((format(printf, 2, 3))) void export(const char *name, const char *format, ...);

#endif

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The steps of `htmemu run`, between which `record` and `compare` put their own. */
#ifndef HTMEMU_RUN_H
#define HTMEMU_RUN_H

#include "counters.h"

/* A command's own option. It hides one of `htmemu run` that has the same name. */
struct run_flag {
	const char *name;
	const char *syntax; /* NULL if it takes no value */
	const char *help;
	void (*take)(const char *text); /* exits on failure */
};

struct run {
	/* The caller sets these three. */
	const char *purpose; /* for --help */
	const char *output; /* the default for -o, or NULL if the command has none */
	const struct run_flag *flags; /* NULL, or a list that ends with an entry that has no name */

	const char *command;
	char **program;
	struct options options;
	bool quiet;
	int stats; /* or -1 */
	int ledger;

	bool started;
	int status;
	struct ledger_totals totals;
};

/* Parses a subcommand's arguments, and makes the program's environment. Exits on failure. */
void run_prepare(struct run *run, char **argv);
void run_program(struct run *run);
/* Makes the next program count from zero. */
void run_new_ledger(struct run *run);
/* Adds the totals to the statistics file, if there is one. */
void run_save_counts(struct run *run);
/* Writes the statistics and the summary. */
void run_report(struct run *run);
/* The command has failed. The program's own failure goes first. */
void run_fail(struct run *run);

/* preload.c: @directory is the library's. Exits if @program is one that cannot be taken over. */
void preload_library(const char *program, const char *directory);

/* Sets a variable in the program's environment. */
__attribute__((format(printf, 2, 3))) void export(const char *name, const char *format, ...);

#endif

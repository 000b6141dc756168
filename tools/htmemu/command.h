/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
#ifndef HTMEMU_COMMAND_H
#define HTMEMU_COMMAND_H

#include <stdbool.h>

#define EXIT_USAGE 2
/* The command itself failed, as opposed to the program that it ran. */
#define EXIT_TROUBLE 125

struct ledger_totals;
struct options;

/* Each subcommand gets its own name as argv[0], and returns the exit status. */
int cmd_run(int argc, char **argv);
int cmd_compare(int argc, char **argv);
int cmd_record(int argc, char **argv);
int cmd_report(int argc, char **argv);
int cmd_info(int argc, char **argv);
int cmd_vm(int argc, char **argv);

/* Runs a program, passing signals on to it, and gives its status as a shell would. */
int run_child(char **argv, bool *started);

void print_summary(const struct ledger_totals *totals, const struct options *options);

/* The directory that holds this executable, for the caller to free. Exits on failure. */
char *bin_directory(void);
/* The same for the libhtmemu.so that was built or installed with it; NULL if it is missing. */
char *library_directory(void);

#endif

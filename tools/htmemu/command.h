/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
#ifndef HTMEMU_COMMAND_H
#define HTMEMU_COMMAND_H

#define EXIT_USAGE 2

/* Each subcommand gets its own name as argv[0], and returns the exit status. */
int cmd_vm(int argc, char **argv);

/* The directory that holds this executable, for the caller to free. Exits on failure. */
char *bin_directory(void);

#endif

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The htmemu command: picks a subcommand. */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <htmemu/version.h>

#include "command.h"

static const struct command {
	const char *name;
	int (*run)(int argc, char **argv);
	const char *summary;
} commands[] = {
	{ "run", cmd_run, "run a program and summarize its transactions" },
	{ "compare", cmd_compare, "time a program under several policies" },
	{ "record", cmd_record, "run a program and record its transactions and conflicts" },
	{ "report", cmd_report, "name the variables and source lines that wasted work" },
	{ "info", cmd_info, "show what this machine supports, and how to fix what it lacks" },
	{ "vm", cmd_vm, "run a command in a QEMU guest with the module loaded" },
	{ NULL, NULL, NULL },
};

static void usage(FILE *out)
{
	fputs("usage: htmemu COMMAND [ARG...]\n"
	      "       htmemu --help | --version\n\n",
	      out);
	for (const struct command *command = commands; command->name; command++)
		fprintf(out, "  %-9s%s\n", command->name, command->summary);
	fputs("\n'htmemu COMMAND --help' describes a command.\n", out);
}

int main(int argc, char **argv)
{
	if (argc < 2) {
		usage(stderr);
		return EXIT_USAGE;
	}
	if (!strcmp(argv[1], "--help") || !strcmp(argv[1], "-h")) {
		usage(stdout);
		return EXIT_SUCCESS;
	}
	if (!strcmp(argv[1], "--version")) {
		puts("htmemu " HTM_VERSION);
		return EXIT_SUCCESS;
	}

	for (const struct command *command = commands; command->name; command++) {
		if (!strcmp(argv[1], command->name))
			return command->run(argc - 1, argv + 1);
	}
	errx(EXIT_USAGE, "unknown command '%s'; see 'htmemu --help'", argv[1]);
}

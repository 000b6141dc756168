// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* htmemu vm: hands over to tools/vm/run.sh, which also parses the options. */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "command.h"

int cmd_vm(int argc, char **argv)
{
	char **args = calloc(argc + 2, sizeof(*args));
	char *bin = bin_directory();

	if (!args || asprintf(&args[0], "%s/../vm/run.sh", bin) < 0)
		errx(EXIT_FAILURE, "out of memory");
	args[1] = bin;
	memcpy(&args[2], &argv[1], (argc - 1) * sizeof(*args));

	execv(args[0], args);
	err(EXIT_FAILURE, "vm works only where htmemu was built or installed; cannot run %s",
	    args[0]);
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include <err.h>
#include <stdlib.h>
#include <string.h>

#include "command.h"

char *bin_directory(void)
{
	char *path = realpath("/proc/self/exe", NULL);

	if (!path)
		err(EXIT_FAILURE, "cannot find this executable (is /proc mounted?)");
	*strrchr(path, '/') = '\0';
	return path;
}

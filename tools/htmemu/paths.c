// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The executable is in bin/, beside lib/ and vm/, both in the build tree and in the private
 * directory of an installed copy. So no path is compiled in, and lib/ holds no other library.
 */
#include <err.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "command.h"

char *bin_directory(void)
{
	char *path = realpath("/proc/self/exe", NULL);

	if (!path)
		err(EXIT_FAILURE, "cannot find this executable (is /proc mounted?)");
	*strrchr(path, '/') = '\0';
	return path;
}

char *library_directory(void)
{
	char *bin = bin_directory();
	char *path;

	if (asprintf(&path, "%s/lib/libhtmemu.so", dirname(bin)) < 0)
		errx(EXIT_FAILURE, "out of memory");
	free(bin);
	if (access(path, R_OK)) {
		free(path);
		return NULL;
	}
	*strrchr(path, '/') = '\0';
	return path;
}

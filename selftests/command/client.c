// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* client COMMITS [crash]: commits that often, cancels once, and then exits or crashes. */
#include <stdlib.h>
#include <unistd.h>

#include <htmemu/htm.h>

int main(int argc, char **argv)
{
	for (int left = atoi(argv[1]); left > 0; left--) {
		htm_begin();
		htm_commit();
	}
	if (htm_begin() == HTM_STARTED)
		htm_cancel();
	if (argc > 2)
		abort();
	/* A relative HTMEMU_STATS must not follow. */
	return chdir("/") ? EXIT_FAILURE : EXIT_SUCCESS;
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Makes a few transactions in a child, so that a perf.data has a fork to follow. */
#include <sys/wait.h>
#include <unistd.h>

#include <htmemu/htm.h>

#define ROUNDS 200

long counter;

int main(void)
{
	int status;

	if (fork())
		return wait(&status) < 0 || status;
	for (long i = 0; i < ROUNDS; i++) {
		if (htm_begin() != HTM_STARTED)
			continue;
		counter++;
		if (i % 4 == 0)
			htm_cancel();
		htm_commit();
	}
	return counter != ROUNDS - ROUNDS / 4;
}

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What STAMP expects of a simulator, when it is built with -DSIMULATOR. See docs/stamp.md. */
#ifndef HTMEMU_STAMP_SIMAPI_H
#define HTMEMU_STAMP_SIMAPI_H

#include <stdio.h>
#include <stdlib.h>

#include "../htm.h"

/* There is no fast-forward mode to switch to. */
#define inSimulation 1
#define goto_sim() ((void)0)
#define goto_real() ((void)0)

#define Sim_Print printf
#define Sim_Print0 printf
#define Sim_Print1 printf
#define Sim_Print2 printf
#define Sim_Print3 printf

/* The number of threads. STAMP's barrier works only for a power of two. */
static inline int Sim_GetNumCpus(void)
{
	int workers = atoi(htm_option("workers"));
	int threads = 1;

	while (threads * 2 <= workers)
		threads *= 2;
	if (threads != workers)
		fprintf(stderr, "htmemu: STAMP needs a power of two, so it gets %d of %d workers\n",
			threads, workers);
	return threads;
}

void mainX(int argc, const char **argv, const char **envp);

/* STAMP leaves main() to the simulator. It is weak because every source file gets a copy. */
__attribute__((weak)) int main(int argc, char **argv, char **envp)
{
	mainX(argc, (const char **)argv, (const char **)envp);
	return 0;
}

#endif

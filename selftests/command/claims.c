// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Uses the ledger with no library around it. Threads race to claim and release rows while
 * processes die holding theirs. A row that is lost, or has two owners, spoils the total.
 */
#include <pthread.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "libuser/counters.h"

#define THREADS 4
/* Together, more claims than the ledger has rows. */
#define CLAIMS 300000
#define PROCESSES 5000

static struct counters *claim_and_count(enum counter counter)
{
	struct counters *row = ledger_claim();

	if ((uintptr_t)row % HTMEMU_LINE_SIZE)
		abort();
	row->value[counter]++;
	row->value[COUNT_MAX_DEPTH] = 3;
	return row;
}

static void *churn(void *unused)
{
	for (int i = 0; i < CLAIMS; i++)
		ledger_release(claim_and_count(COUNT_COMMITS));
	return unused;
}

int main(void)
{
	pthread_t threads[THREADS];

	ledger_attach(false);
	for (int i = 0; i < THREADS; i++)
		pthread_create(&threads[i], NULL, churn, NULL);
	for (int i = 0; i < PROCESSES; i++) {
		if (!fork()) {
			claim_and_count(COUNT_NACKS);
			_exit(EXIT_SUCCESS);
		}
		wait(NULL);
	}
	for (int i = 0; i < THREADS; i++)
		pthread_join(threads[i], NULL);
	return EXIT_SUCCESS;
}

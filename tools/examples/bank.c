// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Flat transactions on ordinary threads: tellers move money while an auditor adds it up. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include <htmemu/htm.h>

#define ACCOUNTS 64
#define OPENING_BALANCE 100
#define TELLERS 4
#define TRANSFERS 2000
#define AUDITS 100

/* Conflicts are found by 64-byte line, so each account has one to itself. */
static struct {
	long balance;
} __attribute__((aligned(64))) accounts[ACCOUNTS];

static void transfer(int from, int to, long amount)
{
	htm_begin();
	if (accounts[from].balance >= amount) {
		accounts[from].balance -= amount;
		accounts[to].balance += amount;
	}
	htm_commit();
}

static long audit(void)
{
	long total = 0;

	htm_begin();
	for (int i = 0; i < ACCOUNTS; i++)
		total += accounts[i].balance;
	htm_commit();
	return total;
}

static void *teller(void *arg)
{
	unsigned int seed = (unsigned long)arg;

	for (int i = 0; i < TRANSFERS; i++)
		transfer(rand_r(&seed) % ACCOUNTS, rand_r(&seed) % ACCOUNTS, rand_r(&seed) % 50);
	return NULL;
}

int main(void)
{
	pthread_t tellers[TELLERS];
	int wrong = 0;

	for (int i = 0; i < ACCOUNTS; i++)
		accounts[i].balance = OPENING_BALANCE;

	for (long i = 0; i < TELLERS; i++)
		pthread_create(&tellers[i], NULL, teller, (void *)i);
	for (int i = 1; i < AUDITS; i++)
		wrong += audit() != ACCOUNTS * OPENING_BALANCE;
	for (int i = 0; i < TELLERS; i++)
		pthread_join(tellers[i], NULL);
	wrong += audit() != ACCOUNTS * OPENING_BALANCE;

	printf("%d transfers; %d of %d audits found the wrong total (%s)\n", TELLERS * TRANSFERS,
	       wrong, AUDITS, wrong ? "WRONG" : "correct");
	return wrong != 0;
}

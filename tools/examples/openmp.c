// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* An OpenMP loop inside a transaction: all the accounts pay a fee, or none does. */
#include <stdio.h>

#include <htmemu/htm.h>

#define ACCOUNTS 1000
#define MONTHS 120
#define FEE 3

static long balances[ACCOUNTS];
static long income;

/* Ordinary OpenMP, which knows nothing of transactions. Returns how many are overdrawn. */
static int charge_all(void)
{
	int overdrawn = 0;

#pragma omp parallel for reduction(+ : overdrawn)
	for (int i = 0; i < ACCOUNTS; i++) {
		balances[i] -= FEE;
		overdrawn += balances[i] < 0;
	}
	return overdrawn;
}

static void end_month(void)
{
	if (htm_begin() == HTM_CANCELLED)
		return;
	if (charge_all())
		htm_cancel(); /* undoes what every member of the team did */
	income += ACCOUNTS * FEE;
	htm_commit();
}

int main(void)
{
	int right;

	for (int i = 0; i < ACCOUNTS; i++)
		balances[i] = 110 * FEE + i;
	for (int month = 0; month < MONTHS; month++)
		end_month();

	right = income == 110 * ACCOUNTS * FEE;
	for (int i = 0; i < ACCOUNTS; i++)
		right &= balances[i] == i;
	printf("charged the fee in %ld of %d months (%s)\n", income / (ACCOUNTS * FEE), MONTHS,
	       right ? "correct" : "WRONG");
	return !right;
}

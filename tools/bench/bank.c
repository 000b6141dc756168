// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include <stdlib.h>

#include "bank.h"

void bank_open(struct bank *bank)
{
	for (long i = 0; i < ACCOUNTS; i++) {
		bank->accounts[i] = MALLOC(sizeof(struct account));
		*bank->accounts[i] = (struct account){ 0 };
	}
}

TX_SAFE void bank_transfer(struct bank *bank, long payer, long payee, long amount)
{
	struct account *from = LOAD(bank->accounts[payer]);
	struct account *to = LOAD(bank->accounts[payee]);

	STORE(from->balance, LOAD(from->balance) - amount);
	STORE(to->balance, LOAD(to->balance) + amount);
}

TX_SAFE long bank_audit(const struct bank *bank, long branch)
{
	long sum = 0;

	for (long i = 0; i < BRANCH_ACCOUNTS; i++) {
		struct account *account = LOAD(bank->accounts[branch * BRANCH_ACCOUNTS + i]);

		sum += LOAD(account->balance);
	}
	return sum;
}

void bank_close(struct bank *bank, long balances[ACCOUNTS])
{
	for (long i = 0; i < ACCOUNTS; i++) {
		balances[i] = bank->accounts[i]->balance;
		FREE(bank->accounts[i]);
	}
}

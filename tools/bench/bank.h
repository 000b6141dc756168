/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Accounts that open empty. Money stays within a branch, so each branch's balances add up to 0. */
#ifndef BENCH_BANK_H
#define BENCH_BANK_H

#include "sets.h"

#define ACCOUNTS 4096
#define BRANCH_ACCOUNTS 64

struct account {
	long balance;
	char holder[32];
};

struct bank {
	struct account *accounts[ACCOUNTS];
} __attribute__((aligned(64)));

void bank_open(struct bank *bank);
TX_SAFE void bank_transfer(struct bank *bank, long payer, long payee, long amount);
/* The sum of the branch's balances. */
TX_SAFE long bank_audit(const struct bank *bank, long branch);
void bank_close(struct bank *bank, long balances[ACCOUNTS]);

#endif

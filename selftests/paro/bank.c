// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Transfers of every kind at once, with no escape in any, so that transactions keep their copies
 * to the commit. The accounts share lines, cross lines, and lie on the main thread's stack.
 */
#include "../lib/test.h"

#define NR_THREADS 4
#define NR_ACCOUNTS 8
#define STRIDE 30
#define ROUNDS 6000
#define MAX_ROUNDS 2000000

enum {
	BAD_AUDITS,
	RECEIPTS
};

struct __attribute__((packed)) account {
	long balance;
};

struct receipt {
	long number;
};

struct bank {
	struct account *accounts[NR_ACCOUNTS];
	uint64_t seed;
};

struct transfer {
	struct account *from, *to;
	unsigned int delay;
};

static struct line last_receipt;

static void dawdle(unsigned int delay)
{
	for (unsigned int i = 0; i < delay; i++)
		asm volatile("" : : : "memory");
}

static void move(const struct transfer *transfer)
{
	transfer->from->balance -= 1;
	dawdle(transfer->delay);
	transfer->to->balance += 1;
}

static void move_plainly(const struct transfer *transfer)
{
	htm_begin();
	move(transfer);
	dawdle(transfer->delay);
	htm_commit();
}

static void move_half_and_cancel(const struct transfer *transfer)
{
	if (htm_begin() == HTM_CANCELLED)
		return;
	transfer->to->balance += 1000;
	dawdle(transfer->delay + 1);
	htm_cancel();
}

static void move_in_children(const struct transfer *transfer)
{
	htm_begin();
	move_half_and_cancel(transfer);
	move_plainly(transfer);
	htm_commit();
}

static void move_with_a_receipt(const struct transfer *transfer)
{
	struct receipt *receipt, *previous;

	htm_begin();
	move(transfer);
	receipt = malloc(sizeof(*receipt));
	previous = (struct receipt *)last_receipt.value;
	receipt->number = previous ? previous->number + 1 : 1;
	free(previous);
	last_receipt.value = (long)receipt;
	dawdle(transfer->delay);
	htm_commit();
	pass(RECEIPTS);
}

static void move_irrevocably(const struct transfer *transfer)
{
	htm_begin();
	transfer->from->balance -= 1;
	if (transfer->delay % 8 == 0)
		htm_become_irrevocable();
	transfer->to->balance += 1;
	htm_commit();
}

static void move_with_barriers(const struct transfer *transfer)
{
	htm_begin_barriers();
	htm_store64(transfer->from, htm_load64(transfer->from) - 1);
	dawdle(transfer->delay);
	htm_store64(transfer->to, htm_load64(transfer->to) + 1);
	htm_commit();
}

static long total_of(const struct bank *bank)
{
	long total = 0;

	for (int i = 0; i < NR_ACCOUNTS; i++)
		total += bank->accounts[i]->balance;
	return total;
}

static void audit(const struct bank *bank)
{
	if (htm_begin() == HTM_CANCELLED) {
		pass(BAD_AUDITS);
		return;
	}
	if (total_of(bank))
		htm_cancel();
	htm_commit();
}

static bool have_met(void)
{
	return htm_counter(data_is_forwarded() ? "aborts_cascade" : "conflict_aborts") > 0;
}

static void work(long thread, void *arg)
{
	static void (*const kinds[])(const struct transfer *) = {
		move_plainly,	     move_half_and_cancel, move_in_children,
		move_with_a_receipt, move_irrevocably,	   move_with_barriers,
	};
	const struct bank *bank = arg;
	uint64_t random = bank->seed + thread;
	long rounds = scaled(ROUNDS);

	for (long i = 0; i < rounds || (i < MAX_ROUNDS && !have_met()); i++) {
		struct transfer transfer = { bank->accounts[random_below(&random, NR_ACCOUNTS)],
					     bank->accounts[random_below(&random, NR_ACCOUNTS)],
					     random_below(&random, 4000) };

		kinds[random_below(&random, ARRAY_SIZE(kinds))](&transfer);
		if (i % 8 == 0)
			audit(bank);
	}
}

TEST(money_is_neither_made_nor_lost)
{
	char *heap = heap_pages(PAGE_BYTES);
	struct line local = { 0 };
	struct bank bank = { .seed = pick_seed() };

	for (long i = 0; i < NR_ACCOUNTS; i++)
		bank.accounts[i] = (struct account *)(heap + i * STRIDE);
	if (!under_trap())
		bank.accounts[0] = (struct account *)&local.value;
	start_counting();
	/* The main thread is among the workers, and so stores to its own stack. */
	htm_parallel_for(0, NR_THREADS, work, &bank);
	EXPECT_EQ(0, total_of(&bank));
	EXPECT_EQ(0, peek(BAD_AUDITS));
	EXPECT_EQ(peek(RECEIPTS), ((struct receipt *)last_receipt.value)->number);
	EXPECT_TRUE(have_met());
	EXPECT_GT(counted("irrevocable_request"), 0);
	EXPECT_EQ(counted("irrevocable_request"), counted("irrevocable"));
	TH_LOG("%ld commits, %ld conflict aborts, %ld forwarded, %ld ran alone", counted("commits"),
	       counted("conflict_aborts"), counted("forwarded"), counted("serial"));
}

#define TICKETS 150000

static struct {
	volatile long stamp, next;
} __attribute__((aligned(64))) dispenser;

/* Thread 0 turns from a blind writer of the line into its reader while thread 1 is asking for it. */
static void take_tickets(long thread, void *arg)
{
	uint64_t random = *(uint64_t *)arg + thread;

	for (long i = 0; i < scaled(TICKETS); i++) {
		unsigned int delay = random_below(&random, 256);

		htm_begin();
		if (thread == 0) {
			dispenser.stamp = i;
			dawdle(delay);
		}
		dispenser.next++;
		htm_commit();
		dawdle(delay);
	}
}

TEST(a_writer_that_begins_to_read_is_still_a_rival)
{
	uint64_t seed = pick_seed();

	run_threads(2, take_tickets, &seed);
	EXPECT_EQ(2 * scaled(TICKETS), dispenser.next);
}

TEST_HARNESS_MAIN

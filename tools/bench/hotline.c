// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Long transactions that each take a ticket from one counter, and then move money between accounts
 * that no other thread touches. A policy that makes the counter's next user wait runs them one at a
 * time, and one that forwards the counter overlaps them.
 */
#include <err.h>
#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <math.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include <htmemu/htm.h>

#include "now.h"
#include "number.h"

#define MAX_THREADS 64
/* 8 KB: 128 lines, about the write set of STAMP's labyrinth. */
#define ACCOUNTS 512
#define WARM_UP 32

struct account {
	uint64_t balance, transfers;
};

struct books {
	struct account accounts[ACCOUNTS];
	uint64_t random;
};

struct counter {
	uint64_t next;
} __attribute__((aligned(64)));

struct teller {
	struct counter own;
	struct books books;
	struct counter *counter;
	uint64_t transactions, ticket_hashes;
	double began;
	pthread_t thread;
};

static struct {
	unsigned int threads, transfers;
	double seconds;
	bool apart;
} __attribute__((aligned(64))) settings = { .threads = 2, .transfers = 1000, .seconds = 1 };

static struct counter hot;
static struct teller tellers[MAX_THREADS];
static pthread_barrier_t warm;

static __attribute__((noreturn)) void usage(int status)
{
	fprintf(status ? stderr : stdout,
		"usage: %s [OPTION...]\n\n"
		"  --apart        give each thread its own counter, so that nothing conflicts\n"
		"  --threads N    2 by default\n"
		"  --transfers N  in a transaction; 1000 by default\n"
		"  --seconds S    how long to run, after warming up; 1 by default\n",
		program_invocation_name);
	exit(status);
}

static void parse_arguments(int argc, char **argv)
{
	static const struct option options[] = {
		{ "apart", no_argument, NULL, 'a' },
		{ "threads", required_argument, NULL, 't' },
		{ "transfers", required_argument, NULL, 'n' },
		{ "seconds", required_argument, NULL, 's' },
		{ "help", no_argument, NULL, 'h' },
		{ NULL, 0, NULL, 0 },
	};
	int letter;

	while ((letter = getopt_long(argc, argv, "h", options, NULL)) != -1) {
		if (letter == 'a')
			settings.apart = true;
		else if (letter == 't')
			settings.threads = number("threads", 1, MAX_THREADS);
		else if (letter == 'n')
			settings.transfers = number("transfers", 0, 1e8);
		else if (letter == 's')
			settings.seconds = number("seconds", 0, 86400);
		else
			usage(letter == 'h' ? EXIT_SUCCESS : EXIT_USAGE);
	}
	if (optind != argc)
		usage(EXIT_USAGE);
}

static uint64_t hash(uint64_t value)
{
	value = (value + 1) * 0x9e3779b97f4a7c15ULL;
	return (value ^ value >> 32) * 0xd6e8feb86659fd93ULL;
}

/* Each amount depends on a balance, so a lost or repeated store shows in the end. */
static void transfer(struct books *books, unsigned int count)
{
	uint64_t random = books->random;

	while (count--) {
		struct account *from, *to;
		uint64_t amount;

		random = hash(random);
		from = &books->accounts[(random >> 32) % ACCOUNTS];
		to = &books->accounts[(random >> 48) % ACCOUNTS];
		amount = (from->balance ^ random) % 128;
		from->balance -= amount;
		from->transfers++;
		to->balance += amount;
	}
	books->random = random;
}

static void serve(struct teller *teller)
{
	htm_begin();
	teller->ticket_hashes += hash(teller->counter->next++);
	/* The compiler must not sink the ticket below the transfers. */
	__asm__ volatile("" ::: "memory");
	transfer(&teller->books, settings.transfers);
	teller->transactions++;
	htm_commit();
}

static void *work(void *arg)
{
	struct teller *teller = arg;

	for (int i = 0; i < WARM_UP; i++)
		serve(teller);
	pthread_barrier_wait(&warm);
	teller->began = now();
	do
		serve(teller);
	while (now() < teller->began + settings.seconds);
	return NULL;
}

/* Returns the seconds that followed the warm-up. */
static double run_tellers(void)
{
	double began = HUGE_VAL;

	pthread_barrier_init(&warm, NULL, settings.threads);
	for (unsigned int i = 0; i < settings.threads; i++) {
		struct teller *teller = &tellers[i];

		teller->counter = settings.apart ? &teller->own : &hot;
		teller->books.random = i;
		errno = pthread_create(&teller->thread, NULL, work, teller);
		if (errno)
			err(EXIT_FAILURE, "cannot start a thread");
	}
	for (unsigned int i = 0; i < settings.threads; i++) {
		pthread_join(tellers[i].thread, NULL);
		began = MIN(began, tellers[i].began);
	}
	return now() - began;
}

static bool books_are_right(unsigned int index)
{
	struct books expected = { .random = index };

	for (uint64_t i = 0; i < tellers[index].transactions; i++)
		transfer(&expected, settings.transfers);
	return !memcmp(&expected, &tellers[index].books, sizeof(expected));
}

/* Each ticket went to exactly one transaction. */
static bool tickets_are_right(const struct counter *counter)
{
	uint64_t taken = 0, hashes = 0;

	for (unsigned int i = 0; i < settings.threads; i++) {
		if (tellers[i].counter == counter) {
			taken += tellers[i].transactions;
			hashes += tellers[i].ticket_hashes;
		}
	}
	for (uint64_t ticket = 0; ticket < taken; ticket++)
		hashes -= hash(ticket);
	return taken == counter->next && !hashes;
}

int main(int argc, char **argv)
{
	uint64_t timed = 0;
	double seconds;

	parse_arguments(argc, argv);
	seconds = run_tellers();
	for (unsigned int i = 0; i < settings.threads; i++) {
		if (!books_are_right(i))
			errx(EXIT_FAILURE, "thread %u's books differ from a serial run's", i);
		if (!tickets_are_right(tellers[i].counter))
			errx(EXIT_FAILURE, "a ticket was lost, or given out twice");
		timed += tellers[i].transactions - WARM_UP;
	}
	printf("%.0f ns per transaction, over %" PRIu64 " checked transactions\n",
	       seconds * 1e9 / timed, timed);
	return EXIT_SUCCESS;
}

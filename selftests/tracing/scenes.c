// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Known events, for tracing.sh, which finds a source line by the name in brackets on it.
 *
 *	scenes			one conflict of each kind, and a system call
 *	scenes commit N [crash]	N empty transactions
 *	scenes spin		spends its time in one transaction
 */
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <htmemu/htm.h>

#include "selftests/lib/actors.h"
#include "selftests/lib/points.h"

/* More than the library remembers. */
#define MANY_ACCESSES 20000
#define SPINS 10000000
#define NAMED __attribute__((noinline))

static struct line {
	volatile long first, second;
} __attribute__((aligned(64))) by_barrier, by_child, by_task, by_plain, forgotten, filler, *block;

struct duel {
	int (*begin)(void);
	void (*read)(void);
	void (*write)(void);
	int attempts, ready;
};

static NAMED void fight(long role, void *arg)
{
	struct duel *duel = arg;

	if (role) {
		await(duel->ready, 1);
		duel->write();
		return;
	}
	duel->begin(); /* [reader] */
	if (pass(duel->attempts) == 1) {
		duel->read();
		pass(duel->ready);
		await_abort();
	}
	htm_commit();
}

/* @write aborts, once, a transaction that has called @read. */
static void duel(int (*begin)(void), void (*read)(void), void (*write)(void))
{
	run_threads(2, fight, &(struct duel){ begin, read, write, fresh_point(), fresh_point() });
}

static NAMED void read_block(void)
{
	(void)block[2].first; /* [read_block] */
}

static NAMED void store_in_block(void)
{
	block[2].second = 1; /* [write_block] */
}

static NAMED void write_block(void)
{
	htm_begin();
	store_in_block();
	htm_commit();
}

static NAMED void read_by_barrier(void)
{
	htm_load64((void *)&by_barrier.first); /* [read_by_barrier] */
}

static NAMED void write_by_barrier(void)
{
	htm_begin_barriers();
	htm_store64((void *)&by_barrier.first, 1); /* [write_by_barrier] */
	htm_commit();
}

static NAMED void child(void)
{
	htm_begin(); /* [child] */
	(void)by_child.first; /* [read_by_child] */
	htm_commit();
}

static NAMED void task(void)
{
	(void)by_task.first; /* [read_by_task] */
}

static void read_by_child(void)
{
	run_on_worker(child);
}

static void read_by_task(void)
{
	run_on_worker(task);
}

static NAMED void write_after_child(void)
{
	htm_begin();
	by_child.first = 1; /* [write_after_child] */
	htm_commit();
}

static NAMED void write_after_task(void)
{
	htm_begin();
	by_task.second = 1; /* [write_after_task] */
	htm_commit();
}

static NAMED void read_for_plain(void)
{
	(void)by_plain.first; /* [read_for_plain] */
}

static NAMED void write_plainly(void)
{
	by_plain.first = 1; /* [write_plainly] */
}

/* By its last access alone, this would seem to share falsely. */
static NAMED void read_long_ago(void)
{
	(void)forgotten.first;
	for (int i = 0; i < MANY_ACCESSES; i++)
		(void)filler.first;
	(void)forgotten.second; /* [read_lately] */
}

static NAMED void write_forgotten(void)
{
	htm_begin();
	forgotten.first = 1; /* [write_forgotten] */
	htm_commit();
}

static NAMED void call_system(void)
{
	long number = SYS_getppid;

	htm_begin();
	__asm__ volatile("syscall" : "+a"(number)::"rcx", "r11", "memory"); /* [syscall] */
	htm_commit();
}

/* Each of these lines pushes the others out of the line cache. */
static NAMED void read_three_lines_often(void)
{
	static long far_apart[3][1 << 15];

	htm_begin_barriers(); /* [rereader] */
	for (int i = 0; i < 60; i++)
		htm_load64(far_apart[i % 3]);
	htm_commit();
}

static void play_all(void)
{
	block = aligned_alloc(sizeof(*block), 4 * sizeof(*block)); /* [allocation] */
	duel(htm_begin, read_block, write_block);
	duel(htm_begin_barriers, read_by_barrier, write_by_barrier);
	duel(htm_begin, read_by_child, write_after_child);
	duel(htm_begin, read_by_task, write_after_task);
	if (!strcmp(htm_option("isolation"), "strong"))
		duel(htm_begin, read_for_plain, write_plainly);
	if (!strcmp(htm_option("capture"), "translate"))
		duel(htm_begin, read_long_ago, write_forgotten);
	call_system();
	read_three_lines_often();
}

static NAMED void spin_in_transaction(void)
{
	htm_begin();
	for (int i = 0; i < SPINS; i++)
		filler.first++;
	htm_commit();
}

static void commit(long count)
{
	while (count--) {
		htm_begin();
		htm_commit();
	}
}

int main(int argc, char **argv)
{
	if (argc == 1)
		play_all();
	else if (argc == 2)
		spin_in_transaction();
	else
		commit(strtol(argv[2], NULL, 10));
	if (argc > 3)
		abort();
	return 0;
}

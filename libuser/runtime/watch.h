/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Strong isolation with no page protection. Code outside transactions is *watched*: it too runs from
 * the code cache, and so any memory can be covered, stacks included, and no system call ever meets
 * a closed page.
 *
 * Memory is divided into zones, which repeat every 4 GiB. Before a thread's transaction first uses a
 * zone, it closes the zone to the other threads, and waits until each has been between two accesses.
 * Watched code looks up each access's zone. In an open one it just goes on. In a closed one it uses
 * the line cache, and a miss is a request by the thread's *hold*: a TMB that keeps its lines until a
 * transaction wants one, or the thread enters the library or the kernel. Zones never open again.
 *
 * A thread that has to run natively has *lapsed*, and isolation does not cover it. Its next system
 * call is caught, and ends the lapse: that call might make a thread or a mapping.
 */
#ifndef HTMEMU_WATCH_H
#define HTMEMU_WATCH_H

#include "base/base.h"
#include "layout.h"

#pragma GCC visibility push(hidden)

#define ZONE_SHIFT 16
#define NR_ZONES (1 << (32 - ZONE_SHIFT))

struct thread;

enum zone_flags {
	ZONE_CLOSED = 1, /* to this thread */
	ZONE_COVERED = 2, /* closed to all the others */
};

/* Why a watched thread leaves the code cache. */
enum errand {
	ERRAND_NONE, /* only to let signals in */
	ERRAND_SYSCALL,
	ERRAND_LAPSE,
};

struct watch {
	uint64_t jump_keys[JUMP_CACHE_SIZE];
	uintptr_t jump_codes[JUMP_CACHE_SIZE];
	uint64_t code_generation;
	/*
	 * Set during a transaction that must not run beside a lapsed thread. It is shown each line
	 * that misses, and may abort.
	 */
	void (*inspect)(struct thread *thread, uintptr_t line);
	uint32_t pauses; /* rises between two accesses */
	bool joined, lapsed;
	bool any_closed;
	bool lends; /* it works for transactions that outlive the work, so it has no zones of its own */
	enum errand errand;
	const struct regs *string_regs; /* while the library carries out a string instruction */
	const struct checkpoint *copying; /* where to go if a system call's buffer faults */
	uintptr_t futex; /* the word that it may be asleep on, or 0 */
	uint8_t *buffer; /* for system calls; NULL while it is in use */
	uint8_t zones[NR_ZONES]; /* enum zone_flags */
};

extern bool watching;
extern uint32_t nr_lapsed;

static inline unsigned int zone_of(uintptr_t address)
{
	return (uint32_t)address >> ZONE_SHIFT;
}

void watch_start(void);
/* In the child of a fork(). */
void watch_restart(struct thread *thread);
/* The thread is about to run the program's code. */
void watch_resume(struct thread *thread);
/* Closes the zone of @line to the others, or aborts the thread's transaction. */
void watch_cover(struct thread *thread, uintptr_t line);
/* Returns once the transactions that cannot run beside a lapsed thread are gone. */
void watch_lapse(struct thread *thread);
/* The same, for code that will never be watched. */
void watch_lapse_for_good(struct thread *thread);
/* Lapses, and readies the thread to run the program natively. */
void watch_go_native(struct thread *thread);
/* The stores of TMB @tid have been undone. Wakes the threads that they may have put to sleep. */
void watch_wake_misled(uint32_t tid);

#pragma GCC visibility pop

#endif

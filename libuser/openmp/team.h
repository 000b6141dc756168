/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * OpenMP inside transactions. The library stands in front of libgomp. A parallel region that is
 * opened in a transaction gets an atomic team: strands that work on the transaction's behalf, each
 * on a thread of its own. Every other call is passed on.
 *
 * All of these are gates. What they keep is not undone, for an abort ends the whole team.
 */
#ifndef HTMEMU_OPENMP_TEAM_H
#define HTMEMU_OPENMP_TEAM_H

#include "base/base.h"

#pragma GCC visibility push(hidden)

enum schedule {
	SCHEDULE_STATIC = 1, /* the first three are those of omp_sched_t */
	SCHEDULE_DYNAMIC,
	SCHEDULE_GUIDED,
	SCHEDULE_RUNTIME = 8,
	SCHEDULE_ORDERED, /* one member runs all the iterations */
};

/* Signed or not, its variable wraps around in the same way. */
struct loop {
	uint64_t start, end, step;
	uint64_t count;
	uint64_t chunk;
	enum schedule schedule;
};

/* Empty if there is no more. */
struct chunk_bounds {
	uint64_t start, end;
};

/* When a function of libgomp is the library's business. */
enum takeover {
	NEVER,
	IN_TRANSACTION,
	IN_ATOMIC_TEAM,
	LOCKS = 4, /* added to one of those: libgomp's takes a lock in its own memory */
};

struct gomp_function {
	const char *name;
	unsigned int takeover;
	void *address;
};

/* The first two are about a level. SET_ facts are a member's settings, and give it a new value. */
enum team_fact {
	FACT_ANCESTOR,
	FACT_TEAM_SIZE,
	FACT_THREAD_NUM,
	FACT_NUM_THREADS,
	FACT_LEVEL,
	FACT_ACTIVE_LEVEL,
	FACT_MAX_THREADS,
	FACT_MAX_ACTIVE_LEVELS,
	FACT_SCHEDULE,
	FACT_CHUNK,
	SET_MAX_THREADS,
	SET_MAX_ACTIVE_LEVELS,
	SET_SCHEDULE,
	SET_CHUNK,
};

#define GATE(type, name, ...)   \
	type name(__VA_ARGS__); \
	type gate_##name(__VA_ARGS__)

/* libgomp's function, or NULL if the call is taken over. */
GATE(void *, team_route, struct gomp_function *function);
/* Each member starts in @loop, if there is one. */
GATE(void, team_run, void (*fn)(void *data), void *data, unsigned int size,
     const struct loop *loop);
GATE(void, team_loop, const struct loop *loop);
GATE(void, team_next, struct chunk_bounds *bounds);
GATE(void, team_barrier, void);
GATE(void, team_lock, bool lock);
GATE(int, team_fact, enum team_fact fact, int argument);
GATE(void, team_refuse, const char *message);

/* The end of a refusal. */
#define IN_A_TEAM " cannot be used in a parallel region inside a transaction; commit first"

/* libgomp.c: its own definition of a function. Loads it if the linker has left it out. */
void *libgomp_function(struct gomp_function *function);

/* These two are not gates, and are for start-up. The second warns of a wrong order of linking. */
void team_install(void);
void openmp_start(void);

#pragma GCC visibility pop

#endif

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Interleavings, written as a list of moves. Each actor is a thread that runs one transaction, and
 * a move is made once those before it have been made, or have stalled.
 *
 * An actor that is aborted drops out of the script. It runs again when all the others have ended or
 * dropped out too, and those with lower numbers have ended, so every count is exact.
 */
#ifndef SELFTESTS_PARO_SCRIPT_H
#define SELFTESTS_PARO_SCRIPT_H

#include "../lib/setting.h"

#define MAX_MOVES 32

enum actor {
	T1,
	T2,
	T3,
	T4,
	T5,
	NR_ACTORS
};

enum cell {
	A,
	B,
	C,
	D,
	NR_CELLS
};

/* What the library has learnt about the site that a transaction begins at. */
enum length {
	UNKNOWN, /* so it goes after every rival that it is not already before */
	TINY,
	SHORT,
	MEDIUM,
	LONG,
};

enum op {
	OP_BEGIN,
	OP_LOAD,
	OP_STORE,
	OP_COMMIT,
	OP_QUEUE, /* a commit that may have to wait for later moves */
	OP_CANCEL,
};

struct move {
	enum actor actor;
	enum op op;
	enum cell cell;
	long value;
};

#define MOVE(...) ((struct move){ __VA_ARGS__ })
#define BEGIN(actor, length) MOVE(actor, OP_BEGIN, A, length)
#define LOAD(actor, cell) MOVE(actor, OP_LOAD, cell, 0)
#define STORE(actor, cell, value) MOVE(actor, OP_STORE, cell, value)
#define COMMIT(actor) MOVE(actor, OP_COMMIT, A, 0)
#define QUEUE(actor) MOVE(actor, OP_QUEUE, A, 0)
#define CANCEL(actor) MOVE(actor, OP_CANCEL, A, 0)

struct outcome {
	long attempts[NR_ACTORS];
	/* What each actor loaded from each cell, in its first attempt and in its last. */
	long first_saw[NR_ACTORS][NR_CELLS];
	long saw[NR_ACTORS][NR_CELLS];
	bool ended_early[NR_ACTORS]; /* before the script's last move began */
	long cells[NR_CELLS];
};

/* Each has a line of its own. */
extern struct line cells[NR_CELLS];

/* Has the actors' code translated. Child processes inherit that, and what the next two teach. */
void warm_up(void);
/* Teaches the library SHORT, MEDIUM and LONG, which takes a second or more. */
void train_lengths(void);
/* The same for TINY. False if no transaction is that quick here. */
bool train_tiny(void);

/* Calls start_counting() first. */
struct outcome play(const struct move *moves, int count);
/* True if running the actors in @order, one after another from cells of 0, has that outcome. */
bool is_as_if_serial(const struct outcome *outcome, const struct move *moves, int count,
		     const enum actor *order, int nr_actors);

#define PLAY(script) play(script, ARRAY_SIZE(script))
#define AS_IF_SERIAL(outcome, script, ...)                      \
	is_as_if_serial(&(outcome), script, ARRAY_SIZE(script), \
			(const enum actor[]){ __VA_ARGS__ },    \
			sizeof((const enum actor[]){ __VA_ARGS__ }) / sizeof(enum actor))

#endif

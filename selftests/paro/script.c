// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Plays the scripts of script.h. */
#include <string.h>
#include <unistd.h>
#include <x86intrin.h>

#include <htmemu/htm.h>

#include "../lib/actors.h"
#include "../lib/points.h"
#include "script.h"

/* A script has to be played before the residual work of MEDIUM runs out. */
#define MIN_MEDIUM_US 500000
#define MAX_MEDIUM_US 5000000
#define REHEARSALS_IN_MEDIUM 20
#define TINY_CYCLES 1000
/* Enough for the running mean to forget any run before them. */
#define TINY_RUNS 2048
#define MAX_TINY_RUNS 2000000

struct line cells[NR_CELLS];

/* All but the first three are points. */
struct stage {
	const struct move *moves;
	int count, nr_actors;
	int made[MAX_MOVES];
	int stalled_at[MAX_MOVES]; /* the count of nacks that means so, once the move has begun */
	int first_saw[MAX_MOVES], saw[MAX_MOVES];
	int attempts[NR_ACTORS], ended[NR_ACTORS], ended_early[NR_ACTORS];
	int out; /* actors that have ended or dropped out */
};

/* The same code, evenly spaced, so that no two sites share an entry of the library's table. */
#define DEFINE_SITE(number)                                                  \
	static __attribute__((noinline, aligned(64))) int site##number(void) \
	{                                                                    \
		int status = htm_begin();                                    \
                                                                             \
		asm volatile("" : : "i"(number));                            \
		return status;                                               \
	}

DEFINE_SITE(0)
DEFINE_SITE(1)
DEFINE_SITE(2)
DEFINE_SITE(3)
DEFINE_SITE(4)
DEFINE_SITE(5)
DEFINE_SITE(6)
DEFINE_SITE(7)
DEFINE_SITE(8)

static int begin_as(enum actor actor, enum length length)
{
	static int (*const unknown[])(void) = { site0, site1, site2, site3, site4 };
	static int (*const known[])(void) = { [TINY] = site5, site6, site7, site8 };

	return length == UNKNOWN ? unknown[actor]() : known[length]();
}

static void sleep_for(void *us)
{
	usleep((long)us);
}

static void train(long i, void *medium_us)
{
	begin_as(T1, SHORT + i);
	htm_escape(sleep_for, (void *)(i * (long)medium_us));
	htm_commit();
}

/* Returns how long it took. What it teaches about TINY, train_tiny() outweighs. */
static long rehearse(void)
{
	const struct move script[] = { BEGIN(T1, TINY), BEGIN(T2, TINY), STORE(T1, A, 0),
				       LOAD(T2, B),	COMMIT(T1),	 COMMIT(T2) };
	long began = clock_ns();

	play(script, sizeof(script) / sizeof(script[0]));
	return (clock_ns() - began) / 1000;
}

void warm_up(void)
{
	rehearse();
}

void train_lengths(void)
{
	long us;

	warm_up();
	us = REHEARSALS_IN_MEDIUM * rehearse();
	us = us < MIN_MEDIUM_US ? MIN_MEDIUM_US : us > MAX_MEDIUM_US ? MAX_MEDIUM_US : us;
	run_threads(LONG - SHORT + 1, train, (void *)us);
}

bool train_tiny(void)
{
	int in_a_row = 0;

	if (under_trap() || cpu_is_emulated())
		return false;
	for (long run = 0; run < MAX_TINY_RUNS && in_a_row < TINY_RUNS; run++) {
		uint64_t began = __rdtsc();

		begin_as(T1, TINY);
		htm_commit();
		in_a_row = __rdtsc() - began < TINY_CYCLES ? in_a_row + 1 : 0;
	}
	return in_a_row == TINY_RUNS;
}

/* Sleeps, so that the actor whose move it is has a CPU. */
static void nap_until(int point, long value)
{
	while (peek(point) < value)
		nap_unseen();
}

static bool has_stalled(const struct stage *stage, int index)
{
	long nacks = peek(stage->stalled_at[index]);

	return nacks && htm_counter("nacks") >= nacks;
}

static void await_cue(const struct stage *stage, int index)
{
	for (int i = 0; i < index; i++) {
		while (!peek(stage->made[i]) && !has_stalled(stage, i))
			nap_unseen();
	}
	/* Gives a commit time to go ahead, if it can. */
	if (index && stage->moves[index - 1].op == OP_QUEUE)
		linger_until(stage->ended[stage->moves[index - 1].actor], 1);
	note(stage->stalled_at[index], htm_counter("nacks") + 1);
}

static void drop_out(const struct stage *stage, enum actor actor)
{
	for (int i = 0; i < stage->count; i++) {
		if (stage->moves[i].actor == actor)
			pass(stage->made[i]);
	}
	pass(stage->out);
}

static void await_others(const struct stage *stage, enum actor actor)
{
	nap_until(stage->out, stage->nr_actors);
	for (enum actor other = T1; other < actor; other++)
		nap_until(stage->ended[other], 1);
}

static void make_move(const struct stage *stage, int index, bool first)
{
	const struct move *move = &stage->moves[index];

	switch (move->op) {
	case OP_LOAD:
		note(stage->saw[index], cells[move->cell].value);
		if (first)
			note(stage->first_saw[index], peek(stage->saw[index]));
		break;
	case OP_STORE:
		cells[move->cell].value = move->value;
		break;
	case OP_CANCEL:
		htm_cancel();
	case OP_QUEUE:
		pass(stage->made[index]);
		htm_commit();
		break;
	case OP_COMMIT:
		htm_commit();
		break;
	case OP_BEGIN:
		break;
	}
}

static void make_moves(const struct stage *stage, enum actor actor, int begin)
{
	long attempt = pass(stage->attempts[actor]);

	if (attempt == 2)
		drop_out(stage, actor);
	if (attempt > 1)
		await_others(stage, actor);
	for (int i = begin; i < stage->count; i++) {
		if (stage->moves[i].actor != actor)
			continue;
		if (attempt == 1 && i != begin)
			await_cue(stage, i);
		make_move(stage, i, attempt == 1);
		if (htm_depth())
			pass(stage->made[i]);
	}
}

static void act(long actor, void *arg)
{
	const struct stage *stage = arg;
	int begin = 0;

	while (stage->moves[begin].actor != actor)
		begin++;
	await_cue(stage, begin);
	if (begin_as(actor, stage->moves[begin].value) == HTM_STARTED)
		make_moves(stage, actor, begin);
	note(stage->ended_early[actor], !peek(stage->stalled_at[stage->count - 1]));
	if (peek(stage->attempts[actor]) == 1)
		drop_out(stage, actor);
	pass(stage->ended[actor]);
}

static void set_stage(struct stage *stage)
{
	for (int i = 0; i < stage->count; i++) {
		stage->made[i] = fresh_point();
		stage->stalled_at[i] = fresh_point();
		stage->first_saw[i] = fresh_point();
		stage->saw[i] = fresh_point();
		stage->nr_actors += stage->moves[i].op == OP_BEGIN;
	}
	for (int actor = 0; actor < NR_ACTORS; actor++) {
		stage->attempts[actor] = fresh_point();
		stage->ended[actor] = fresh_point();
		stage->ended_early[actor] = fresh_point();
	}
	stage->out = fresh_point();
}

struct outcome play(const struct move *moves, int count)
{
	struct stage stage = { .moves = moves, .count = count };
	struct outcome outcome = { 0 };

	set_stage(&stage);
	start_counting();
	run_threads(stage.nr_actors, act, &stage);
	for (int i = 0; i < count; i++) {
		if (moves[i].op != OP_LOAD)
			continue;
		outcome.first_saw[moves[i].actor][moves[i].cell] = peek(stage.first_saw[i]);
		outcome.saw[moves[i].actor][moves[i].cell] = peek(stage.saw[i]);
	}
	for (int actor = 0; actor < NR_ACTORS; actor++) {
		outcome.attempts[actor] = peek(stage.attempts[actor]);
		outcome.ended_early[actor] = peek(stage.ended_early[actor]);
	}
	for (int cell = 0; cell < NR_CELLS; cell++)
		outcome.cells[cell] = cells[cell].value;
	return outcome;
}

static void run_alone(struct outcome *serial, const struct move *moves, int count, enum actor actor)
{
	long own[NR_CELLS];

	memcpy(own, serial->cells, sizeof(own));
	for (const struct move *move = moves; move < moves + count; move++) {
		if (move->actor != actor)
			continue;
		if (move->op == OP_LOAD)
			serial->saw[actor][move->cell] = own[move->cell];
		else if (move->op == OP_STORE)
			own[move->cell] = move->value;
		else if (move->op == OP_COMMIT || move->op == OP_QUEUE)
			memcpy(serial->cells, own, sizeof(own));
	}
}

bool is_as_if_serial(const struct outcome *outcome, const struct move *moves, int count,
		     const enum actor *order, int nr_actors)
{
	struct outcome serial = { 0 };

	for (int i = 0; i < nr_actors; i++)
		run_alone(&serial, moves, count, order[i]);
	return !memcmp(serial.saw, outcome->saw, sizeof(serial.saw)) &&
	       !memcmp(serial.cells, outcome->cells, sizeof(serial.cells));
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Three reasons for an abort, for `htmemu report` to tell apart; docs/tracing.md walks through them.
 * The third needs signatures that are too small:
 *
 *	htmemu record --filter bloom:64x1 -- sharing && htmemu report
 */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <time.h>

#include <htmemu/htm.h>

#define ROUNDS 20
#define ENTRIES 256
/* Under some policies the intruder waits for the holder, and neither aborts. */
#define PATIENCE_SECONDS 0.02
#define ON_ITS_OWN_LINE __attribute__((aligned(64)))

static struct {
	long value;
} ON_ITS_OWN_LINE requests, heartbeat, journal[ENTRIES];

static struct {
	long sent;
	long received;
} ON_ITS_OWN_LINE traffic;

struct stage;
/* Keeps the first thread's transaction open until the second has run into it. */
static void linger(struct stage *stage);

/* True sharing: both threads run this. */
static void count_request(struct stage *stage)
{
	htm_begin();
	requests.value++;
	linger(stage);
	htm_commit();
}

/* False sharing: each thread has its own field, in one line. */
static void count_sent(struct stage *stage)
{
	htm_begin();
	traffic.sent++;
	linger(stage);
	htm_commit();
}

static void count_received(struct stage *stage)
{
	htm_begin();
	traffic.received++;
	linger(stage);
	htm_commit();
}

/* No sharing: but the journal sets every bit of a small signature, which then matches any line. */
static void fill_journal(struct stage *stage)
{
	htm_begin();
	for (int i = 0; i < ENTRIES; i++)
		journal[i].value++;
	linger(stage);
	htm_commit();
}

static void beat(struct stage *stage)
{
	htm_begin();
	heartbeat.value++;
	linger(stage);
	htm_commit();
}

/*
 * The rest makes each pair overlap in every round, however the threads are scheduled. It waits in
 * htm_escape(), and keeps its state on the main thread's stack, so it adds no conflict of its own.
 */
static const struct pair {
	void (*holder)(struct stage *stage);
	void (*intruder)(struct stage *stage);
} pairs[] = {
	{ count_request, count_request },
	{ count_sent, count_received },
	{ fill_journal, beat },
};

#define TURNS (ROUNDS * (int)(sizeof(pairs) / sizeof(*pairs)))

struct stage {
	atomic_int held; /* turns in which the holder has made its accesses */
	atomic_int passed; /* turns in which the intruder has made its own */
	atomic_int done; /* turns in which the intruder has committed */
	int turn; /* the holder's */
	int64_t aborts, nacks; /* before that turn */
	double deadline; /* moves on until the intruder is nacked, or has passed */
	pthread_t holder;
};

struct wait {
	struct stage *stage;
	bool over;
};

static double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec + time.tv_nsec * 1e-9;
}

static bool intruder_has_come(struct stage *stage)
{
	double time;

	stage->held = stage->turn + 1;
	sched_yield();
	time = now();
	if (htm_counter("nacks") == stage->nacks && stage->passed <= stage->turn)
		stage->deadline = time + PATIENCE_SECONDS;
	return stage->done > stage->turn || htm_counter("aborts") > stage->aborts ||
	       time > stage->deadline;
}

static void look(void *arg)
{
	struct wait *wait = arg;
	struct stage *stage = wait->stage;
	bool holding = pthread_equal(pthread_self(), stage->holder);

	if (!holding)
		stage->passed = stage->done + 1;
	wait->over = !holding || intruder_has_come(stage);
}

/* An escape cannot be aborted, so this one looks once and comes back. */
static void linger(struct stage *stage)
{
	for (struct wait wait = { .stage = stage }; !wait.over;)
		htm_escape(look, &wait);
}

static void wait_for_turn(void *arg)
{
	struct stage *stage = arg;

	while (stage->done < stage->turn)
		sched_yield();
	stage->aborts = htm_counter("aborts");
	stage->nacks = htm_counter("nacks");
	stage->deadline = now() + PATIENCE_SECONDS;
}

static void wait_for_holder(void *arg)
{
	struct stage *stage = arg;

	while (stage->held == stage->done)
		sched_yield();
}

static void *hold(void *arg)
{
	struct stage *stage = arg;

	stage->holder = pthread_self();
	for (; stage->turn < TURNS; stage->turn++) {
		htm_escape(wait_for_turn, stage);
		pairs[stage->turn / ROUNDS].holder(stage);
	}
	return NULL;
}

static void *intrude(void *arg)
{
	struct stage *stage = arg;

	for (; stage->done < TURNS; stage->done++) {
		htm_escape(wait_for_holder, stage);
		pairs[stage->done / ROUNDS].intruder(stage);
	}
	return NULL;
}

int main(void)
{
	struct stage stage = { 0 };
	pthread_t holder, intruder;
	bool correct;

	pthread_create(&holder, NULL, hold, &stage);
	pthread_create(&intruder, NULL, intrude, &stage);
	pthread_join(holder, NULL);
	pthread_join(intruder, NULL);

	correct = requests.value == 2L * ROUNDS && traffic.sent == ROUNDS &&
		  traffic.received == ROUNDS && heartbeat.value == ROUNDS &&
		  journal[ENTRIES - 1].value == ROUNDS;
	printf("%ld requests, %ld sent, %ld received, %ld beats (%s)\n", requests.value,
	       traffic.sent, traffic.received, heartbeat.value, correct ? "correct" : "WRONG");
	return !correct;
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* What threads hand to each other between transactions: spare undo records, TIDs and the CPU. */
#include <pthread.h>
#include <sched.h>

#include "lib/test.h"

/* More records than a thread may keep spare. */
#define LONG_LOG 9000
#define NR_WRITERS 4
#define LOG_ROUNDS 6

#define ADDERS_PER_CPU 12
#define MAX_CROWD 256
#define NR_TALLIES 4

enum {
	STANDING_BY,
	FINISHED
};

struct pair {
	long first, second;
} __attribute__((aligned(LINE_BYTES)));

static struct pair pairs[NR_WRITERS][LONG_LOG];

/* No two lines have the same old value, so a record that is undone in the wrong place shows. */
static long step_of(const struct pair *pair)
{
	return pair - pairs[0] + 1;
}

static __noinline void step_all(struct pair *own, long count, bool cancel)
{
	if (htm_begin() != HTM_STARTED)
		return;
	for (struct pair *pair = own; pair < own + count; pair++) {
		WRITE_ONCE(pair->first, pair->first + step_of(pair));
		WRITE_ONCE(pair->second, pair->second - step_of(pair));
	}
	if (cancel)
		htm_cancel();
	htm_commit();
}

/* After a short log, it is the spare records that are handed back, and not the log. */
static void write_long_logs(long me, void *arg __maybe_unused)
{
	for (int round = 0; round < LOG_ROUNDS; round++) {
		step_all(pairs[me], LONG_LOG, false);
		step_all(pairs[me], round + 1, true);
		step_all(pairs[me], LONG_LOG, true);
	}
}

TEST(long_logs_commit_and_cancel_on_records_that_were_handed_back)
{
	long wrong = 0;

	start_counting();
	run_threads(NR_WRITERS, write_long_logs, NULL);
	for (int writer = 0; writer < NR_WRITERS; writer++) {
		for (struct pair *pair = pairs[writer]; pair < pairs[writer] + LONG_LOG; pair++)
			wrong += pair->first != LOG_ROUNDS * step_of(pair) ||
				 pair->second != -pair->first;
	}
	EXPECT_EQ(0, wrong);
	EXPECT_EQ(NR_WRITERS * LOG_ROUNDS, counted("commits"));
	EXPECT_EQ(2 * NR_WRITERS * LOG_ROUNDS, counted("aborts_cancel"));
	EXPECT_EQ(0, counted("irrevocable"));
}

struct crowd {
	long bystanders, adders, rounds;
	pthread_barrier_t barrier;
} __attribute__((aligned(LINE_BYTES)));

static struct line total, tallies[NR_TALLIES];

/* With a transaction open for each CPU, the adders take it that somebody has been preempted. */
static void *stand_by(void *arg)
{
	struct crowd *crowd = arg;
	long adders = crowd->adders, bystanders = crowd->bystanders;
	bool first;

	pthread_barrier_wait(&crowd->barrier);
	htm_begin();
	/* A later attempt could be the last resort, and would keep the adders out. */
	first = pass(STANDING_BY) <= bystanders;
	while (first && peek(FINISHED) < adders)
		nap_unseen();
	htm_commit();
	return NULL;
}

static __noinline void add_one(void)
{
	htm_begin();
	tallies[total.value++ % NR_TALLIES].value++;
	htm_commit();
}

static void *add_up(void *arg)
{
	struct crowd *crowd = arg;

	pthread_barrier_wait(&crowd->barrier);
	await(STANDING_BY, crowd->bystanders);
	for (long i = 0; i < crowd->rounds; i++)
		add_one();
	pass(FINISHED);
	return NULL;
}

TEST(threads_that_take_turns_lose_no_increment)
{
	struct crowd crowd = { .rounds = NR_TALLIES * scaled(250) };
	pthread_t threads[MAX_CROWD];
	long count, sum;
	cpu_set_t cpus;

	if (sched_getaffinity(0, sizeof(cpus), &cpus) || CPU_COUNT(&cpus) > MAX_CROWD / 2)
		SKIP(return, "too many CPUs to outnumber");
	crowd.bystanders = CPU_COUNT(&cpus);
	count = (1 + ADDERS_PER_CPU) * crowd.bystanders;
	count = count < MAX_CROWD ? count : MAX_CROWD;
	crowd.adders = count - crowd.bystanders;
	sum = crowd.adders * crowd.rounds;

	start_counting();
	pthread_barrier_init(&crowd.barrier, NULL, count);
	for (long i = 0; i < count; i++)
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, i < crowd.adders ? add_up : stand_by,
					    &crowd));
	for (long i = 0; i < count; i++)
		pthread_join(threads[i], NULL);
	EXPECT_EQ(sum, total.value);
	for (int i = 0; i < NR_TALLIES; i++)
		EXPECT_EQ(sum / NR_TALLIES, tallies[i].value);
	EXPECT_EQ(sum + crowd.bystanders, counted("commits"));
	EXPECT_EQ(0, counted("irrevocable"));
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Runs of ordered tasks with subdomains, between other threads' transactions. Each task makes a
 * transfer, and folds its seed into a digest that only the right order gives.
 */
#include <htmemu/tasks.h>
#include <pthread.h>

#include "soak.h"

#define TASKS 24
#define SUBTASKS 3

static struct {
	uint64_t value;
} OWN_LINE digest;

/* Threads share the root domain, and the digest. */
static pthread_mutex_t turn OWN_LINE = PTHREAD_MUTEX_INITIALIZER;

static uint64_t fold(uint64_t so_far, uint64_t seed)
{
	so_far ^= seed;
	return new_seed(&so_far);
}

static uint64_t seed_at(uint64_t seed, uint64_t timestamp)
{
	return fold(seed, timestamp);
}

static bool has_subdomain(uint64_t seed)
{
	return seed % 4 == 0;
}

static void must(int err)
{
	if (err)
		wrong("a call of <htmemu/tasks.h> returned %d", err);
}

static void leaf(uint64_t timestamp, void *arg)
{
	uint64_t seed = seed_at((uintptr_t)arg, timestamp);

	if (seed % 3 == 0)
		digest.value = fold(digest.value, seed);
	make_transfer(draw_transfer(&seed));
}

static void note_leaf(uint64_t timestamp, uint64_t seed, uint64_t *expected, struct tally *tally)
{
	seed = seed_at(seed, timestamp);
	if (seed % 3 == 0)
		*expected = fold(*expected, seed);
	note_transfer(tally, draw_transfer(&seed));
}

static void branch(uint64_t timestamp, void *arg)
{
	uint64_t seed = seed_at((uintptr_t)arg, timestamp);

	leaf(timestamp, arg);
	if (!has_subdomain(seed))
		return;
	must(htm_subdomain(HTM_ORDERED32));
	for (uint64_t i = SUBTASKS; i--;)
		must(htm_enqueue(HTM_SUB, leaf, i, (void *)seed));
}

static void run_tasks(uint64_t seed, struct tally *tally)
{
	uint64_t expected = 0;

	digest.value = 0;
	for (uint64_t i = TASKS; i--;)
		must(htm_enqueue(HTM_HERE, branch, i, (void *)seed));
	must(htm_run_tasks(HTM_ORDERED64));

	for (uint64_t i = 0; i < TASKS; i++) {
		note_leaf(i, seed, &expected, tally);
		for (uint64_t j = 0; has_subdomain(seed_at(seed, i)) && j < SUBTASKS; j++)
			note_leaf(j, seed_at(seed, i), &expected, tally);
	}
	if (digest.value != expected)
		wrong("tasks took effect out of order");
}

static void step(uint64_t seed, struct tally *tally)
{
	if (draw(&seed, 4) || pthread_mutex_trylock(&turn)) {
		nesting_scene.step(seed, tally);
		return;
	}
	run_tasks(seed, tally);
	pthread_mutex_unlock(&turn);
}

const struct scene tasks_scene = { .name = "tasks", .step = step };

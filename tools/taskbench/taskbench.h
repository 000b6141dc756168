/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Benchmarks from "Fractal: An Execution Model for Fine-Grain Nested Speculative Parallelism". */
#ifndef TASKBENCH_H
#define TASKBENCH_H

#include <inttypes.h>
#include <stdbool.h>
#include <stdint.h>

#include <htmemu/tasks.h>

#define ARRAY_SIZE(array) (sizeof(array) / sizeof(*(array)))
#define UNUSED __attribute__((unused))
#define PRINTF(text, first) __attribute__((format(printf, text, first)))
#define NORETURN __attribute__((noreturn))

/* Conflicts are found by the line, so what different tasks write is best kept apart. */
#define LINE_SIZE 64
#define OWN_LINE __attribute__((aligned(LINE_SIZE)))

enum exit_status {
	EXIT_WRONG = 1,
	EXIT_REFUSED = 2,
};

enum variant {
	FLAT,
	NESTED,
	NR_VARIANTS,
};

/* The option --name N. *value starts as its default. */
struct parameter {
	const char *name, *help;
	uint32_t *value;
	uint32_t min, max;
};

#define MAX_PARAMETERS 3

/* Where a graph comes from: an option, such as "rmat", and its value. */
struct origin {
	const char *option, *value;
};

struct edge_list;

struct benchmark {
	const char *name, *help;
	struct parameter parameters[MAX_PARAMETERS];
	struct origin default_graph; /* empty if it takes no graph */

	/* Not timed. @input is NULL if it takes no graph. */
	void (*prepare)(const struct edge_list *input);
	void (*solve_serially)(void);
	void (*solve[NR_VARIANTS])(void);
	/* Reports the answer, or calls wrong(). */
	void (*verify)(void);
};

extern const struct benchmark mis_benchmark, color_benchmark, msf_benchmark, maxflow_benchmark,
	labyrinth_benchmark, silo_benchmark, sssp_benchmark, zoom_benchmark, empty_benchmark,
	chains_benchmark, independent_benchmark;

/* measure.c */
uint64_t now_ns(void);
void measure(const struct benchmark *benchmark, enum variant variant);

/* support.c */
void report(const char *label, const char *format, ...) PRINTF(2, 3);
void die(const char *format, ...) PRINTF(1, 2) NORETURN;
void wrong(const char *format, ...) PRINTF(1, 2) NORETURN;
void enqueue_failed(int err) NORETURN;
/* Zeroed, aligned to a line, and already paged in, so that no solver is timed doing that. */
void *allocate(size_t count, size_t size);
/* Consumes decimal digits. False if there are none, or too many for 64 bits. */
bool take_number(const char **text, uint64_t *value);
void seed_random(uint64_t seed);
uint32_t random_below(uint32_t limit);

#define new_array(type, count) ((type *)allocate(count, sizeof(type)))

/* sort.c */
struct keyed {
	uint32_t key, item;
};

/* Stable. @spare is as long as @items. */
void sort_by_key(struct keyed *items, struct keyed *spare, uint32_t count);

/* For the calls of <htmemu/tasks.h>, which fail here only for lack of memory. */
static inline void must(int err)
{
	if (err)
		enqueue_failed(err);
}

static inline uint64_t min(uint64_t a, uint64_t b)
{
	return a < b ? a : b;
}

/* Every bit of the result depends on every bit of @x. */
static inline uint64_t scramble(uint64_t x)
{
	for (unsigned int round = 0; round < 2; round++)
		x = (x ^ x >> 32) * 0x9e3779b97f4a7c15;
	return x ^ x >> 32;
}

/* Work that stays in registers, and that neither the compiler nor the processor can shorten. */
static inline uint64_t churn(uint64_t x, uint32_t rounds)
{
	while (rounds--)
		x = scramble(x + 1);
	return x;
}

#endif

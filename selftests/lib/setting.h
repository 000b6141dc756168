/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What a test runs under: the options, the counters, the seed and the kinds of memory. */
#ifndef SELFTESTS_SETTING_H
#define SELFTESTS_SETTING_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define LINE_BYTES 64
#define PAGE_BYTES 4096L

/* A word that shares its line with nothing. */
struct line {
	long value;
} __attribute__((aligned(LINE_BYTES)));

bool option_is(const char *name, const char *value);
bool under_trap(void);
bool strongly_isolated(void);
/* True if that is done by watching plain code, which guards nothing and covers everything. */
bool plain_code_is_watched(void);
bool policy_is(const char *name);
/* Under paro and the three policies that share its cache of versions. */
bool stores_are_buffered(void);
/* True if what a transaction spawns stays on its thread, and shares its TMB. */
bool children_are_serial(void);
/* True if a transaction may be given what another has not committed. */
bool data_is_forwarded(void);
/* True in a QEMU guest without KVM. */
bool cpu_is_emulated(void);
/* @count, reduced where accesses are slow. At least 2. */
long scaled(long count);

long clock_ns(void);

void start_counting(void);
/* How much a counter has grown since start_counting(). */
long counted(const char *name);

/* Prints the seed, which HTMEMU_SEED overrides, and returns it as the state for the next two. */
uint64_t pick_seed(void);
uint64_t random_bits(uint64_t *state);
unsigned int random_below(uint64_t *state, unsigned int limit);

/* Zeroed pages that only translate capture sees. */
void *unguarded_pages(size_t size);
/* Zeroed pages of the heap. */
void *heap_pages(size_t size);

#endif

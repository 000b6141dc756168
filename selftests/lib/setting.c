// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include <cpuid.h>
#include <err.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <time.h>

#include <htmemu/htm.h>

#include "setting.h"

#define CPUID_HYPERVISOR 0x40000000
#define TRAP_SLOWDOWN 6
#define EMULATION_SLOWDOWN 8

static const char *const counter_names[] = {
	"commits",
	"nested_commits",
	"aborts",
	"conflict_aborts",
	"aborts_conflict",
	"aborts_nacked",
	"aborts_plain",
	"aborts_ancestor",
	"aborts_livelock",
	"aborts_serial",
	"aborts_signal",
	"aborts_cancel",
	"aborts_instruction",
	"aborts_uncovered",
	"aborts_restart",
	"aborts_cascade",
	"aborts_cycle",
	"nacks",
	"flattened",
	"serial",
	"stolen_tasks",
	"unspawned",
	"forwarded",
	"ordered",
	"old_versions",
	"bypassed",
	"crowded",
	"starving",
	"overflows",
	"fast_hits",
	"pseudo_hits",
	"memory_hits",
	"pool_hits",
	"irrevocable",
	"irrevocable_syscall",
	"irrevocable_atomic",
	"irrevocable_instruction",
	"irrevocable_fault",
	"irrevocable_request",
	"ioctls",
	"faults",
	"kernel_entries",
};

#define NR_COUNTER_NAMES (sizeof(counter_names) / sizeof(counter_names[0]))

/* Thread-local, to keep it out of guarded memory. */
static __thread int64_t baseline[NR_COUNTER_NAMES];

bool option_is(const char *name, const char *value)
{
	const char *actual = htm_option(name);

	if (!actual)
		errx(EXIT_FAILURE, "no option is called %s", name);
	return !strcmp(actual, value);
}

bool under_trap(void)
{
	return option_is("capture", "trap");
}

bool strongly_isolated(void)
{
	return option_is("isolation", "strong");
}

bool plain_code_is_watched(void)
{
	return strongly_isolated() && option_is("backend", "embedded") && !under_trap();
}

bool policy_is(const char *name)
{
	return option_is("policy", name);
}

bool stores_are_buffered(void)
{
	return policy_is("paro") || policy_is("requester-wins") || policy_is("requester-stalls") ||
	       policy_is("committer-wins");
}

bool children_are_serial(void)
{
	return stores_are_buffered();
}

bool data_is_forwarded(void)
{
	return policy_is("paro") && !under_trap();
}

bool cpu_is_emulated(void)
{
	unsigned int leaves, vendor[3];

	__cpuid(CPUID_HYPERVISOR, leaves, vendor[0], vendor[1], vendor[2]);
	return !memcmp(vendor, "TCGTCGTCGTCG", sizeof(vendor));
}

long scaled(long count)
{
	if (under_trap())
		count /= TRAP_SLOWDOWN;
	if (cpu_is_emulated())
		count /= EMULATION_SLOWDOWN;
	return count < 2 ? 2 : count;
}

long clock_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000000L + now.tv_nsec;
}

void start_counting(void)
{
	for (size_t i = 0; i < NR_COUNTER_NAMES; i++) {
		baseline[i] = htm_counter(counter_names[i]);
		if (baseline[i] < 0)
			errx(EXIT_FAILURE, "the library has no counter %s", counter_names[i]);
	}
}

long counted(const char *name)
{
	for (size_t i = 0; i < NR_COUNTER_NAMES; i++)
		if (!strcmp(name, counter_names[i]))
			return htm_counter(name) - baseline[i];
	errx(EXIT_FAILURE, "no counter is called %s", name);
}

uint64_t pick_seed(void)
{
	const char *given = getenv("HTMEMU_SEED");
	uint64_t seed;

	if (given)
		seed = strtoull(given, NULL, 0);
	else if (getrandom(&seed, sizeof(seed), GRND_INSECURE) != sizeof(seed))
		err(EXIT_FAILURE, "getrandom");
	fprintf(stderr, "# HTMEMU_SEED=%" PRIu64 "\n", seed);
	return seed;
}

/* SplitMix64, for which every seed is a good one. */
uint64_t random_bits(uint64_t *state)
{
	uint64_t bits = *state += 0x9e3779b97f4a7c15;

	bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
	bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
	return bits ^ bits >> 31;
}

unsigned int random_below(uint64_t *state, unsigned int limit)
{
	return random_bits(state) % limit;
}

void *unguarded_pages(size_t size)
{
	void *pages = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (pages == MAP_FAILED)
		err(EXIT_FAILURE, "mmap");
	return pages;
}

void *heap_pages(size_t size)
{
	void *pages = aligned_alloc(PAGE_BYTES, (size + PAGE_BYTES - 1) & -PAGE_BYTES);

	if (!pages)
		err(EXIT_FAILURE, "aligned_alloc");
	return memset(pages, 0, size);
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The names of the counts, and the statistics file. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "counters.h"

#define STATS_FORMAT 1

#define COUNTER(name) (1ULL << COUNT_##name)
#define ABORT(cause) (COUNTER(ABORTS) << HTMEMU_ABORT_##cause)
#define IRREVOCABLE(cause) (COUNTER(IRREVOCABLE) << HTMEMU_IRREVOCABLE_##cause)
#define RANGE(first, count) (((1ULL << (count)) - 1) << (first))

_Static_assert(NR_COUNTERS <= 64, "a key's counters are the bits of one word");

/* A key's value is the sum of its counters. */
static const struct key {
	const char *name;
	uint64_t counters;
} keys[] = {
	{ "commits", COUNTER(COMMITS) },
	{ "nested_commits", COUNTER(NESTED_COMMITS) },
	{ "aborts", RANGE(COUNT_ABORTS, HTMEMU_NR_ABORTS) },
	{ "conflict_aborts", ABORT(CONFLICT) | ABORT(NACKED) | ABORT(PLAIN) | ABORT(LIVELOCK) |
				     ABORT(CASCADE) | ABORT(CYCLE) },
	{ "aborts_conflict", ABORT(CONFLICT) },
	{ "aborts_nacked", ABORT(NACKED) },
	{ "aborts_plain", ABORT(PLAIN) },
	{ "aborts_ancestor", ABORT(ANCESTOR) },
	{ "aborts_livelock", ABORT(LIVELOCK) },
	{ "aborts_serial", ABORT(SERIAL) },
	{ "aborts_signal", ABORT(SIGNAL) },
	{ "aborts_cancel", ABORT(CANCEL) },
	{ "aborts_restart", ABORT(RESTART) },
	{ "aborts_cascade", ABORT(CASCADE) },
	{ "aborts_retime", ABORT(RETIME) },
	{ "aborts_cycle", ABORT(CYCLE) },
	{ "aborts_capacity", ABORT(CAPACITY) },
	{ "aborts_instruction", ABORT(INSTRUCTION) },
	{ "aborts_injected", ABORT(INJECTED) },
	{ "aborts_uncovered", ABORT(UNCOVERED) },
	{ "nacks", COUNTER(NACKS) },
	{ "max_depth", COUNTER(MAX_DEPTH) },
	{ "flattened", COUNTER(FLATTENED) },
	{ "serial", COUNTER(SERIAL) },
	{ "stolen_tasks", COUNTER(TASKS) },
	{ "unspawned", COUNTER(UNSPAWNED) },
	{ "out_of_order", COUNTER(OUT_OF_ORDER) },
	{ "forwarded", COUNTER(FORWARDED) },
	{ "selective_aborts", COUNTER(SELECTIVE) },
	{ "zoom_ins", COUNTER(ZOOM_INS) },
	{ "zoom_outs", COUNTER(ZOOM_OUTS) },
	{ "wraps", COUNTER(WRAPS) },
	{ "spills", COUNTER(SPILLS) },
	{ "ordered", COUNTER(ORDERED) },
	{ "old_versions", COUNTER(OLD_VERSIONS) },
	{ "bypassed", COUNTER(BYPASSED) },
	{ "crowded", COUNTER(CROWDED) },
	{ "starving", COUNTER(STARVING) },
	{ "overflows", COUNTER(OVERFLOWS) },
	{ "teams", COUNTER(TEAMS) },
	{ "traces", COUNTER(TRACES) },
	{ "locked_blocks", COUNTER(LOCKED_BLOCKS) },
	{ "concatenated", COUNTER(CONCATENATED) },
	{ "copied_back", COUNTER(COPIED_BACK) },
	{ "fast_hits", COUNTER(FAST_HITS) },
	{ "pseudo_hits", COUNTER(PSEUDO_HITS) },
	{ "memory_hits", COUNTER(MEMORY_HITS) },
	{ "pool_hits", COUNTER(POOL_HITS) },
	{ "committed_ns", COUNTER(COMMITTED_NS) },
	{ "aborted_ns", COUNTER(ABORTED_NS) },
	{ "spilled_ns", COUNTER(SPILLED_NS) },
	{ "stalled_ns", COUNTER(STALLED_NS) },
	{ "idle_ns", COUNTER(IDLE_NS) },
	{ "plain_ns", COUNTER(PLAIN_NS) },
	{ "back_off_ns", COUNTER(BACK_OFF_NS) },
	{ "rollback_ns", COUNTER(ROLLBACK_NS) },
	{ "commit_ns", COUNTER(COMMIT_NS) },
	{ "irrevocable", RANGE(COUNT_IRREVOCABLE, HTMEMU_NR_IRREVOCABLE) },
	{ "irrevocable_syscall", IRREVOCABLE(SYSCALL) },
	{ "irrevocable_atomic", IRREVOCABLE(ATOMIC) },
	{ "irrevocable_instruction", IRREVOCABLE(INSTRUCTION) },
	{ "irrevocable_fault", IRREVOCABLE(FAULT) },
	{ "irrevocable_request", IRREVOCABLE(REQUEST) },
	{ "ioctls", COUNTER(IOCTLS) },
	{ "faults", COUNTER(FAULTS) },
	{ "kernel_entries", COUNTER(IOCTLS) | COUNTER(FAULTS) },
	{ NULL, 0 },
};

void counters_add(struct counters *total, const struct counters *part)
{
	for (int i = 0; i < NR_COUNTERS; i++) {
		/* Relaxed: a count orders nothing, and need only be read in one piece. */
		uint64_t value = __atomic_load_n(&part->value[i], __ATOMIC_RELAXED);

		if (i != COUNT_MAX_DEPTH)
			total->value[i] += value;
		else if (value > total->value[i])
			total->value[i] = value;
	}
}

static uint64_t value_of(const struct counters *counters, const struct key *key)
{
	uint64_t sum = 0;

	for (uint64_t left = key->counters; left; left &= left - 1)
		sum += counters->value[__builtin_ctzll(left)];
	return sum;
}

int64_t counters_find(const struct counters *counters, const char *name)
{
	for (const struct key *key = keys; key->name; key++) {
		if (!strcmp(key->name, name))
			return value_of(counters, key);
	}
	return -ENOENT;
}

int counters_write(const struct counters *counters, const struct options *options, int fd)
{
	static const char *const words[] = {
		"backend", "policy", "capture", "isolation", "filter", "fastpath", NULL,
	};
	bool ok = dprintf(fd, "{\n  \"format\": %d", STATS_FORMAT) > 0;
	char text[32];

	for (const char *const *name = words; ok && *name; name++) {
		options_spell(options, *name, text, sizeof(text));
		ok = dprintf(fd, ",\n  \"%s\": \"%s\"", *name, text) > 0;
	}
	ok = ok && dprintf(fd, ",\n  \"workers\": %u", options->workers) > 0;
	for (const struct key *key = keys; ok && key->name; key++)
		ok = dprintf(fd, ",\n  \"%s\": %" PRIu64, key->name, value_of(counters, key)) > 0;
	return ok && dprintf(fd, "\n}\n") > 0 ? 0 : -errno;
}

int counters_save(const struct counters *counters, const struct options *options)
{
	int fd, ret;

	if (!options->stats)
		return 0;
	fd = open(options->stats, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);
	if (fd < 0)
		return -errno;
	ret = counters_write(counters, options, fd);
	if (close(fd) && !ret)
		ret = -errno;
	return ret;
}

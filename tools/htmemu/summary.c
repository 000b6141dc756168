// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* What `htmemu run` tells a person when the program has ended. */
#include <inttypes.h>
#include <stdio.h>

#include "command.h"
#include "counters.h"

enum line_kind {
	ALWAYS,
	IF_ANY,
	DETAIL, /* a part of the line above it, left out if it is 0 */
};

static const struct line {
	enum line_kind kind;
	const char *key;
	const char *text;
} lines[] = {
	{ ALWAYS, "commits", "commits" },
	{ DETAIL, "nested_commits", "nested" },
	{ ALWAYS, "aborts", "aborts" },
	{ DETAIL, "aborts_conflict", "another transaction took a line that it had used" },
	{ DETAIL, "aborts_nacked", "another transaction kept a line that it wanted" },
	{ DETAIL, "aborts_plain", "code outside transactions wanted its memory" },
	{ DETAIL, "aborts_ancestor", "an enclosing transaction was undone" },
	{ DETAIL, "aborts_livelock", "a descendant was nacked again and again" },
	{ DETAIL, "aborts_serial", "a transaction had to run alone" },
	{ DETAIL, "aborts_signal", "a signal or a fault" },
	{ DETAIL, "aborts_cancel", "htm_cancel() or xabort" },
	{ DETAIL, "aborts_restart", "htm_restart()" },
	{ DETAIL, "aborts_cascade", "it had used data that was then undone" },
	{ DETAIL, "aborts_retime", "a zoom or a wrap-around of virtual time" },
	{ DETAIL, "aborts_cycle", "it had to come both before and after another" },
	{ DETAIL, "aborts_capacity", "its lines did not fit --rtm-capacity" },
	{ DETAIL, "aborts_instruction", "a system call, or an instruction that RTM forbids" },
	{ DETAIL, "aborts_injected", "--rtm-inject" },
	{ DETAIL, "aborts_uncovered", "shared memory, or a thread in code that cannot be watched" },
	{ ALWAYS, "nacks", "nacks" },
	{ ALWAYS, "max_depth", "deepest nesting" },
	{ IF_ANY, "flattened", "flattened, for want of a free TMB" },
	{ IF_ANY, "serial", "ran alone as the last resort" },
	{ IF_ANY, "stolen_tasks", "tasks stolen by another worker" },
	{ IF_ANY, "teams", "OpenMP teams inside transactions" },
	{ IF_ANY, "locked_blocks", "nested blocks that took their parent's lock" },
	{ IF_ANY, "unspawned", "loops and spawns that stayed on their thread" },
	{ IF_ANY, "out_of_order", "tasks finished ahead of an earlier one" },
	{ IF_ANY, "forwarded", "requests given uncommitted data" },
	{ IF_ANY, "old_versions", "loads put before another's store" },
	{ IF_ANY, "ordered", "stores ordered with another's access" },
	{ IF_ANY, "bypassed", "stalls because a transaction was small" },
	{ IF_ANY, "crowded", "stalls because a line was crowded" },
	{ IF_ANY, "starving", "readers aborted by a starving writer" },
	{ IF_ANY, "overflows", "versions that overflowed the cache" },
	{ IF_ANY, "selective_aborts", "aborts that spared a later task" },
	{ IF_ANY, "spills", "tasks spilled" },
	{ IF_ANY, "zoom_ins", "zooms in" },
	{ IF_ANY, "zoom_outs", "zooms out" },
	{ IF_ANY, "wraps", "tiebreaker wrap-arounds" },
	{ ALWAYS, "irrevocable", "irrevocable" },
	{ DETAIL, "irrevocable_syscall", "a system call" },
	{ DETAIL, "irrevocable_atomic", "a locked instruction or a lock" },
	{ DETAIL, "irrevocable_instruction", "code that capture cannot handle" },
	{ DETAIL, "irrevocable_fault", "a fault" },
	{ DETAIL, "irrevocable_request", "htm_become_irrevocable()" },
	{ ALWAYS, "kernel_entries", "kernel entries" },
	{ DETAIL, "ioctls", "ioctls" },
	{ DETAIL, "faults", "faults" },
	{ ALWAYS, NULL, NULL },
};

static void print_option(const struct options *options, const char *name, const char *after)
{
	char text[32];

	options_spell(options, name, text, sizeof(text));
	fprintf(stderr, "%s %s%s", name, text, after);
}

static void print_configuration(const struct options *options)
{
	fputs("htmemu: ", stderr);
	print_option(options, "backend", ", ");
	print_option(options, "policy", ", ");
	print_option(options, "capture", ", ");
	print_option(options, "isolation", ", ");
	print_option(options, "filter", ", ");
	if (!options->fastpath)
		print_option(options, "fastpath", ", ");
	print_option(options, "workers", "\n");
}

/* In the order of their counters. */
static const char *const times[] = { "committed",   "aborted",	    "spilled",
				     "stalled",	    "idle",	    "outside transactions",
				     "backing off", "rolling back", "committing",
				     NULL };
static const char *const hits[] = { "in the cache", "in a pseudo-associative slot", "in memory",
				    "in the overflow pool", NULL };

static void print_shares(const uint64_t *values, const char *const *names, double unit,
			 const char *what)
{
	double total = 0;

	for (size_t i = 0; names[i]; i++)
		total += values[i];
	if (!total)
		return;
	fprintf(stderr, "%12.0f  %s\n", total / unit, what);
	for (size_t i = 0; names[i]; i++) {
		if (values[i])
			fprintf(stderr, "%21.1f%%  %s\n", 100 * values[i] / total, names[i]);
	}
}

void print_summary(const struct ledger_totals *totals, const struct options *options)
{
	if (!totals->processes) {
		fputs("htmemu: no process used the library; a program has to be dynamically linked, and use RTM, GCC's TM or -lhtmemu\n",
		      stderr);
		return;
	}

	print_configuration(options);
	if (totals->processes > 1)
		fprintf(stderr, "%12" PRIu64 "  programs\n", totals->processes);
	for (const struct line *line = lines; line->key; line++) {
		int64_t value = counters_find(&totals->counters, line->key);

		if (value || line->kind == ALWAYS)
			fprintf(stderr, "%*" PRId64 "  %s\n", line->kind == DETAIL ? 22 : 12, value,
				line->text);
	}
	print_shares(&totals->counters.value[COUNT_FAST_HITS], hits, 1, "accesses");
	print_shares(&totals->counters.value[COUNT_COMMITTED_NS], times, 1e3,
		     "microseconds of the threads' time");
}

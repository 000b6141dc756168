// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Times both solvers, and reports where the workers' time went. */
#include <sys/resource.h>
#include <time.h>

#include "taskbench.h"

/* The paper's Figure 14b. */
static const struct activity {
	const char *label, *counter;
} activities[] = {
	{ "committed", "committed_ns" }, { "aborted", "aborted_ns" }, { "spilled", "spilled_ns" },
	{ "stalled", "stalled_ns" },	 { "idle", "idle_ns" },
};

uint64_t now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000000ULL + now.tv_nsec;
}

static double time_ns(void (*solve)(void))
{
	uint64_t start = now_ns();

	solve();
	return now_ns() - start;
}

static void report_activities(void)
{
	double total = 0;

	for (size_t i = 0; i < ARRAY_SIZE(activities); i++)
		total += htm_counter(activities[i].counter);
	for (size_t i = 0; i < ARRAY_SIZE(activities); i++) {
		double ns = htm_counter(activities[i].counter);

		report(activities[i].label, "%.3f ms, %.1f%%", ns / 1e6,
		       total ? 100 * ns / total : 0);
	}
}

static void report_memory(void)
{
	struct rusage usage;

	if (!getrusage(RUSAGE_SELF, &usage))
		report("memory", "%.1f MB at the peak", usage.ru_maxrss / 1024.0);
}

void measure(const struct benchmark *benchmark, enum variant variant)
{
	double serial_ns = time_ns(benchmark->solve_serially);
	double tasks_ns = time_ns(benchmark->solve[variant]);
	int64_t tasks = htm_counter("commits");

	benchmark->verify();
	report("serial", "%.3f ms", serial_ns / 1e6);
	report("time", "%.3f ms", tasks_ns / 1e6);
	report("ratio", "%.2f times the serial solver's time", tasks_ns / serial_ns);
	report("tasks", "%" PRId64 " committed, one every %.0f ns", tasks,
	       tasks ? tasks_ns / tasks : 0);
	report("aborts", "%" PRId64, htm_counter("aborts"));
	report("spills", "%" PRId64, htm_counter("spills"));
	report("zooms", "%" PRId64, htm_counter("zoom_ins"));
	report_activities();
	report_memory();
}

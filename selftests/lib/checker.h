/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* A model proves little unless it can fail. So a test that has one also runs it with no filter. */
#ifndef SELFTESTS_CHECKER_H
#define SELFTESTS_CHECKER_H

#include "test.h"

#define EXIT_VIOLATION 42
#define EXPLORE_ONLY "--explore"

/* The library reads its options only when a program starts. */
static inline void explore_without_filter(void)
{
	setenv("HTMEMU_FILTER", "none", 1);
	execl("/proc/self/exe", program_invocation_short_name, EXPLORE_ONLY, NULL);
}

/* @start ends in explore_without_filter(). */
static inline void expect_violation(struct __test_metadata *_metadata, void (*start)(void))
{
	struct ending ending = run_process(start);

	EXPECT_EQ(W_EXITCODE(EXIT_VIOLATION, 0), ending.status)
	TH_LOG("%s", ending.output);
	EXPECT_NE(NULL, strstr(ending.output, "violation"));
}

/* Runs the tests, or only @explore, which prints the first violation and returns false. */
static inline int checker_main(int argc, char **argv, bool (*explore)(void))
{
	if (argc == 2 && !strcmp(argv[1], EXPLORE_ONLY))
		return explore() ? EXIT_SUCCESS : EXIT_VIOLATION;
	return test_harness_run(argc, argv);
}

#endif

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What a test that is compiled with -fgnu-tm includes. */
#ifndef SELFTESTS_ITMTEST_H
#define SELFTESTS_ITMTEST_H

#include <signal.h>

#include "../lib/test.h"
#include "abi.h"

#define __safe __attribute__((transaction_safe)) __noinline

__pure_tm long pass(int point);
__pure_tm void note(int point, long value);
__pure_tm long peek(int point);
__pure_tm void await(int point, long value);
__pure_tm void await_abort(void);
__pure_tm void linger_until(int point, long value);
__pure_tm void stall_until(int point, long value);
__pure_tm bool first_attempt(int attempts, int done);
__pure_tm void yield_unseen(void);
__pure_tm int htm_depth(void);

static inline void expect_complaint(struct __test_metadata *_metadata, void (*bug)(void),
				    const char *words)
{
	struct ending ending = run_process(bug);

	EXPECT_EQ(SIGABRT, WTERMSIG(ending.status));
	EXPECT_TRUE(!strncmp(ending.output, "htmemu: ", 8) && strstr(ending.output, words))
	TH_LOG("the message was '%s'", ending.output);
}

#define EXPECT_NEVER_ALONE()                          \
	do {                                          \
		EXPECT_EQ(0, counted("irrevocable")); \
		EXPECT_EQ(0, counted("serial"));      \
	} while (0)

#endif

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What the tests of Intel RTM share. They are linked with the library only for points and counters. */
#ifndef SELFTESTS_RTM_H
#define SELFTESTS_RTM_H

#include <fcntl.h>
#include <immintrin.h>
#include <pthread.h>

#include "../lib/test.h"

#define CONFLICT_STATUS (_XABORT_CONFLICT | _XABORT_RETRY)
#define EXPLICIT_STATUS(code) ((unsigned int)(code) << 24 | _XABORT_EXPLICIT)

/* Runs the statements in one transaction. Gives _XBEGIN_STARTED if that committed. */
#define ATTEMPT(...)                              \
	({                                        \
		unsigned int status_ = _xbegin(); \
		if (status_ == _XBEGIN_STARTED) { \
			__VA_ARGS__;              \
			_xend();                  \
		}                                 \
		status_;                          \
	})

#endif

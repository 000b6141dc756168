/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What the tests of Intel RTM share. They are linked with the library only for points and counters. */
#ifndef SELFTESTS_RTM_H
#define SELFTESTS_RTM_H

#include <fcntl.h>
#include <immintrin.h>
#include <pthread.h>
#include <sys/mman.h>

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

/* Code that is in no file, and so has to run natively. */
#define GENERATED(bytes)                                                  \
	memcpy(mmap(NULL, PAGE_BYTES, PROT_READ | PROT_WRITE | PROT_EXEC, \
		    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0),                  \
	       bytes, sizeof(bytes))

#endif

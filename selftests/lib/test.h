/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * What a test of the public API includes. The harness's assertions print and jump, so they belong
 * outside transactions and on the main thread; other code reports through points.
 */
#ifndef SELFTESTS_TEST_H
#define SELFTESTS_TEST_H

#include <kselftest_harness.h>

#include <htmemu/htm.h>

#include "actors.h"
#include "points.h"
#include "setting.h"

#define __noinline __attribute__((noinline))
#define __maybe_unused __attribute__((unused))

#define READ_ONCE(x) (*(const volatile __typeof__(x) *)&(x))
#define WRITE_ONCE(x, value) (*(volatile __typeof__(x) *)&(x) = (value))

/* Keeps the compiler from reasoning about a pointer, or about what it points to. */
static inline void *opaque(void *ptr)
{
	asm volatile("" : "+r"(ptr) : : "memory");
	return ptr;
}

#endif

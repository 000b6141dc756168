/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Keeping the program's vector registers across code that was built to use them. */
#ifndef HTMEMU_VECTORS_H
#define HTMEMU_VECTORS_H

#include "base.h"

#pragma GCC visibility push(hidden)

/* x87, SSE, AVX and AVX-512. It must start out as zeroes. */
struct vectors {
	uint8_t bytes[4096];
} __attribute__((aligned(64)));

void vectors_start(void);
void vectors_save(struct vectors *vectors);
void vectors_restore(const struct vectors *vectors);

#pragma GCC visibility pop

#endif

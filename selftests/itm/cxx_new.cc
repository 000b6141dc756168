// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Counting replacements for new and delete. Compiled with -fgnu-tm, they would get clones. */
#include <cstdlib>

extern "C" {
#include "../lib/points.h"
#include "cxx.h"
}

void *operator new(size_t size)
{
	note(LIVE_BLOCKS, peek(LIVE_BLOCKS) + 1);
	return malloc(size);
}

void operator delete(void *block) noexcept
{
	note(LIVE_BLOCKS, peek(LIVE_BLOCKS) - 1);
	free(block);
}

void operator delete(void *block, size_t) noexcept
{
	operator delete(block);
}

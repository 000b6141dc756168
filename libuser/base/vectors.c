// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include <cpuid.h>

#include "vectors.h"

#define COMPONENTS 0xe7

static bool has_xsave;

void vectors_start(void)
{
	unsigned int eax, ebx, ecx = 0, edx;

	__get_cpuid(1, &eax, &ebx, &ecx, &edx);
	has_xsave = ecx & bit_OSXSAVE;
}

NOINLINE void vectors_save(struct vectors *vectors)
{
	if (has_xsave)
		__asm__ volatile("xsave64 %0"
				 : "+m"(*vectors)
				 : "a"(COMPONENTS), "d"(0)
				 : "memory");
	else
		__asm__ volatile("fxsave64 %0" : "=m"(*vectors) : : "memory");
}

NOINLINE void vectors_restore(const struct vectors *vectors)
{
	if (has_xsave)
		__asm__ volatile("xrstor64 %0" ::"m"(*vectors), "a"(COMPONENTS), "d"(0) : "memory");
	else
		__asm__ volatile("fxrstor64 %0" ::"m"(*vectors) : "memory");
}

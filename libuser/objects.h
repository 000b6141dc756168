/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What the executable and its shared libraries need of this one. */
#ifndef HTMEMU_OBJECTS_H
#define HTMEMU_OBJECTS_H

#include "base/base.h"

#pragma GCC visibility push(hidden)

struct needs {
	bool linked; /* with this library */
	bool gcc_tm;
	bool rtm;
	bool asan; /* to be loaded after AddressSanitizer's shared library */
};

/* Adds what the objects need that have been loaded since the last call. */
void objects_examine(struct needs *needs, bool look_for_rtm);
/* True if @address is in the C library, or in another that this one brings with it. */
bool object_is_ours(uintptr_t address);

#pragma GCC visibility pop

#endif

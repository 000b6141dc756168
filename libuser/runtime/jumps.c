// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Emptying a thread's jump caches when they lead to translations that it must no longer use. */
#include "runtime.h"

uint64_t code_generation;

static NOINLINE void forget_jumps(uint64_t *keys, uintptr_t *codes)
{
	for (size_t i = 0; i < JUMP_CACHE_SIZE; i++)
		keys[i] = codes[i] = 0;
}

void jumps_refresh(struct thread *thread)
{
	uint64_t generation = 4 * core_load(&code_generation) + 2 * thread->solo +
			      thread->tracer.on;

	if (likely(thread->code_generation == generation) || !thread->txn ||
	    thread->scope->mode == MODE_BARRIERS)
		return;
	thread->code_generation = generation;
	forget_jumps(thread->jump_keys, thread->jump_codes);
}

void jumps_refresh_watched(struct thread *thread)
{
	uint64_t generation = 4 * core_load(&code_generation) +
			      (thread->txn ? 2 + thread->tracer.on : 0);
	struct watch *watch = &thread->watch;

	if (likely(watch->code_generation == generation))
		return;
	watch->code_generation = generation;
	forget_jumps(watch->jump_keys, watch->jump_codes);
}

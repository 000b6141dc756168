// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The program's allocator: the guarded heap if there is one, and otherwise libc's.
 *
 * It runs natively, so allocating conflicts with nothing. A transaction logs its blocks: an abort
 * frees those that it allocated, and the top-level commit those that it freed. By then any doomed
 * transaction that had stores to undo has been waited for, and one that only reads is harmless.
 */
#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>

#include "actions.h"
#include "gates.h"
#include "machine/guard.h"

/* jemalloc can zero larger blocks without touching them. */
#define MAX_CLEARED_BY_HAND (64 << 10)

static size_t (*libc_block_size)(void *block);
static bool heap_in_use;

void malloc_start(void)
{
	libc_block_size = (size_t(*)(void *))libc_symbol("malloc_usable_size");
	if (guarding())
		heap_start();
	heap_in_use = guarding();
}

static bool in_heap(const void *block)
{
	return in_range(guard.regions[0].view, (uintptr_t)block);
}

static void *or_enomem(void *block)
{
	if (!block)
		errno = ENOMEM;
	return block;
}

static void *allocate(size_t alignment, size_t size, bool zero)
{
	if (heap_in_use && !(current && current->in_libc)) {
		void *block = heap_alloc(alignment, size, zero);

		if (!block || in_heap(block))
			return or_enomem(block);
		/* Once a thread's destructors have run, jemalloc serves it from another arena. */
		heap_free(block);
	}
	if (alignment > MALLOC_ALIGNMENT)
		return __libc_memalign(alignment, size);
	return zero ? __libc_calloc(size, 1) : __libc_malloc(size);
}

void block_release(void *block)
{
	if (unlikely(blocks_noted))
		block_forget(block);
	if (in_heap(block))
		heap_free(block);
	else
		__libc_free(block);
}

static size_t block_size(void *block)
{
	if (in_heap(block))
		return heap_block_size(block);
	if (!libc_block_size)
		malloc_start();
	return libc_block_size(block);
}

/*
 * NULL unless the thread's mode is @least or above. With barriers, a plain store of a new block's
 * address is not undone, so neither is a plain malloc(). A doomed caller's arguments may be nonsense.
 */
static struct thread *enter_if(enum mode least)
{
	struct thread *thread = current;

	if (!thread || thread->mode < least)
		return NULL;
	runtime_enter(thread);
	abort_if_doomed(thread);
	return thread;
}

static void *allocate_and_log(struct thread *thread, size_t alignment, size_t size, bool zero)
{
	bool by_hand = zero && size <= MAX_CLEARED_BY_HAND;
	void *block;

	expect_native_stores(thread);
	block = allocate(alignment, size, zero && !by_hand);
	if (block)
		action_add(thread, ON_ABORT, NULL, block, true);
	if (block && by_hand)
		memset((void *)guard_alias((uintptr_t)block), 0, size);
	return block;
}

static void *allocate_for(struct thread *thread, size_t alignment, size_t size, bool zero)
{
	void *block;

	if (!thread)
		return allocate(alignment, size, zero);
	block = allocate_and_log(thread, alignment, size, zero);
	runtime_leave(thread);
	return block;
}

static bool is_traced(void)
{
	return machine.core.state && unlikely(trace_wanted());
}

static void *noted(void *block, size_t size, uintptr_t caller)
{
	if (block && is_traced())
		block_note(block, size, caller);
	return block;
}

static void *allocate_plainly(size_t alignment, size_t size, bool zero, uintptr_t caller)
{
	return noted(allocate_for(enter_if(MODE_TRAPPED), alignment, size, zero), size, caller);
}

/* True for most calls of most programs, which should cost little more than libc's own. */
static __always_inline bool is_for_libc_alone(void)
{
	return likely(!heap_in_use && !(current && current->mode >= MODE_TRAPPED));
}

void *gate_malloc(size_t size)
{
	if (is_for_libc_alone() && !is_traced())
		return __libc_malloc(size);
	return allocate_plainly(MALLOC_ALIGNMENT, size, false, gate_caller());
}

void *gate_calloc(size_t count, size_t size)
{
	if (__builtin_mul_overflow(count, size, &size))
		return or_enomem(NULL);
	return allocate_plainly(MALLOC_ALIGNMENT, size, true, gate_caller());
}

void *gate_memalign(size_t alignment, size_t size)
{
	if (alignment > SIZE_MAX / 2) {
		errno = EINVAL;
		return NULL;
	}
	if (alignment < MALLOC_ALIGNMENT)
		alignment = MALLOC_ALIGNMENT;
	return allocate_plainly(2UL << (63 - __builtin_clzl(alignment - 1)), size, false,
				gate_caller());
}

static __attribute__((noinline)) void free_for(struct thread *thread, void *block)
{
	if (!thread) {
		block_release(block);
		return;
	}
	action_add(thread, ON_COMMIT, NULL, block, true);
	runtime_leave(thread);
}

void gate_free(void *block)
{
	if (is_for_libc_alone() && likely(!blocks_noted))
		__libc_free(block);
	else if (block)
		free_for(enter_if(MODE_TRAPPED), block);
}

void *block_allocate(size_t size, bool zero, uintptr_t caller)
{
	return noted(allocate_for(enter_if(MODE_BARRIERS), MALLOC_ALIGNMENT, size, zero), size,
		     caller);
}

void *gate_htm_malloc(size_t size)
{
	return block_allocate(size, false, gate_caller());
}

void gate_htm_free(void *block)
{
	if (block)
		free_for(enter_if(MODE_BARRIERS), block);
}

/* The old block has to outlive an abort, so it is never resized in place. */
static void *move_and_log(struct thread *thread, void *block, size_t size)
{
	void *moved = allocate_and_log(thread, MALLOC_ALIGNMENT, size, false);
	size_t old_size;

	if (!moved)
		return NULL;
	/* If it is doomed meanwhile, the old block may go. A fault is then the transaction's. */
	runtime_leave(thread);
	old_size = block_size(block);
	access_copy_in(thread, (void *)guard_alias((uintptr_t)moved), (uintptr_t)block,
		       size < old_size ? size : old_size);
	runtime_enter(thread);
	action_add(thread, ON_COMMIT, NULL, block, true);
	return moved;
}

static void *resize(void *block, size_t size)
{
	if (unlikely(blocks_noted))
		block_forget(block);
	return in_heap(block) ? or_enomem(heap_resize(block, size)) : __libc_realloc(block, size);
}

void *gate_realloc(void *block, size_t size)
{
	struct thread *thread;

	if (!block)
		return allocate_plainly(MALLOC_ALIGNMENT, size, false, gate_caller());
	if (!size) {
		gate_free(block);
		return NULL;
	}
	thread = enter_if(MODE_TRAPPED);
	if (!thread)
		return noted(resize(block, size), size, gate_caller());
	thread->tracer.ip = gate_caller();
	block = move_and_log(thread, block, size);
	runtime_leave(thread);
	return noted(block, size, gate_caller());
}

size_t gate_malloc_usable_size(void *block)
{
	return block ? block_size(block) : 0;
}

/* These two are not gates: in a transaction, the store to *@memptr is the program's. */
EXPORT void *aligned_alloc(size_t alignment, size_t size)
{
	return memalign(alignment, size);
}

EXPORT int posix_memalign(void **memptr, size_t alignment, size_t size)
{
	void *allocated;

	if (!alignment || alignment % sizeof(void *) || alignment & (alignment - 1))
		return EINVAL;
	allocated = memalign(alignment, size);
	if (!allocated)
		return ENOMEM;
	*memptr = allocated;
	return 0;
}

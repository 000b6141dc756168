// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The guarded heap: one jemalloc arena whose extents come from the first region. jemalloc keeps its
 * own records elsewhere, so allocating and freeing never touch a page that may be closed.
 */
#include <jemalloc/jemalloc.h>
#include <string.h>

#include "guard.h"

static uintptr_t heap_top;
static int arena_flags;

static void *take_extent(extent_hooks_t *hooks UNUSED, void *wanted, size_t size, size_t alignment,
			 bool *zero, bool *commit, unsigned int arena UNUSED)
{
	const struct range heap = guard.regions[0].view;
	uintptr_t top, start;

	do {
		top = core_load(&heap_top);
		start = align_up(top, alignment);
		if (wanted || !in_range(heap, start) || size > heap.start + heap.size - start)
			return NULL;
	} while (!core_cas(&heap_top, top, start + size));
	*zero = true;
	*commit = true;
	return (void *)start;
}

/* These three return false for success. */
static bool purge_extent(extent_hooks_t *hooks UNUSED, void *start, size_t size UNUSED,
			 size_t offset, size_t length, unsigned int arena UNUSED)
{
	guard_discard((struct range){ (uintptr_t)start + offset, length });
	return false;
}

static bool split_extent(extent_hooks_t *hooks UNUSED, void *start UNUSED, size_t size UNUSED,
			 size_t first_size UNUSED, size_t second_size UNUSED, bool committed UNUSED,
			 unsigned int arena UNUSED)
{
	return false;
}

static bool merge_extents(extent_hooks_t *hooks UNUSED, void *first UNUSED,
			  size_t first_size UNUSED, void *second UNUSED, size_t second_size UNUSED,
			  bool committed UNUSED, unsigned int arena UNUSED)
{
	return false;
}

void heap_start(void)
{
	static extent_hooks_t hooks = {
		.alloc = take_extent,
		.purge_forced = purge_extent,
		.split = split_extent,
		.merge = merge_extents,
	};
	struct {
		extent_hooks_t *hooks;
		bool metadata_uses_hooks;
	} config = { &hooks, false };
	unsigned int arena;
	size_t size = sizeof(arena);

	heap_top = guard.regions[0].view.start;
	if (mallctl("experimental.arenas_create_ext", &arena, &size, &config, sizeof(config)))
		refuse("cannot make the guarded heap; install jemalloc 5.3 or later");
	arena_flags = MALLOCX_ARENA(arena);
}

void *heap_alloc(size_t alignment, size_t size, bool zero)
{
	if (size > HEAP_SIZE || alignment > HEAP_SIZE)
		return NULL;
	return mallocx(size ? size : 1,
		       arena_flags | MALLOCX_ALIGN(alignment) | (zero ? MALLOCX_ZERO : 0));
}

void *heap_resize(void *block, size_t size)
{
	if (size > HEAP_SIZE)
		return NULL;
	return rallocx(block, size, arena_flags | MALLOCX_ALIGN(MALLOC_ALIGNMENT));
}

void heap_free(void *block)
{
	dallocx(block, 0);
}

size_t heap_block_size(void *block)
{
	return sallocx(block, 0);
}

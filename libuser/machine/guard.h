/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Guarded memory: regions of one file, each mapped where the program sees it and again in the
 * alias, which is never closed. Nothing is guarded unless capture is by traps or isolation strong.
 */
#ifndef HTMEMU_GUARD_H
#define HTMEMU_GUARD_H

#include "machine.h"

#pragma GCC visibility push(hidden)

#define MAX_REGIONS 64
#define MALLOC_ALIGNMENT 16
#define HEAP_SIZE (HTMEMU_GUARDED_SIZE / 4 * 3)

struct region {
	struct range view; /* empty in a free slot */
	uintptr_t offset; /* in the file, and so in the alias */
};

struct guard {
	uintptr_t alias; /* 0 if nothing is guarded */
	unsigned int nr_regions;
	struct region regions[MAX_REGIONS]; /* the heap is first */
	int fd;
	uint64_t view_base, alias_base; /* where the two areas start in the file */
};

extern struct guard guard;

static inline bool guarding(void)
{
	return guard.alias;
}

/* Where @address is in the alias; @address itself if it is not guarded. */
static inline uintptr_t guard_alias(uintptr_t address)
{
	for (unsigned int i = 0; i < core_load(&guard.nr_regions); i++) {
		const struct region *region = &guard.regions[i];

		if (in_range(region->view, address))
			return guard.alias + region->offset + (address - region->view.start);
	}
	return address;
}

/* guard.c */
void guard_start(void);
int guard_add(struct range range);
int guard_remove(uintptr_t start);
/* Gives back the memory behind whole guarded pages, which then read as zeroes. */
void guard_discard(struct range range);

/* A child of fork() inherits no guarded memory, only the private copy that guard_save() made. */
void guard_save(void);
void guard_drop_saved(void);
void guard_restore(void);

/* pages.c. The first two return false if a system call is waiting, and @tid has to make way. */
bool page_close(struct cpu *cpu, uint32_t tid, uintptr_t alias);
bool pages_seal(struct cpu *cpu, uint32_t tid);
/* Opens the page at @address, at the cost of the transactions that have it closed. */
void page_force_open(struct cpu *cpu, uintptr_t address);

static inline bool page_is_closed(uintptr_t alias)
{
	const uint8_t *marks = (const uint8_t *)machine.core.state + HTMEMU_CLOSED_OFFSET;
	uint8_t mark = core_load(&marks[(alias - guard.alias) / PAGE_BYTES]);

	return mark != HTMEMU_MARK_OPEN && mark != HTMEMU_MARK_AJAR;
}

/* The embedded back end closes and opens all pages at once, and only for trap capture. */
bool pages_try_open(void);
/* The system call for which they were forced open has been made. */
void pages_end_reservation(void);
/* Odd while the pages are closed, and higher after each change. */
uint64_t pages_epoch(void);
/* While this is above 0, pages that are open stay open. */
extern uint32_t pages_held_open;
/* Makes a new region as closed as the others. */
void pages_cover(struct range range);
/* In the child of a fork(), where all pages start open. */
void pages_forget(void);

/* heap.c: jemalloc on the first region. */
void heap_start(void);
void *heap_alloc(size_t alignment, size_t size, bool zero);
void *heap_resize(void *block, size_t size);
void heap_free(void *block);
size_t heap_block_size(void *block);

#pragma GCC visibility pop

#endif

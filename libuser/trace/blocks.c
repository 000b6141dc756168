// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * A shadow of the heap, with a word for each place where a block can start. A small block is found
 * by looking back from the address, and a large one through the page that the address is in.
 */
#include <sys/mman.h>

#include "trace.h"

#define GRANULE 16
#define ZONE_SHIFT 30
#define ZONE_SIZE (1UL << ZONE_SHIFT)
#define NR_ZONES (1UL << (47 - ZONE_SHIFT))
#define LARGE HTMEMU_PAGE_SIZE

struct zone {
	uint64_t starts[ZONE_SIZE / GRANULE]; /* as in a note, with sizes capped at LARGE */
	struct range pages[ZONE_SIZE / HTMEMU_PAGE_SIZE]; /* the large block at each page's start */
};

bool blocks_noted;

static struct zone *zones[NR_ZONES];

static struct zone *zone_of(uintptr_t address, bool create)
{
	struct zone **slot = &zones[(address >> ZONE_SHIFT) % NR_ZONES];

	if (create && !core_load(slot)) {
		struct zone *zone = map_private(sizeof(*zone));

		if (!core_cas(slot, NULL, zone))
			sys(munmap, zone, sizeof(*zone));
	}
	return core_load(slot);
}

static uint64_t *start_of(uintptr_t address, bool create)
{
	struct zone *zone = zone_of(address, create);

	return zone ? &zone->starts[address % ZONE_SIZE / GRANULE] : NULL;
}

static struct range *page_of(uintptr_t address, bool create)
{
	struct zone *zone = zone_of(address, create);

	return zone ? &zone->pages[address % ZONE_SIZE / PAGE_BYTES] : NULL;
}

void block_note(const void *block, size_t size, uintptr_t ip)
{
	uintptr_t start = (uintptr_t)block;

	if (!blocks_noted)
		blocks_noted = true;
	core_store(start_of(start, true), note_of(ip, size < LARGE ? size : LARGE, false));
	for (uintptr_t page = align_up(start, PAGE_BYTES); size >= LARGE && page < start + size;
	     page += PAGE_BYTES)
		*page_of(page, true) = (struct range){ start, size };
}

void block_forget(const void *block)
{
	uint64_t *start = start_of((uintptr_t)block, false);

	if (start && core_load(start))
		core_store(start, 0);
}

static uint64_t noted_at(uintptr_t address)
{
	const uint64_t *start = start_of(address, false);

	return start ? core_load(start) : 0;
}

void block_find(uintptr_t address, struct htmemu_event *event)
{
	const struct range *page = page_of(address, false);
	uintptr_t start = align_down(address, GRANULE);
	uint64_t noted;

	if (!page)
		return;
	if (in_range(*page, address) && noted_at(page->start) >> NOTE_SIZE_SHIFT == LARGE) {
		event->block = page->start;
		event->block_ip = noted_at(page->start) & NOTE_IP_MASK;
		return;
	}
	while (!(noted = noted_at(start)) && address - start < LARGE)
		start -= GRANULE;
	if (address - start < noted >> NOTE_SIZE_SHIFT) {
		event->block = start;
		event->block_ip = noted & NOTE_IP_MASK;
	}
}

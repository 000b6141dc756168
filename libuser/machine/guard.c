// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Moving memory into and out of the guarded file. */
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "guard.h"

#define READ_WRITE (PROT_READ | PROT_WRITE)

struct guard guard = { .fd = -1 };

static uint32_t regions_lock;

/* A private copy of the parts of the file that exist, made for the child of a fork(). */
static struct extent {
	struct range part; /* empty in the last */
	uint64_t data[];
} * saved;

static uintptr_t map_file(uintptr_t address, uintptr_t size, uint64_t offset)
{
	long mapped = sys(mmap, address, size, READ_WRITE,
			  MAP_SHARED | MAP_NORESERVE | (address ? MAP_FIXED : 0), guard.fd, offset);

	if (mapped < 0)
		die("cannot map guarded memory: %s; raise `ulimit -v`", strerrordesc_np(-mapped));
	sys(madvise, mapped, size, MADV_DONTFORK);
	sys(madvise, mapped, size, MADV_DONTDUMP);
	return mapped;
}

static void open_file(void)
{
	if (machine.fd >= 0) {
		guard.fd = machine.fd;
		guard.view_base = HTMEMU_VIEW_OFFSET;
		guard.alias_base = HTMEMU_ALIAS_OFFSET;
		return;
	}
	if (guard.fd >= 0 && !guard.view_base)
		sys(close, guard.fd);
	guard.view_base = guard.alias_base = 0;
	guard.fd = sys(memfd_create, "htmemu", MFD_CLOEXEC);
	if (guard.fd < 0 || sys(ftruncate, guard.fd, HTMEMU_GUARDED_SIZE))
		refuse("cannot make the file for guarded memory; raise `ulimit -n` and `ulimit -f`");
	guard.fd = fd_move_aside(guard.fd);
}

void guard_start(void)
{
	open_file();
	guard.regions[0].view = (struct range){ map_file(0, HEAP_SIZE, guard.view_base),
						HEAP_SIZE };
	guard.nr_regions = 1;
	guard.alias = map_file(0, HTMEMU_GUARDED_SIZE, guard.alias_base);
}

/* @to starts out as zeroes, and its pages that stay so are never touched. */
static void copy_sparsely(uintptr_t to, uintptr_t from, uintptr_t size)
{
	const uint64_t *source = (const uint64_t *)from;
	uint64_t *target = (uint64_t *)to;

	for (size_t i = 0; i < size / sizeof(*source); i++) {
		if (source[i])
			target[i] = source[i];
	}
}

/* The first part of the file that exists in [@from, @end); empty if there is none. */
static struct range next_data(long from, long end)
{
	long base = guard.view_base;
	long data = sys(lseek, guard.fd, base + from, SEEK_DATA), hole;

	if (data < 0 && data != -ENXIO)
		die("the program closed descriptor %d, which holds its guarded memory; leave it open",
		    guard.fd);
	if (data < 0 || data - base >= end)
		return (struct range){ 0, 0 };
	hole = sys(lseek, guard.fd, data, SEEK_HOLE);
	if (hole < 0 || hole - base > end)
		hole = base + end;
	return (struct range){ data - base, hole - data };
}

static struct range in_file(const struct region *region)
{
	return (struct range){ region->offset, region->view.size };
}

/* The lowest offset in the file with @size free bytes. */
static uintptr_t find_room(uintptr_t size)
{
	struct range room = { 0, size };

	for (unsigned int i = 0; i < guard.nr_regions; i++) {
		if (ranges_overlap(room, in_file(&guard.regions[i]))) {
			room.start = guard.regions[i].offset + guard.regions[i].view.size;
			i = 0;
		}
	}
	return room.start;
}

static int move_in(struct region *region, struct range range)
{
	unsigned int index = region - guard.regions;
	uintptr_t offset = find_room(range.size);

	if (range.size > HTMEMU_GUARDED_SIZE - offset)
		return -ENOSPC;
	copy_sparsely(guard.alias + offset, range.start, range.size);
	region->offset = offset;
	region->view.start = range.start;
	core_store(&region->view.size, range.size);
	if (index >= guard.nr_regions)
		core_store(&guard.nr_regions, index + 1);
	map_file(range.start, range.size, guard.view_base + offset);
	pages_cover(range);
	return 0;
}

static int add_locked(struct range range)
{
	struct region *region = NULL;

	for (unsigned int i = MAX_REGIONS; i-- > 0;) {
		if (ranges_overlap(range, guard.regions[i].view))
			return -EEXIST;
		if (i && !guard.regions[i].view.size)
			region = &guard.regions[i];
	}
	if (sys(msync, range.start, range.size, MS_ASYNC))
		return -EFAULT;
	if (!region)
		return -ENOSPC;
	if (guarding())
		return move_in(region, range);
	/* It is only noted, so that a program gets the same answers under any options. */
	region->view = range;
	return 0;
}

int guard_add(struct range range)
{
	int err;

	spin_lock(&regions_lock);
	err = add_locked(range);
	spin_unlock(&regions_lock);
	return err;
}

static void discard(struct range part)
{
	struct htmemu_pages pages = {
		.size = sizeof(pages),
		.first = part.start / PAGE_BYTES,
		.count = part.size / PAGE_BYTES,
	};
	long err = machine.fd >= 0 ? machine_ioctl(NULL, HTMEMU_DISCARD, &pages) :
				     sys(madvise, guard.alias + part.start, part.size, MADV_REMOVE);

	if (err)
		die("cannot discard guarded memory: %s", strerrordesc_np(-err));
}

void guard_discard(struct range range)
{
	discard((struct range){ guard_alias(range.start) - guard.alias, range.size });
}

static void move_out(struct region *region)
{
	struct range view = region->view, part = in_file(region);
	uintptr_t copy = (uintptr_t)map_private(view.size);

	for (struct range data = { part.start, 0 };
	     (data = next_data(data.start + data.size, part.start + part.size)).size;)
		copy_sparsely(copy + data.start - part.start, guard.alias + data.start, data.size);
	core_store(&region->view.size, 0);
	if (sys(mremap, copy, view.size, view.size, MREMAP_MAYMOVE | MREMAP_FIXED, view.start) < 0)
		die("htm_unguard: cannot put the pages back; raise vm.max_map_count");
	discard(part);
}

int guard_remove(uintptr_t start)
{
	int err = -EINVAL;

	spin_lock(&regions_lock);
	for (unsigned int i = 1; i < MAX_REGIONS && err; i++) {
		if (guard.regions[i].view.size && guard.regions[i].view.start == start) {
			if (guarding())
				move_out(&guard.regions[i]);
			guard.regions[i].view.size = 0;
			err = 0;
		}
	}
	spin_unlock(&regions_lock);
	return err;
}

static struct extent *next_extent(struct extent *extent)
{
	return (struct extent *)((char *)extent->data + extent->part.size);
}

void guard_save(void)
{
	struct range part = { 0, 0 };

	spin_lock(&regions_lock);
	saved = map_private(HTMEMU_GUARDED_SIZE);
	for (struct extent *extent = saved;; extent = next_extent(extent)) {
		part = next_data(part.start + part.size, HTMEMU_GUARDED_SIZE);
		if (!part.size)
			return;
		extent->part = part;
		copy_sparsely((uintptr_t)extent->data, guard.alias + part.start, part.size);
	}
}

void guard_drop_saved(void)
{
	sys(munmap, saved, HTMEMU_GUARDED_SIZE);
	saved = NULL;
	spin_unlock(&regions_lock);
}

void guard_restore(void)
{
	open_file();
	pages_forget();
	map_file(guard.alias, HTMEMU_GUARDED_SIZE, guard.alias_base);
	for (unsigned int i = 0; i < guard.nr_regions; i++) {
		const struct region *region = &guard.regions[i];

		if (region->view.size)
			map_file(region->view.start, region->view.size,
				 guard.view_base + region->offset);
	}
	for (struct extent *extent = saved; extent->part.size; extent = next_extent(extent))
		copy_sparsely(guard.alias + extent->part.start, (uintptr_t)extent->data,
			      extent->part.size);
	guard_drop_saved();
}

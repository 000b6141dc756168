/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
#ifndef HTMEMU_MACHINE_H
#define HTMEMU_MACHINE_H

#include <linux/fs.h>
#include <linux/mm.h>
#include <linux/mutex.h>
#include <linux/xarray.h>

#include "core/core.h"

#define GUARDED_PAGES (HTMEMU_GUARDED_SIZE >> PAGE_SHIFT)

/*
 * What an open file is. Mappings hold the file, so the machine outlives them, and no fault or ioctl
 * runs once it is released.
 *
 * Lock order:
 *	mmap_lock
 *	  lock
 *	    the locks of @guarded's pages, then @mapping's i_mmap_rwsem
 */
struct machine {
	struct core core;
	/* These three and @core are fixed once @ready is set. */
	struct file *guarded; /* shmem; mapped only through @mapping */
	unsigned long handler;
	bool strong;
	bool ready;

	/* Holds this file's mappings alone, so that closing a page touches no other process. */
	struct address_space mapping;
	/* The control pages beyond the state, by page offset. They stay until the release. */
	struct xarray control;
	atomic_long_t nr_control;

	/* Orders the mapping of guarded pages against their closing and discarding. */
	struct mutex lock;
	/* Until this time a system call is waiting for a page, and closing is refused. */
	u64 reserved_until;
};

static inline bool machine_is_ready(const struct machine *machine)
{
	/* Pairs with the release in setup(). */
	return smp_load_acquire(&machine->ready);
}

/* control.c. Returns NULL if the page is absent and cannot, or is not to, be made. */
struct page *control_page(struct machine *machine, pgoff_t index, bool create);
void control_free(struct machine *machine);

/* pages.c. A @page is an index into guarded memory. */
int pages_close(struct machine *machine, const struct htmemu_pages *range);
int pages_seal(struct machine *machine, const struct htmemu_pages *range);
int pages_discard(struct machine *machine, const struct htmemu_pages *range);
vm_fault_t page_map_alias(struct machine *machine, struct vm_fault *vmf, pgoff_t page);
/* These two return 0 if the page has to stay closed. */
vm_fault_t page_open_lazily(struct machine *machine, struct vm_fault *vmf, pgoff_t page);
vm_fault_t page_open_for_kernel(struct machine *machine, struct vm_fault *vmf, pgoff_t page,
				u32 tid);

/* fault.c */
int machine_mmap(struct file *file, struct vm_area_struct *vma);

#endif

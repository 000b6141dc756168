/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
#ifndef HTMEMU_MACHINE_H
#define HTMEMU_MACHINE_H

#include <linux/fs.h>
#include <linux/mm.h>
#include <linux/mutex.h>
#include <linux/sched.h>
#include <linux/xarray.h>

#include "compat.h"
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
 *
 * The locks that machines share are all spinlocks, with no other inside them. So a process that is
 * starved of time or memory cannot hold one against the rest.
 */
struct machine {
	struct core core;
	/* These five and @core are fixed once @ready is set. */
	struct mm_struct *mm; /* the owner: @handler means nothing in another address space */
	kuid_t user; /* whose machines it counts among */
	struct file *guarded; /* shmem; mapped only through @mapping */
	unsigned long handler;
	bool strong;
	bool ready;
	bool writable; /* the file is open for reading and writing */

	/* Holds this file's mappings alone, so that closing a page touches no other process. */
	struct address_space mapping;
	/* The control pages beyond the state, by page offset. They stay until the release. */
	struct xarray control;
	atomic_long_t nr_control;

	/* Orders the mapping of guarded pages against their closing and discarding. */
	struct mutex lock;
	/* Until this time a system call is waiting for a page, and closing is refused. */
	u64 reserved_until;

	/* In trace.c's list, once set up. */
	struct list_head link;
};

/* Returns 0 if the machine is set up, and is the calling process's. */
static inline int machine_check(const struct machine *machine)
{
	/* Pairs with the release in setup_locked(). */
	if (!smp_load_acquire(&machine->ready))
		return -ENXIO;
	return machine->mm == current->mm ? 0 : -EIO;
}

static inline enum htmemu_access access_of(const struct vm_fault *vmf)
{
	return vmf->flags & FAULT_FLAG_WRITE ? HTMEMU_WRITE : HTMEMU_READ;
}

/* Drops mmap_lock. The file returned keeps the machine and this module, until the caller puts it. */
static inline struct file *unlock_fault(struct vm_fault *vmf)
{
	struct file *file = get_file(vmf->vma->vm_file);

	release_fault_lock(vmf);
	return file;
}

/* limits.c */
int limit_add_machine(kuid_t user);
void limit_remove_machine(kuid_t user);
/* Whether there may be more, given how much there is already. */
bool limit_allows_control(unsigned long pages);
bool limit_allows_guarded(unsigned long pages);
bool limit_allows_waiting(u64 ns);
void limits_exit(void);

/* control.c. Returns an ERR_PTR() if the page is absent and cannot, or is not to, be made. */
struct page *control_page(struct machine *machine, pgoff_t index, bool create);
void control_free(struct machine *machine);

/* pages.c. A @page is an index into guarded memory. */
int pages_close(struct machine *machine, const struct htmemu_pages *range);
int pages_seal(struct machine *machine, const struct htmemu_pages *range);
int pages_discard(struct machine *machine, const struct htmemu_pages *range);
vm_fault_t page_map_alias(struct machine *machine, struct vm_fault *vmf, pgoff_t page);

/* How a fault gets on if transactions claim its page. */
enum urgency {
	OPEN_LAZILY, /* it is displaced */
	OPEN_IF_FREE, /* it fails */
	OPEN_EVICTING, /* it aborts them, and waits */
	OPEN_REGARDLESS, /* it ignores them */
};

/* Returns 0 if the page has to stay closed. OPEN_EVICTING spares @tid and its ancestors. */
vm_fault_t page_open(struct machine *machine, struct vm_fault *vmf, pgoff_t page,
		     enum urgency urgency, u32 tid);

/* wait.c. Ends a fault that began at @since_ns, and found its page claimed. */
vm_fault_t wait_and_retry(struct vm_fault *vmf, u64 since_ns);

/* fault.c */
int machine_mmap(struct file *file, struct vm_area_struct *vma);

/* trace.c. Between the first two, the machine's state shows which tracepoints are on. */
void tracing_attach(struct machine *machine);
void tracing_detach(struct machine *machine);
/* True while conflicts or nacks are traced. */
bool tracing_requests(void);
int tracing_fire(const struct htmemu_event *event);
/* These two describe a fault by the current thread, which acts for TMB @tid. */
void tracing_fault(const struct machine *machine, const struct vm_fault *vmf, u32 tid);
void tracing_eviction(const struct machine *machine, const struct vm_fault *vmf, u32 tid,
		      u64 victim);

#endif

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* One spelling for what differs between kernels. Kbuild probes for each HAVE_ macro. */
#ifndef HTMEMU_COMPAT_H
#define HTMEMU_COMPAT_H

#include <linux/mm.h>
#include <linux/sched.h>

#ifndef HAVE_VM_FLAGS_SET
static inline void vm_flags_set(struct vm_area_struct *vma, vm_flags_t flags)
{
	vma->vm_flags |= flags;
}
#endif

#ifndef HAVE_RELEASE_FAULT_LOCK
static inline void release_fault_lock(struct vm_fault *vmf)
{
	mmap_read_unlock(vmf->vma->vm_mm);
}
#endif

/* A thread that the kernel runs for a process, as for io_uring or vhost. */
static inline bool is_worker(const struct task_struct *task)
{
#ifdef PF_USER_WORKER
	return task->flags & (PF_IO_WORKER | PF_USER_WORKER);
#else
	return task->flags & PF_IO_WORKER;
#endif
}

static inline bool uses_io_uring(const struct task_struct *task)
{
#ifdef CONFIG_IO_URING
	return task->io_uring;
#else
	return false;
#endif
}

#endif

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * A fault that has to wait for transactions to leave its page.
 *
 * The system call that faulted may hold a lock that other processes need, such as a file's, and its
 * own process decides when the transactions end. So each call has one allowance for all its waits:
 * an allowance for each page could be drawn out with a larger buffer.
 *
 * futex() has no such limit, so it gives way to signals instead. Otherwise a process could never
 * finish stopping once the transaction's thread had stopped.
 */
#include <linux/anon_inodes.h>
#include <linux/compat.h>
#include <linux/delay.h>
#include <linux/file.h>
#include <linux/hashtable.h>
#include <linux/module.h>
#include <linux/sched/signal.h>
#include <linux/sched/task_stack.h>
#include <linux/slab.h>
#include <uapi/linux/futex.h>
#include <asm/syscall.h>

#include "machine.h"

#define WAIT_US 50

/* Lasts from a thread's first wait until it leaves the kernel, and is used by that thread alone. */
struct waiter {
	struct hlist_node link;
	const struct task_struct *task;
	u64 waited_ns;
	int restart; /* if not 0, what the call gives in place of EFAULT */
};

static DEFINE_SPINLOCK(waiters_lock);
static DEFINE_HASHTABLE(waiters, 8);

static int waiter_release(struct inode *inode, struct file *file)
{
	struct waiter *waiter = file->private_data;
	struct pt_regs *regs = task_pt_regs(current);

	/* get_signal() comes here before it looks at the call's result. */
	if (waiter->restart && waiter->task == current &&
	    syscall_get_error(current, regs) == -EFAULT)
		syscall_set_return_value(current, regs, waiter->restart, 0);
	spin_lock(&waiters_lock);
	hash_del(&waiter->link);
	spin_unlock(&waiters_lock);
	kfree(waiter);
	return 0;
}

static const struct file_operations waiter_fops = {
	.owner = THIS_MODULE,
	.release = waiter_release,
};

/*
 * Mainline does not export task_work_add(). But the last fput() of a file defers its release in
 * the same way, until the thread returns to user mode or exits.
 */
static struct waiter *add_waiter(void)
{
	struct waiter *waiter = kzalloc(sizeof(*waiter), GFP_KERNEL_ACCOUNT);
	struct file *file;

	if (!waiter)
		return NULL;
	file = anon_inode_getfile("[htmemu-wait]", &waiter_fops, waiter, O_RDONLY);
	if (IS_ERR(file)) {
		kfree(waiter);
		return NULL;
	}
	waiter->task = current;
	spin_lock(&waiters_lock);
	hash_add(waiters, &waiter->link, (unsigned long)current);
	spin_unlock(&waiters_lock);
	fput(file);
	return waiter;
}

static struct waiter *current_waiter(void)
{
	struct waiter *waiter;

	spin_lock(&waiters_lock);
	hash_for_each_possible(waiters, waiter, link, (unsigned long)current) {
		if (waiter->task == current)
			break;
	}
	spin_unlock(&waiters_lock);
	return waiter ?: add_waiter();
}

/* A timed wait that was stopped goes on as restart_syscall(), with its registers as they were. */
static bool resumes_futex(struct pt_regs *regs)
{
	return syscall_get_nr(current, regs) == __NR_restart_syscall &&
	       (unsigned long)current->restart_block.futex.uaddr == regs->di;
}

/*
 * A signal's frame is written under the call's registers too, but by the CPU and elsewhere. futex()
 * either touches one of its operands or asks for the page, and only the CPU's faults have the flag.
 */
static bool is_for_an_operand(const struct vm_fault *vmf, const struct pt_regs *regs)
{
	return !(vmf->flags & FAULT_FLAG_INTERRUPTIBLE) || vmf->real_address == regs->di ||
	       vmf->real_address == regs->r8 ||
	       vmf->real_address - regs->r10 < sizeof(struct __kernel_timespec);
}

/*
 * futex() drops its locks before it faults, and libc aborts if it fails. But io_uring does other
 * work under the registers of whichever call came last, as does a thread that exits.
 */
static bool in_futex(const struct vm_fault *vmf)
{
	struct pt_regs *regs = task_pt_regs(current);

	return (syscall_get_nr(current, regs) == __NR_futex || resumes_futex(regs)) &&
	       is_for_an_operand(vmf, regs) && !(current->flags & PF_EXITING) &&
	       !in_ia32_syscall() && !is_worker(current) && !uses_io_uring(current);
}

/* 0 for the operations that may have had an effect by the time that they fault. */
static int futex_restart_code(struct pt_regs *regs)
{
	bool timed = regs->r10;

	if (resumes_futex(regs))
		return -ERESTARTNOHAND;
	switch ((int)regs->si & FUTEX_CMD_MASK) {
	case FUTEX_WAIT:
	case FUTEX_WAIT_BITSET:
		return timed ? -ERESTARTNOHAND : -ERESTARTSYS;
	case FUTEX_WAKE:
	case FUTEX_WAKE_BITSET:
	case FUTEX_WAKE_OP:
	case FUTEX_REQUEUE:
	case FUTEX_CMP_REQUEUE:
		return -ERESTARTNOINTR;
	default:
		return 0;
	}
}

/* True if the fault is to fail, so that the thread takes a signal and then restarts the call. */
static bool interrupt_futex(void)
{
	int restart = futex_restart_code(task_pt_regs(current));
	struct waiter *waiter;

	if (!task_sigpending(current) || !restart)
		return false;
	waiter = current_waiter();
	if (waiter)
		waiter->restart = restart;
	return waiter;
}

/* The transactions may need mmap_lock in order to leave. */
static vm_fault_t sleep_and_retry(struct vm_fault *vmf)
{
	struct file *file;

	if (!(vmf->flags & FAULT_FLAG_ALLOW_RETRY)) {
		usleep_range_state(WAIT_US, 2 * WAIT_US, TASK_KILLABLE);
		return VM_FAULT_NOPAGE;
	}
	file = unlock_fault(vmf);
	usleep_range_state(WAIT_US, 2 * WAIT_US, TASK_KILLABLE);
	fput(file);
	return VM_FAULT_RETRY;
}

vm_fault_t wait_and_retry(struct vm_fault *vmf, u64 since_ns)
{
	struct waiter *waiter;
	vm_fault_t result;

	if (fatal_signal_pending(current))
		return VM_FAULT_SIGBUS;
	if (vmf->flags & FAULT_FLAG_ALLOW_RETRY && vmf->flags & FAULT_FLAG_RETRY_NOWAIT)
		return VM_FAULT_RETRY;
	if (vmf->flags & FAULT_FLAG_USER)
		return sleep_and_retry(vmf);
	if (in_futex(vmf))
		return interrupt_futex() ? VM_FAULT_SIGBUS : sleep_and_retry(vmf);

	waiter = current_waiter();
	if (!waiter)
		return VM_FAULT_OOM;
	if (!limit_allows_waiting(waiter->waited_ns))
		return VM_FAULT_SIGBUS;
	result = sleep_and_retry(vmf);
	waiter->waited_ns += ktime_get_ns() - since_ns;
	return result;
}

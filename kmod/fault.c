// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The mappings, and the fault handler that turns a native access to a closed page into a request
 * for one line. The page stays closed: the thread is sent to the library's handler, which carries
 * the access out through the alias.
 */
#include <linux/delay.h>
#include <linux/file.h>
#include <linux/sched/signal.h>
#include <linux/sched/task_stack.h>

#include "compat.h"
#include "machine.h"

#define WAIT_US 50

static struct machine *machine_of(const struct vm_fault *vmf)
{
	return vmf->vma->vm_file->private_data;
}

static void count_fault(const struct machine *machine)
{
	__sync_fetch_and_add(&machine->core.state->faults, 1);
}

/* Threads are told apart by FS base, so a vfork() child acts for the thread that it stopped. */
static const struct htmemu_cpu *current_cpu(const struct machine *machine)
{
	const struct htmemu_state *state = machine->core.state;
	u32 count = min_t(u32, core_load(&state->nr_cpus), HTMEMU_NR_CPUS);

	for (u32 cpu = 0; cpu < count; cpu++) {
		if (core_load(&state->cpu[cpu].thread) == current->thread.fsbase)
			return &state->cpu[cpu];
	}
	return NULL;
}

static u32 tid_on(const struct htmemu_cpu *cpu)
{
	return cpu ? core_load(&cpu->tid) % HTMEMU_NR_TIDS : HTMEMU_OUTSIDER;
}

static u32 request_as_transaction(const struct core *core, u32 tid, unsigned long address,
				  enum htmemu_access access)
{
	struct htmemu_tmb *tmb = core_tmb(core, tid);
	struct htmemu_insn insn = {
		.op = access == HTMEMU_WRITE ? HTMEMU_OP_STORE : HTMEMU_OP_LOAD,
		.tid = tid,
		.arg = address,
	};
	bool shared = core_load(&tmb->shared);
	int err;

	if (core_load(&tmb->state) & HTMEMU_ABT || (shared && !core_cas(&tmb->lock, 0, 1)))
		return HTMEMU_WAIT;
	err = core_exec(core, &insn, 0);
	if (shared)
		core_store(&tmb->lock, 0);
	return err ? HTMEMU_WAIT : insn.result;
}

static u32 request(const struct machine *machine, const struct htmemu_cpu *cpu,
		   unsigned long address, enum htmemu_access access)
{
	u32 tid = cpu && core_load(&cpu->unseen) ? HTMEMU_ROOT : tid_on(cpu);

	if (tid == HTMEMU_ROOT || (tid == HTMEMU_OUTSIDER && !machine->strong))
		return HTMEMU_ACK;
	/* The library knows who used which bytes, and must look before the request aborts them. */
	if (tracing_requests() || (cpu && core_load(&cpu->traced)))
		return HTMEMU_WAIT;
	if (tid == HTMEMU_OUTSIDER)
		return core_snoop(&machine->core, tid, address, access);
	return request_as_transaction(&machine->core, tid, address, access);
}

static vm_fault_t redirect(struct machine *machine, const struct vm_fault *vmf)
{
	const struct htmemu_cpu *cpu = current_cpu(machine);
	enum htmemu_access access = access_of(vmf);
	struct pt_regs *regs = task_pt_regs(current);

	if (!machine->handler)
		return VM_FAULT_SIGBUS;

	for (u32 i = 0; i < HTMEMU_NR_TRAPS; i++) {
		u32 index = (current->pid + i) % HTMEMU_NR_TRAPS;
		struct htmemu_trap *trap = &machine->core.state->trap[index];

		if (!core_cas(&trap->busy, 0, 1))
			continue;
		trap->rip = regs->ip;
		trap->rax = regs->ax;
		trap->address = vmf->real_address;
		trap->access = access;
		trap->response = request(machine, cpu, vmf->real_address, access);
		tracing_fault(machine, vmf, tid_on(cpu));
		regs->ax = index;
		regs->ip = machine->handler;
		break;
	}
	/* With no record free, the access faults again. */
	return VM_FAULT_NOPAGE;
}

/* Lets transactions leave the page. They may need mmap_lock to do so. */
static vm_fault_t wait_and_retry(struct vm_fault *vmf)
{
	struct file *file = vmf->vma->vm_file;

	if (fatal_signal_pending(current))
		return VM_FAULT_SIGBUS;
	if (!(vmf->flags & FAULT_FLAG_ALLOW_RETRY)) {
		usleep_range_state(WAIT_US, 2 * WAIT_US, TASK_KILLABLE);
		return VM_FAULT_NOPAGE;
	}
	if (vmf->flags & FAULT_FLAG_RETRY_NOWAIT)
		return VM_FAULT_RETRY;

	/* The file keeps this module loaded once the mapping no longer does. */
	get_file(file);
	release_fault_lock(vmf);
	usleep_range_state(WAIT_US, 2 * WAIT_US, TASK_KILLABLE);
	fput(file);
	return VM_FAULT_RETRY;
}

/* The handler cannot stand in for the kernel or for a fetch, nor run on a stack that is closed. */
static bool can_displace(const struct vm_fault *vmf)
{
	unsigned long sp;

	if (!(vmf->flags & FAULT_FLAG_USER) || vmf->flags & FAULT_FLAG_INSTRUCTION)
		return false;
	sp = task_pt_regs(current)->sp;
	return sp < vmf->vma->vm_start || sp > vmf->vma->vm_end;
}

/*
 * Exit and exec walk the robust futex list after the other threads have been killed. Their
 * transactions will never end, and no signal can reach a thread that is exiting.
 */
static bool process_is_ending(void)
{
	const struct signal_struct *signal = current->signal;

	if (!(current->flags & PF_EXITING))
		return current->in_execve;
	return READ_ONCE(signal->flags) & SIGNAL_GROUP_EXIT || READ_ONCE(signal->group_exec_task);
}

static vm_fault_t view_fault(struct vm_fault *vmf)
{
	pgoff_t page = vmf->pgoff - PFN_DOWN(HTMEMU_VIEW_OFFSET);
	struct machine *machine = machine_of(vmf);
	vm_fault_t result;

	count_fault(machine);
	/* MADV_DOFORK can carry a mapping into another process. */
	if (page >= GUARDED_PAGES || vmf->vma->vm_mm != machine->mm)
		return VM_FAULT_SIGBUS;
	/* A debugger or a device: the current thread's registers and FS base are not the owner's. */
	if (current->mm != machine->mm)
		return page_open(machine, vmf, page, OPEN_IF_FREE, 0) ?: VM_FAULT_SIGBUS;
	if (can_displace(vmf))
		return page_open(machine, vmf, page, OPEN_LAZILY, 0) ?: redirect(machine, vmf);
	if (process_is_ending())
		return page_open(machine, vmf, page, OPEN_REGARDLESS, 0);

	result = page_open(machine, vmf, page, OPEN_EVICTING, tid_on(current_cpu(machine)));
	return result ?: wait_and_retry(vmf);
}

static vm_fault_t alias_fault(struct vm_fault *vmf)
{
	pgoff_t page = vmf->pgoff - PFN_DOWN(HTMEMU_ALIAS_OFFSET);

	count_fault(machine_of(vmf));
	return page < GUARDED_PAGES ? page_map_alias(machine_of(vmf), vmf, page) : VM_FAULT_SIGBUS;
}

static vm_fault_t control_fault(struct vm_fault *vmf)
{
	struct page *page = control_page(machine_of(vmf), vmf->pgoff, true);

	count_fault(machine_of(vmf));
	return page ? vmf_insert_page(vmf->vma, vmf->address, page) : VM_FAULT_SIGBUS;
}

static const struct vm_operations_struct control_ops = { .fault = control_fault };
static const struct vm_operations_struct view_ops = { .fault = view_fault };
static const struct vm_operations_struct alias_ops = { .fault = alias_fault };

static const struct area {
	u64 offset;
	u64 size;
	const struct vm_operations_struct *ops;
} areas[] = {
	{ HTMEMU_STATE_OFFSET, HTMEMU_CONTROL_SIZE, &control_ops },
	{ HTMEMU_VIEW_OFFSET, HTMEMU_GUARDED_SIZE, &view_ops },
	{ HTMEMU_ALIAS_OFFSET, HTMEMU_GUARDED_SIZE, &alias_ops },
};

int machine_mmap(struct file *file, struct vm_area_struct *vma)
{
	int err = machine_check(file->private_data);

	if (err)
		return err;
	if (!(vma->vm_flags & VM_SHARED))
		return -EINVAL;

	for (const struct area *area = areas; area < areas + ARRAY_SIZE(areas); area++) {
		pgoff_t first = vma->vm_pgoff - PFN_DOWN(area->offset);
		pgoff_t size = PFN_DOWN(area->size);

		if (first >= size || vma_pages(vma) > size - first)
			continue;
		/* A child of fork() gets none of it, and so cannot reach its parent's memory. */
		vm_flags_set(vma, VM_MIXEDMAP | VM_DONTEXPAND | VM_DONTCOPY | VM_DONTDUMP);
		vma->vm_ops = area->ops;
		return 0;
	}
	return -EINVAL;
}

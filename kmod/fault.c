// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The mappings, and the fault handler that turns a native access to a closed page into a request
 * for one line. The page stays closed: the thread is sent to the library's handler, which carries
 * the access out through the alias.
 */
#include <linux/file.h>
#include <linux/memcontrol.h>
#include <linux/sched/mm.h>
#include <linux/sched/signal.h>
#include <linux/sched/task_stack.h>

#include "machine.h"

/* Threads are told apart by FS base, so a vfork() child acts for the thread that it stopped. */
static const struct htmemu_cpu *current_cpu(const struct machine *machine)
{
	const struct htmemu_state *state = machine->core.state;
	u32 count = min_t(u32, core_load(&state->nr_cpus), HTMEMU_NR_CPUS);

	/* It has the FS base of the thread that started it, which has since gone on. */
	if (is_worker(current))
		return NULL;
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

static void send_to_handler(struct machine *machine, const struct vm_fault *vmf)
{
	const struct htmemu_cpu *cpu = current_cpu(machine);
	enum htmemu_access access = access_of(vmf);
	struct pt_regs *regs = task_pt_regs(current);

	/* With no record free, the access faults again. */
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
}

/* Rubbish in the signatures can make a request take many seconds, and ps(1) needs mmap_lock. */
static vm_fault_t redirect(struct machine *machine, struct vm_fault *vmf)
{
	struct file *file;

	if (!machine->handler)
		return VM_FAULT_SIGBUS;
	file = unlock_fault(vmf);
	send_to_handler(machine, vmf);
	fput(file);
	return VM_FAULT_NOPAGE | VM_FAULT_COMPLETED;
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

/* Not so for a debugger or a device, whose registers and FS base mean nothing to the machine. */
static bool current_is_owner(const struct machine *machine)
{
	return current->mm == machine->mm && !(current->flags & PF_KTHREAD);
}

static vm_fault_t evict_and_open(struct machine *machine, struct vm_fault *vmf, pgoff_t page)
{
	u32 tid = tid_on(current_cpu(machine));
	u64 start_ns = ktime_get_ns();

	return page_open(machine, vmf, page, OPEN_EVICTING, tid) ?: wait_and_retry(vmf, start_ns);
}

static vm_fault_t view_fault(struct machine *machine, struct vm_fault *vmf, pgoff_t page)
{
	if (!current_is_owner(machine))
		return page_open(machine, vmf, page, OPEN_IF_FREE, 0) ?: VM_FAULT_SIGBUS;
	if (can_displace(vmf))
		return page_open(machine, vmf, page, OPEN_LAZILY, 0) ?: redirect(machine, vmf);
	if (process_is_ending())
		return page_open(machine, vmf, page, OPEN_REGARDLESS, 0);
	return evict_and_open(machine, vmf, page);
}

static vm_fault_t control_fault(struct machine *machine, struct vm_fault *vmf, pgoff_t index)
{
	struct page *page = control_page(machine, index, true);

	if (IS_ERR(page))
		return vmf_error(PTR_ERR(page));
	return vmf_insert_page(vmf->vma, vmf->address, page);
}

static const struct area {
	pgoff_t first;
	pgoff_t size;
	vm_fault_t (*fault)(struct machine *machine, struct vm_fault *vmf, pgoff_t page);
} areas[] = {
	{ PFN_DOWN(HTMEMU_STATE_OFFSET), PFN_DOWN(HTMEMU_CONTROL_SIZE), control_fault },
	{ PFN_DOWN(HTMEMU_VIEW_OFFSET), GUARDED_PAGES, view_fault },
	{ PFN_DOWN(HTMEMU_ALIAS_OFFSET), GUARDED_PAGES, page_map_alias },
};

/* The area that holds all @count pages from @first, or NULL. */
static const struct area *area_of(pgoff_t first, pgoff_t count)
{
	for (const struct area *area = areas; area < areas + ARRAY_SIZE(areas); area++) {
		if (first - area->first < area->size && count <= area->size - (first - area->first))
			return area;
	}
	return NULL;
}

/* The pages that a debugger brings into being stay with the owner, so the owner pays for them. */
static vm_fault_t fault_for_owner(struct machine *machine, struct vm_fault *vmf,
				  const struct area *area)
{
	struct mem_cgroup *owners = get_mem_cgroup_from_mm(machine->mm);
	struct mem_cgroup *old = set_active_memcg(owners);
	vm_fault_t result = area->fault(machine, vmf, vmf->pgoff - area->first);

	set_active_memcg(old);
	mem_cgroup_put(owners);
	return result;
}

static vm_fault_t machine_fault(struct vm_fault *vmf)
{
	struct machine *machine = vmf->vma->vm_file->private_data;
	const struct area *area = area_of(vmf->pgoff, 1);

	/* MADV_DOFORK can carry a mapping into another process. */
	if (!area || vmf->vma->vm_mm != machine->mm)
		return VM_FAULT_SIGBUS;
	/* userfaultfd's marker would keep the page out, and the access would fault for ever. */
	if (vmf->vma->vm_flags & VM_UFFD_WP)
		return VM_FAULT_SIGBUS;
	__sync_fetch_and_add(&machine->core.state->faults, 1);
	if (!current_is_owner(machine))
		return fault_for_owner(machine, vmf, area);
	return area->fault(machine, vmf, vmf->pgoff - area->first);
}

static const struct vm_operations_struct machine_vm_ops = { .fault = machine_fault };

int machine_mmap(struct file *file, struct vm_area_struct *vma)
{
	int err = machine_check(file->private_data);

	if (err)
		return err;
	if (!(vma->vm_flags & VM_SHARED) || !area_of(vma->vm_pgoff, vma_pages(vma)))
		return -EINVAL;
	/* A child of fork() gets none of it, and so cannot reach its parent's memory. */
	vm_flags_set(vma, VM_MIXEDMAP | VM_DONTEXPAND | VM_DONTCOPY | VM_DONTDUMP);
	vma->vm_ops = &machine_vm_ops;
	return 0;
}

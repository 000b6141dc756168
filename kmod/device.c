// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* /dev/htmemu: a machine for each open file, and its ioctls. */
#include <linux/cred.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/pagemap.h>
#include <linux/sched/mm.h>
#include <linux/shmem_fs.h>
#include <linux/slab.h>
#include <linux/uaccess.h>
#include <linux/vmalloc.h>

#include "machine.h"

union argument {
	struct htmemu_info info;
	struct htmemu_setup setup;
	struct htmemu_insn insn;
	struct htmemu_pages pages;
	struct htmemu_event event;
};

static int info(struct machine *machine, union argument *arg)
{
	arg->info.abi = HTMEMU_ABI;
	arg->info.ops = BIT_ULL(HTMEMU_NR_OPS) - 1;
	arg->info.features = HTMEMU_FEATURE_TRACE;
	return 0;
}

static struct file *make_guarded(void)
{
	struct file *guarded = shmem_file_setup("htmemu", HTMEMU_GUARDED_SIZE, VM_NORESERVE);

	/* Reclaim and migration find a page's mappings through shmem, which knows of none of them. */
	if (!IS_ERR(guarded)) {
		mapping_set_gfp_mask(guarded->f_mapping, GFP_HIGHUSER);
		mapping_set_unevictable(guarded->f_mapping);
	}
	return guarded;
}

static int allocate(struct machine *machine)
{
	struct htmemu_state *state;
	struct file *guarded;

	state = __vmalloc(PAGE_ALIGN(sizeof(*state)),
			  GFP_KERNEL_ACCOUNT | __GFP_ZERO | __GFP_NOWARN);
	if (!state)
		return -ENOMEM;
	guarded = make_guarded();
	if (IS_ERR(guarded)) {
		vfree(state);
		/* That is shmem's word for having no memory for an inode. */
		return PTR_ERR(guarded) == -ENOSPC ? -ENOMEM : PTR_ERR(guarded);
	}
	machine->core.state = state;
	machine->guarded = guarded;
	return 0;
}

static int setup_locked(struct machine *machine, const struct htmemu_setup *setup)
{
	int err;

	if (machine->ready)
		return -EALREADY;
	machine->user = current_uid();
	err = limit_add_machine(machine->user);
	if (err)
		return err;
	err = allocate(machine);
	if (err) {
		limit_remove_machine(machine->user);
		return err;
	}

	mmgrab(current->mm);
	machine->mm = current->mm;
	machine->core.filter = setup->filter;
	machine->handler = setup->handler;
	machine->strong = setup->flags & HTMEMU_SETUP_STRONG;
	tracing_attach(machine);
	/* Pairs with the acquire in machine_check(). */
	smp_store_release(&machine->ready, true);
	return 0;
}

static int setup(struct machine *machine, union argument *arg)
{
	int err;

	if (arg->setup.abi != HTMEMU_ABI)
		return -EPROTO;
	if (arg->setup.flags & ~HTMEMU_SETUP_STRONG || arg->setup.reserved ||
	    !core_filter_valid(&arg->setup.filter) || arg->setup.handler >= TASK_SIZE)
		return -EINVAL;
	if (!machine->writable)
		return -EACCES;
	/* Another process that has the descriptor must not get to hold the owner's lock. */
	if (machine_check(machine) != -ENXIO)
		return -EALREADY;
	if (mutex_lock_killable(&machine->lock))
		return -EINTR;
	err = setup_locked(machine, &arg->setup);
	mutex_unlock(&machine->lock);
	return err;
}

static int exec(struct machine *machine, union argument *arg)
{
	return core_exec(&machine->core, &arg->insn, current->thread.fsbase);
}

static int close_page(struct machine *machine, union argument *arg)
{
	return pages_close(machine, &arg->pages);
}

static int seal(struct machine *machine, union argument *arg)
{
	return pages_seal(machine, &arg->pages);
}

static int discard(struct machine *machine, union argument *arg)
{
	return pages_discard(machine, &arg->pages);
}

static int trace(struct machine *machine, union argument *arg)
{
	return tracing_fire(&arg->event);
}

static const struct command {
	unsigned int number;
	u32 size;
	u32 short_size; /* if the argument may end early; the rest is then 0 */
	bool before_setup;
	bool has_output;
	int (*run)(struct machine *machine, union argument *arg);
} commands[] = {
	{ HTMEMU_EXEC, sizeof(struct htmemu_insn), .has_output = true, .run = exec },
	{ HTMEMU_TRACE, sizeof(struct htmemu_event),
	  .short_size = offsetof(struct htmemu_event, other), .run = trace },
	{ HTMEMU_CLOSE, sizeof(struct htmemu_pages), .run = close_page },
	{ HTMEMU_SEAL, sizeof(struct htmemu_pages), .run = seal },
	{ HTMEMU_DISCARD, sizeof(struct htmemu_pages), .run = discard },
	{ HTMEMU_INFO, sizeof(struct htmemu_info), .before_setup = true, .has_output = true,
	  .run = info },
	{ HTMEMU_SETUP, sizeof(struct htmemu_setup), .before_setup = true, .run = setup },
};

static int run_command(struct machine *machine, const struct command *command, void __user *user)
{
	union argument arg;
	u32 size;
	int err;

	err = command->before_setup ? 0 : machine_check(machine);
	if (err)
		return err;
	if (get_user(size, (u32 __user *)user))
		return -EFAULT;
	if (size < (command->short_size ?: command->size))
		return -EINVAL;
	if (size > PAGE_SIZE)
		return -E2BIG;
	err = copy_struct_from_user(&arg, command->size, user, size);
	if (!err)
		err = command->run(machine, &arg);
	if (!err && command->has_output && copy_to_user(user, &arg, command->size))
		return -EFAULT;
	return err;
}

static long machine_ioctl(struct file *file, unsigned int number, unsigned long user)
{
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		if (commands[i].number == number)
			return run_command(file->private_data, &commands[i], (void __user *)user);
	}
	return -ENOTTY;
}

/* Finds the guarded pages that exist, so that a copy need not bring the rest into being. */
static loff_t machine_llseek(struct file *file, loff_t offset, int whence)
{
	struct machine *machine = file->private_data;

	if (machine_check(machine) || (whence != SEEK_DATA && whence != SEEK_HOLE) ||
	    offset < (loff_t)HTMEMU_VIEW_OFFSET)
		return -EINVAL;
	offset = vfs_llseek(machine->guarded, offset - HTMEMU_VIEW_OFFSET, whence);
	return offset < 0 ? offset : offset + HTMEMU_VIEW_OFFSET;
}

static int machine_open(struct inode *inode, struct file *file)
{
	struct machine *machine = kzalloc(sizeof(*machine), GFP_KERNEL_ACCOUNT);

	if (!machine)
		return -ENOMEM;
	machine->writable = (file->f_flags & O_ACCMODE) == O_RDWR;
	mutex_init(&machine->lock);
	xa_init_flags(&machine->control, XA_FLAGS_ACCOUNT);
	address_space_init_once(&machine->mapping);
	machine->mapping.host = inode;
	machine->mapping.a_ops = &empty_aops;
	file->f_mapping = &machine->mapping;
	file->private_data = machine;
	return 0;
}

static int machine_release(struct inode *inode, struct file *file)
{
	struct machine *machine = file->private_data;

	file->f_mapping = inode->i_mapping;
	if (machine->ready) {
		tracing_detach(machine);
		fput(machine->guarded);
		mmdrop(machine->mm);
		limit_remove_machine(machine->user);
	}
	control_free(machine);
	mutex_destroy(&machine->lock);
	kfree(machine);
	return 0;
}

static const struct file_operations machine_fops = {
	.owner = THIS_MODULE,
	.open = machine_open,
	.release = machine_release,
	.unlocked_ioctl = machine_ioctl,
	.mmap = machine_mmap,
	.llseek = machine_llseek,
};

static struct miscdevice htmemu_device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = "htmemu",
	.fops = &machine_fops,
};

static int __init htmemu_init(void)
{
	return misc_register(&htmemu_device);
}
module_init(htmemu_init);

static void __exit htmemu_exit(void)
{
	misc_deregister(&htmemu_device);
	limits_exit();
}
module_exit(htmemu_exit);

MODULE_DESCRIPTION("Emulated hardware transactional memory");
MODULE_LICENSE("Dual MIT/GPL");

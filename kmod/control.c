// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The control area, a sparse set of pages that the process maps, and the core's way into it. */
#include <linux/moduleparam.h>
#include <linux/sched/signal.h>
#include <linux/vmalloc.h>

#include "machine.h"

static unsigned int max_control_mb = 1024;
module_param(max_control_mb, uint, 0644);
MODULE_PARM_DESC(max_control_mb, "Most memory that one machine's signatures may take, in MiB");

static struct page *add_page(struct machine *machine, pgoff_t index)
{
	long limit = (long)READ_ONCE(max_control_mb) << (20 - PAGE_SHIFT);
	struct page *page, *old = NULL;

	if (atomic_long_inc_return(&machine->nr_control) > limit)
		goto uncount;
	page = alloc_page(GFP_KERNEL_ACCOUNT | __GFP_ZERO | __GFP_NOWARN);
	if (!page)
		goto uncount;
	old = xa_cmpxchg(&machine->control, index, NULL, page, GFP_KERNEL_ACCOUNT | __GFP_NOWARN);
	if (!old)
		return page;
	__free_page(page);
uncount:
	atomic_long_dec(&machine->nr_control);
	return xa_is_err(old) ? NULL : old;
}

struct page *control_page(struct machine *machine, pgoff_t index, bool create)
{
	struct page *page;

	if (index < PFN_UP(sizeof(struct htmemu_state)))
		return vmalloc_to_page((char *)machine->core.state + (index << PAGE_SHIFT));
	if (index >= PFN_DOWN(HTMEMU_CONTROL_SIZE))
		return NULL;
	page = xa_load(&machine->control, index);
	return page || !create ? page : add_page(machine, index);
}

void control_free(struct machine *machine)
{
	unsigned long index;
	struct page *page;

	xa_for_each(&machine->control, index, page) {
		put_page(page);
		cond_resched();
	}
	xa_destroy(&machine->control);
	vfree(machine->core.state);
}

static u64 *control_word(const struct core *core, u64 offset, bool create)
{
	struct machine *machine = container_of((struct core *)core, struct machine, core);
	struct page *page = control_page(machine, offset >> PAGE_SHIFT, create);

	return page ? page_address(page) + offset_in_page(offset & ~7ULL) : NULL;
}

u64 core_peek(const struct core *core, u64 offset)
{
	const u64 *word = control_word(core, offset, false);

	/* A table that the process has scribbled on can make any of the core's loops long. */
	cond_resched();
	return word ? core_load(word) : 0;
}

bool core_poke(const struct core *core, u64 offset, u64 value)
{
	u64 *word = control_word(core, offset, true);

	if (word)
		core_store(word, value);
	return word;
}

bool core_interrupted(void)
{
	cond_resched();
	return fatal_signal_pending(current);
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The control area, a sparse set of pages that the process maps, and the core's way into it. */
#include <linux/sched/signal.h>
#include <linux/vmalloc.h>

#include "machine.h"

static struct page *add_page(struct machine *machine, pgoff_t index)
{
	struct page *page, *old;
	int err = -EDQUOT;

	if (!limit_allows_control(atomic_long_fetch_inc(&machine->nr_control)))
		goto uncount;
	err = -ENOMEM;
	page = alloc_page(GFP_KERNEL_ACCOUNT | __GFP_ZERO | __GFP_NOWARN);
	if (!page)
		goto uncount;
	old = xa_cmpxchg(&machine->control, index, NULL, page, GFP_KERNEL_ACCOUNT | __GFP_NOWARN);
	if (!old)
		return page;
	__free_page(page);
uncount:
	atomic_long_dec(&machine->nr_control);
	/* Another thread may have added it meanwhile. */
	return xa_load(&machine->control, index) ?: ERR_PTR(err);
}

struct page *control_page(struct machine *machine, pgoff_t index, bool create)
{
	struct page *page;

	if (index < PFN_UP(sizeof(struct htmemu_state)))
		return vmalloc_to_page((char *)machine->core.state + (index << PAGE_SHIFT));
	if (index >= PFN_DOWN(HTMEMU_CONTROL_SIZE))
		return ERR_PTR(-ERANGE);
	page = xa_load(&machine->control, index);
	if (page)
		return page;
	return create ? add_page(machine, index) : ERR_PTR(-ENOENT);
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

	return IS_ERR(page) ? NULL : page_address(page) + offset_in_page(offset & ~7ULL);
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

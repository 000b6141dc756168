// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Opening and closing guarded pages. A page is open while the program's view maps it.
 *
 * The process learns that a page is closed, with no kernel entry, from the page's byte in the
 * control area, or for all pages at once from the sealed flag. A transaction first makes its claim
 * (a line in a signature, or HTMEMU_TRAPPING), then reads the mark. To open a page the module first
 * clears the marks, then looks for claims. So either the claim is seen, or the transaction asks for
 * the page to be closed again, and waits for the machine's lock.
 */
#include <linux/jiffies.h>
#include <linux/shmem_fs.h>

#include "core/signature.h"
#include "machine.h"

/*
 * Reopening and closing again costs about as much as this many faults, so an unclaimed page stays
 * closed for that long. The page's byte counts them down.
 */
#define FAULTS_BEFORE_OPENING 4
#define RESERVATION_JIFFIES 2
#define SEARCH_JIFFIES (HZ / 10)

static u8 *closed_mark(struct machine *machine, pgoff_t page, bool create)
{
	u64 offset = HTMEMU_CLOSED_OFFSET + page;
	struct page *marks = control_page(machine, offset >> PAGE_SHIFT, create);

	return IS_ERR(marks) ? NULL : page_address(marks) + offset_in_page(offset);
}

static void unmap_pages(struct machine *machine, loff_t area, pgoff_t first, pgoff_t count)
{
	unmap_mapping_range(&machine->mapping, area + PFN_PHYS(first), PFN_PHYS(count), 1);
}

static vm_fault_t map_page(struct machine *machine, struct vm_fault *vmf, pgoff_t index)
{
	struct address_space *pages = machine->guarded->f_mapping;
	struct page *page;
	vm_fault_t result;

	lockdep_assert_held(&machine->lock);
	if (!xa_load(&pages->i_pages, index) && !limit_allows_guarded(READ_ONCE(pages->nrpages)))
		return VM_FAULT_SIGBUS;
	page = shmem_read_mapping_page(pages, index);
	if (IS_ERR(page))
		return vmf_error(PTR_ERR(page));
	result = vmf_insert_page(vmf->vma, vmf->address, page);
	put_page(page);
	return result;
}

/* Takes the lock for closing on behalf of TMB @tid. */
static int lock_to_close(struct machine *machine, u32 tid)
{
	if (tid >= HTMEMU_NR_TIDS)
		return -EINVAL;
	if (mutex_lock_killable(&machine->lock))
		return -EINTR;
	if (time_before64(get_jiffies_64(), machine->reserved_until) &&
	    !state_is_privileged(core_load(&core_tmb(&machine->core, tid)->state))) {
		mutex_unlock(&machine->lock);
		return -EBUSY;
	}
	return 0;
}

int pages_close(struct machine *machine, const struct htmemu_pages *range)
{
	u8 *mark;
	int err;

	if (range->first >= GUARDED_PAGES || range->count != 1)
		return -EINVAL;
	mark = closed_mark(machine, range->first, true);
	if (!mark)
		return -ENOMEM;
	err = lock_to_close(machine, range->tid);
	if (err)
		return err;
	unmap_pages(machine, HTMEMU_VIEW_OFFSET, range->first, 1);
	core_store(mark, FAULTS_BEFORE_OPENING);
	mutex_unlock(&machine->lock);
	return 0;
}

int pages_seal(struct machine *machine, const struct htmemu_pages *range)
{
	int err;

	if (range->first || range->count)
		return -EINVAL;
	err = lock_to_close(machine, range->tid);
	if (err)
		return err;
	unmap_pages(machine, HTMEMU_VIEW_OFFSET, 0, GUARDED_PAGES);
	core_store(&machine->core.state->sealed, 1);
	core_store(&machine->core.state->ajar, 0);
	mutex_unlock(&machine->lock);
	return 0;
}

int pages_discard(struct machine *machine, const struct htmemu_pages *range)
{
	if (range->tid || range->first >= GUARDED_PAGES || !range->count ||
	    range->count > GUARDED_PAGES - range->first)
		return -EINVAL;
	if (mutex_lock_killable(&machine->lock))
		return -EINTR;
	unmap_pages(machine, HTMEMU_VIEW_OFFSET, range->first, range->count);
	unmap_pages(machine, HTMEMU_ALIAS_OFFSET, range->first, range->count);
	shmem_truncate_range(file_inode(machine->guarded), PFN_PHYS(range->first),
			     PFN_PHYS(range->first + range->count) - 1);
	mutex_unlock(&machine->lock);
	return 0;
}

vm_fault_t page_map_alias(struct machine *machine, struct vm_fault *vmf, pgoff_t page)
{
	vm_fault_t result;

	if (mutex_lock_killable(&machine->lock))
		return VM_FAULT_SIGBUS;
	result = map_page(machine, vmf, page);
	mutex_unlock(&machine->lock);
	return result;
}

struct opening {
	struct machine *machine;
	struct vm_fault *vmf;
	pgoff_t page;
	u8 *mark; /* NULL unless the page is marked closed */
	enum urgency urgency;
	u32 tid; /* the transaction that the kernel works for */
	unsigned long started; /* in jiffies */
	bool overrides; /* a claim on a line was passed over */
	bool gave_way; /* the search was cut short, so the page counts as claimed */
};

/*
 * Rubbish in the signatures makes the search for claims slow, and threads queue for their turn with
 * mmap_lock held. Once a writer waits for that, so does ps(1). Leaving the page closed is safe.
 */
static bool must_give_way(struct opening *opening)
{
	if (opening->mark && time_after(jiffies, opening->started + SEARCH_JIFFIES) &&
	    rwsem_is_contended(&opening->machine->mm->mmap_lock))
		opening->gave_way = true;
	return opening->gave_way;
}

static bool holds_line_in(struct opening *opening, u32 tid)
{
	const struct core *core = &opening->machine->core;
	unsigned long address = opening->vmf->address;

	for (u64 line = line_of(address); line <= line_of(address + PAGE_SIZE - 1); line++) {
		if (must_give_way(opening))
			break;
		if (sig_contains(sig_of(core, tid, HTMEMU_WRITE), line) ||
		    sig_contains(sig_of(core, tid, HTMEMU_READ), line))
			return true;
	}
	return false;
}

static bool claims(struct opening *opening, u32 tid, u64 state)
{
	const struct core *core = &opening->machine->core;
	bool holds;

	if (!(state & HTMEMU_ACT))
		return false;
	holds = opening->mark && holds_line_in(opening, tid);
	/* Neither kind can step aside before the system call returns. */
	if (opening->urgency == OPEN_EVICTING &&
	    (state & HTMEMU_IRREVOCABLE || tid_in(core_tmb(core, opening->tid)->fv, tid))) {
		opening->overrides |= holds;
		return false;
	}
	return holds || state & HTMEMU_TRAPPING;
}

static void evict(const struct opening *opening, u32 tid, u64 state)
{
	const struct core *core = &opening->machine->core;
	/* Read first: once aborted, the victim may begin again. */
	u64 victim = core_load(&core_tmb(core, tid)->txn);

	if (core_doom(core, tid, state, HTMEMU_OUTSIDER, HTMEMU_ABORT_PLAIN) &&
	    !(state & (HTMEMU_ABT | HTMEMU_PLAIN)))
		tracing_eviction(opening->machine, opening->vmf, opening->tid, victim);
}

/* The kernel cannot run an access displaced, so it aborts those in its way. */
static bool is_claimed(struct opening *opening)
{
	const struct core *core = &opening->machine->core;
	u64 merges = core_load(&core->state->merges);
	bool claimed = false;
	u32 tid;

	if (opening->urgency == OPEN_REGARDLESS)
		return false;
	for (u32 word = 0; word < core_nr_words(core); word++) {
		for_each_tid(tid, word, core_load(&core->state->used[word])) {
			u64 state = core_load(&core_tmb(core, tid)->state);

			if (core_interrupted() || must_give_way(opening))
				return true;
			if (!claims(opening, tid, state))
				continue;
			if (opening->urgency != OPEN_EVICTING)
				return true;
			if (!state_is_privileged(state))
				evict(opening, tid, state);
			claimed = true;
		}
	}
	return claimed || opening->gave_way ||
	       (opening->mark && core_load(&core->state->merges) != merges);
}

static vm_fault_t open_locked(struct opening *opening)
{
	struct htmemu_state *state = opening->machine->core.state;
	u8 *mark = closed_mark(opening->machine, opening->page, false);
	u8 faults_left = mark ? core_load(mark) : 0;
	u32 sealed = core_load(&state->sealed);

	opening->mark = faults_left ? mark : NULL;
	/* This look is only to spare transactions the sight of a cleared mark. */
	if (is_claimed(opening))
		return 0;
	if (faults_left > 1 && faults_left != HTMEMU_MARK_AJAR && opening->urgency == OPEN_LAZILY) {
		core_store(mark, faults_left - 1);
		return 0;
	}

	if (faults_left)
		core_store(mark, 0);
	core_store(&state->sealed, 0);
	core_fence();
	if (!is_claimed(opening)) {
		/* So that after the next seal, its lines count again. */
		if (opening->overrides) {
			core_store(mark, HTMEMU_MARK_AJAR);
			core_store(&state->ajar, 1);
		}
		return map_page(opening->machine, opening->vmf, opening->page);
	}
	if (faults_left)
		core_store(mark, faults_left);
	core_store(&state->sealed, sealed);
	return 0;
}

vm_fault_t page_open(struct machine *machine, struct vm_fault *vmf, pgoff_t page,
		     enum urgency urgency, u32 tid)
{
	struct opening opening = {
		.machine = machine,
		.vmf = vmf,
		.page = page,
		.urgency = urgency,
		.tid = tid,
		.started = jiffies,
	};
	vm_fault_t result;

	if (mutex_lock_killable(&machine->lock))
		return VM_FAULT_SIGBUS;
	result = open_locked(&opening);
	if (urgency == OPEN_EVICTING)
		machine->reserved_until = result ? 0 : get_jiffies_64() + RESERVATION_JIFFIES;
	mutex_unlock(&machine->lock);
	return result;
}

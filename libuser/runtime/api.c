// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The smaller functions of <htmemu/htm.h>. */
#include <errno.h>
#include <string.h>

#include "gates.h"
#include "machine/guard.h"
#include "runtime.h"

#define OPTION_TEXT_SIZE 32
#define MAX_OPTIONS 32

static const char *const irrevocable_because[HTMEMU_NR_IRREVOCABLE] = {
	[HTMEMU_IRREVOCABLE_SYSCALL] = "made a system call",
	[HTMEMU_IRREVOCABLE_ATOMIC] = "used stdio, took a lock or ran an atomic instruction",
	[HTMEMU_IRREVOCABLE_INSTRUCTION] = "ran code that capture cannot handle",
	[HTMEMU_IRREVOCABLE_FAULT] = "faulted",
	[HTMEMU_IRREVOCABLE_REQUEST] = "called htm_become_irrevocable()",
};

static noreturn void undo(const char *function, enum htmemu_abort cause)
{
	struct thread *thread = enter_from(function);
	const struct txn *txn = thread->txn;

	if (!txn)
		die("%s: no transaction is open; call htm_begin() first", function);
	if (core_load(&txn->irrevocable))
		die("%s: the transaction is irrevocable, because it %s; do that after the commit, or in htm_escape()",
		    function, irrevocable_because[txn->why_irrevocable]);
	/* Nothing can undo the program's learning of it. */
	if (cause == HTMEMU_ABORT_CANCEL && !txn->parent)
		txn_confirm(thread);
	txn_abort(thread, cause);
}

void gate_htm_cancel(void)
{
	undo("htm_cancel", HTMEMU_ABORT_CANCEL);
}

void gate_htm_restart(void)
{
	undo("htm_restart", HTMEMU_ABORT_RESTART);
}

int gate_htm_depth(void)
{
	return current && current->txn ? current->txn->depth : 0;
}

static void release(struct thread *thread, uintptr_t line)
{
	lazy_stop(&thread->cache.filled, true);
	machine_do(
		&thread->cpu,
		(struct htmemu_insn){ .op = HTMEMU_OP_RELEASE, .tid = thread->tid, .arg = line });
	if (thread->cache.read_tag[read_index(line)] == line)
		cache_drop_read(&thread->cache, read_index(line));
}

void gate_htm_release(const void *addr)
{
	uintptr_t line = align_down((uintptr_t)addr, LINE_SIZE);
	struct thread *thread = current;
	const struct txn *txn = thread ? thread->txn : NULL;

	/* In a TMB that others share, the line may be theirs. */
	if (!txn || txn->owner != txn || tmb_of(txn->tid)->shared)
		return;
	thread = enter_from("htm_release");
	if (!thread->policy->buffering || thread->policy->buffering->release(thread, line))
		release(thread, line);
	runtime_leave(thread);
}

void gate_htm_become_irrevocable(void)
{
	struct thread *thread = enter_from("htm_become_irrevocable");

	if (thread->txn)
		txn_become_irrevocable(thread, HTMEMU_IRREVOCABLE_REQUEST, gate_caller());
	runtime_leave(thread);
}

int gate_htm_is_irrevocable(void)
{
	return current && current->txn && is_known_irrevocable(current->txn);
}

/* For the functions that may also be called from within an escape. */
static struct thread *enter_unless_inside(void)
{
	struct thread *thread = this_thread();

	if (thread->mode == MODE_RUNTIME)
		return NULL;
	runtime_enter(thread);
	/* A doomed transaction may have made up the arguments. */
	abort_if_doomed(thread);
	expect_native_stores(thread);
	core_store(&machine.core.state->cpu[thread->cpu.index].unseen, 1);
	return thread;
}

static void leave_if_entered(struct thread *thread)
{
	if (!thread)
		return;
	core_store(&machine.core.state->cpu[thread->cpu.index].unseen, 0);
	/* A system call may have opened a page. */
	if (thread->txn &&
	    (state_of(thread->tid) & HTMEMU_TRAPPING || core_load(&machine.core.state->ajar)))
		access_seal(thread);
	runtime_leave(thread);
}

void gate_htm_escape(void (*fn)(void *arg), void *arg)
{
	struct thread *thread;

	if (current)
		expect_company(current);
	thread = enter_unless_inside();
	fn(arg);
	leave_if_entered(thread);
}

int gate_htm_guard(void *addr, size_t size)
{
	struct range range = { (uintptr_t)addr, size };
	struct thread *thread;
	int err;

	if (!size || (range.start | size) % PAGE_BYTES || range.start + size < size)
		return -EINVAL;
	if (gate_htm_depth())
		return -EBUSY;
	thread = enter_unless_inside();
	err = guard_add(range);
	leave_if_entered(thread);
	return err;
}

int gate_htm_unguard(void *addr)
{
	struct thread *thread;
	int err;

	if (gate_htm_depth())
		return -EBUSY;
	thread = enter_unless_inside();
	err = guard_remove((uintptr_t)addr);
	leave_if_entered(thread);
	return err;
}

/* The name is read natively, so one that the transaction has built must be on its stack. */
const char *gate_htm_option(const char *name)
{
	static char texts[MAX_OPTIONS][OPTION_TEXT_SIZE];
	static uint32_t lock;
	struct thread *thread = enter_unless_inside();
	const struct option_spec *spec = option_find(name);
	char *text = spec ? texts[spec - option_specs] : NULL;

	spin_lock(&lock);
	if (text && !*text)
		spec->spell(&options, text, OPTION_TEXT_SIZE);
	spin_unlock(&lock);
	if (spec && !strcmp(spec->name, "stats"))
		text = (char *)options.stats;
	leave_if_entered(thread);
	return text;
}

int64_t gate_htm_counter(const char *name)
{
	struct thread *thread = enter_unless_inside();
	struct counters total;
	int64_t value;

	machine_count_faults(&current->cpu);
	threads_total(&total);
	value = counters_find(&total, name);
	leave_if_entered(thread);
	return value;
}

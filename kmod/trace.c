// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Firing the tracepoints. Most events happen on the fast path, where the module sees nothing. So
 * every machine's state shows which tracepoints are on, and the library brings their events here.
 */
#include <linux/sched/task_stack.h>
#include <asm/syscall.h>

#include "machine.h"

#define SYSCALL_LENGTH 2

/* Covers the two below, and the stores to each machine's copy of @enabled. */
static DEFINE_SPINLOCK(tracing_lock);
static LIST_HEAD(machines);
static u32 enabled;

static void switch_event(enum htmemu_event_type type, bool on)
{
	struct machine *machine;

	spin_lock(&tracing_lock);
	WRITE_ONCE(enabled, on ? enabled | BIT(type) : enabled & ~BIT(type));
	list_for_each_entry(machine, &machines, link)
		core_store(&machine->core.state->tracing, enabled);
	spin_unlock(&tracing_lock);
}

/* Called for a tracepoint's first probe and after its last, with nothing to say which it is. */
#define DEFINE_SWITCH(name, type)          \
	static int name##_on(void)         \
	{                                  \
		switch_event(type, true);  \
		return 0;                  \
	}                                  \
	static void name##_off(void)       \
	{                                  \
		switch_event(type, false); \
	}

DEFINE_SWITCH(begin, HTMEMU_EVENT_BEGIN)
DEFINE_SWITCH(commit, HTMEMU_EVENT_COMMIT)
DEFINE_SWITCH(abort, HTMEMU_EVENT_ABORT)
DEFINE_SWITCH(conflict, HTMEMU_EVENT_CONFLICT)
DEFINE_SWITCH(nack, HTMEMU_EVENT_NACK)
DEFINE_SWITCH(fault, HTMEMU_EVENT_FAULT)
DEFINE_SWITCH(irrevocable, HTMEMU_EVENT_IRREVOCABLE)

#define CREATE_TRACE_POINTS
#include "tracepoints.h"

void tracing_attach(struct machine *machine)
{
	spin_lock(&tracing_lock);
	list_add(&machine->link, &machines);
	core_store(&machine->core.state->tracing, enabled);
	spin_unlock(&tracing_lock);
}

void tracing_detach(struct machine *machine)
{
	spin_lock(&tracing_lock);
	list_del(&machine->link);
	spin_unlock(&tracing_lock);
}

bool tracing_requests(void)
{
	return READ_ONCE(enabled) & (BIT(HTMEMU_EVENT_CONFLICT) | BIT(HTMEMU_EVENT_NACK));
}

static u8 nr_causes(u8 type)
{
	if (type == HTMEMU_EVENT_ABORT)
		return HTMEMU_NR_ABORTS;
	return type == HTMEMU_EVENT_IRREVOCABLE ? HTMEMU_NR_IRREVOCABLE : 1;
}

int tracing_fire(const struct htmemu_event *event)
{
	if (event->cause >= nr_causes(event->type) || event->access > HTMEMU_WRITE ||
	    event->sharing > HTMEMU_SHARING_PHANTOM || event->reserved)
		return -EINVAL;

	switch (event->type) {
	case HTMEMU_EVENT_BEGIN:
		trace_begin(event);
		return 0;
	case HTMEMU_EVENT_COMMIT:
		trace_commit(event);
		return 0;
	case HTMEMU_EVENT_ABORT:
		trace_abort(event);
		return 0;
	case HTMEMU_EVENT_CONFLICT:
		trace_conflict(event);
		return 0;
	case HTMEMU_EVENT_NACK:
		trace_nack(event);
		return 0;
	case HTMEMU_EVENT_IRREVOCABLE:
		trace_irrevocable(event);
		return 0;
	default:
		return -EINVAL;
	}
}

static struct htmemu_event describe(const struct machine *machine, const struct vm_fault *vmf,
				    u32 tid)
{
	const struct htmemu_tmb *tmb = core_tmb(&machine->core, tid);
	struct htmemu_event event = {
		.ip = task_pt_regs(current)->ip,
		.address = ALIGN_DOWN(vmf->real_address, HTMEMU_LINE_SIZE),
		.bytes = BIT_ULL(vmf->real_address % HTMEMU_LINE_SIZE),
		.access = access_of(vmf),
	};

	if ((core_load(&tmb->state) & (HTMEMU_ACT | HTMEMU_PLAIN)) == HTMEMU_ACT) {
		event.txn = core_load(&tmb->txn);
		event.parent = core_load(&tmb->parent_txn);
		event.depth = core_load(&tmb->level);
	}
	return event;
}

void tracing_fault(const struct machine *machine, const struct vm_fault *vmf, u32 tid)
{
	struct htmemu_event event;

	if (!trace_fault_enabled())
		return;
	event = describe(machine, vmf, tid);
	trace_fault(&event);
}

void tracing_eviction(const struct machine *machine, const struct vm_fault *vmf, u32 tid,
		      u64 victim)
{
	struct htmemu_event event;

	if (!trace_conflict_enabled())
		return;
	event = describe(machine, vmf, tid);
	event.other = victim;
	if (syscall_get_nr(current, task_pt_regs(current)) >= 0)
		event.ip -= SYSCALL_LENGTH;
	trace_conflict(&event);
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Zones and lapses, which watch.h describes. */
#include <linux/futex.h>
#include <linux/membarrier.h>
#include <linux/prctl.h>

#include "runtime.h"

/* No thread is left to which the zone is open once this many have covered it. */
#define COVERED_BY_ALL 2

bool watching;
uint32_t nr_lapsed;

/* Over these and every thread's zones. */
static uint32_t lock;
static uint8_t closed[NR_ZONES];
static uint8_t coverers[NR_ZONES];

void watch_start(void)
{
	if (sys(membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED))
		refuse("RTM, and strong isolation without the module, need membarrier(); allow it in the seccomp policy");
	watching = true;
}

void watch_restart(struct thread *thread)
{
	lock = 0;
	nr_lapsed = thread->watch.lapsed;
	watch_start();
}

/* An operand that starts in the zone before may reach into this one. */
static void close_to(struct watch *watch, unsigned int zone)
{
	unsigned int before = (zone - 1) % NR_ZONES;

	core_store(&watch->zones[zone], watch->zones[zone] | ZONE_CLOSED);
	core_store(&watch->zones[before], watch->zones[before] | ZONE_CLOSED);
	core_store(&watch->any_closed, true);
}

static void close_all_to(struct watch *watch)
{
	spin_lock(&lock);
	for (unsigned int first = 0; first < NR_ZONES; first += sizeof(uint64_t)) {
		for (unsigned int i = 0; word_at(closed, first) && i < sizeof(uint64_t); i++) {
			if (closed[first + i])
				close_to(watch, first + i);
		}
	}
	spin_unlock(&lock);
}

static NOINLINE void join(struct thread *thread)
{
	thread->watch.lends = thread->scope->strand;
	close_all_to(&thread->watch);
	signals_prepare(thread);
	core_store(&thread->watch.joined, true);
}

void watch_resume(struct thread *thread)
{
	struct watch *watch = &thread->watch;

	if (unlikely(!watch->joined || (thread->scope->strand && !watch->lends)))
		join(thread);
	if (unlikely(watch->lapsed)) {
		watch->lapsed = false;
		__sync_fetch_and_sub(&nr_lapsed, 1);
	}
}

static void interrupt_others(void)
{
	if (core_load(&nr_threads) > 1)
		fence_all_threads();
}

/* Only code outside transactions passes over open zones. */
static bool may_be_unchecked(const struct thread *other)
{
	return core_load((const uint32_t *)&other->mode) == MODE_WATCHED && !core_load(&other->txn);
}

static void await_pause(struct thread *thread, struct thread *other)
{
	uint32_t pauses = core_load(&other->watch.pauses);

	for (unsigned int round = 0;
	     may_be_unchecked(other) && core_load(&other->watch.pauses) == pauses;) {
		thread_kick(other);
		wait_once(&round);
		abort_if_doomed(thread);
	}
}

static void close_to_others(struct thread *thread, unsigned int zone)
{
	spin_lock(&lock);
	closed[zone] = true;
	for (unsigned int i = 0; i < core_load(&nr_threads); i++) {
		if (threads[i] != thread || thread->watch.lends)
			close_to(&threads[i]->watch, zone);
	}
	spin_unlock(&lock);

	/* A thread whose mode is not seen below will see the zone closed. */
	interrupt_others();
	for (unsigned int i = 0; i < core_load(&nr_threads); i++)
		await_pause(thread, threads[i]);
}

NOINLINE void watch_cover(struct thread *thread, uintptr_t line)
{
	unsigned int zone = zone_of(line);

	if (options.isolation == ISOLATION_STRONG && core_load(&coverers[zone]) < COVERED_BY_ALL)
		close_to_others(thread, zone);
	spin_lock(&lock);
	coverers[zone] += coverers[zone] < COVERED_BY_ALL;
	thread->watch.zones[zone] |= ZONE_COVERED;
	spin_unlock(&lock);
}

static void evict(struct thread *thread, const struct thread *other)
{
	uint32_t tid = core_load(&other->tid);
	uint64_t state = state_of(tid);

	if (!(state & HTMEMU_ACT) || !core_load(&other->watch.inspect))
		return;
	machine_doom(&thread->cpu, tid, state, HTMEMU_OUTSIDER, HTMEMU_ABORT_PLAIN);
	for (unsigned int round = 0; !has_ended(tid, state);)
		wait_once(&round);
}

void watch_lapse(struct thread *thread)
{
	if (thread->watch.lapsed || options.isolation != ISOLATION_STRONG)
		return;
	thread->watch.lapsed = true;
	__sync_fetch_and_add(&nr_lapsed, 1);
	/* A transaction whose TID is not seen below will see the count. */
	interrupt_others();
	for (unsigned int i = 0; i < core_load(&nr_threads); i++)
		evict(thread, threads[i]);
}

void watch_lapse_for_good(struct thread *thread)
{
	watch_lapse(thread);
	thread->watch.lapsed = false;
}

void watch_go_native(struct thread *thread)
{
	const uint64_t needed = signals_needed();

	runtime_enter(thread);
	watch_lapse(thread);
	sys(rt_sigprocmask, SIG_UNBLOCK, &needed, NULL, sizeof(needed));
	if (sys(prctl, PR_SET_SYSCALL_USER_DISPATCH, PR_SYS_DISPATCH_ON, library_image.start,
		library_image.size, &thread->block_syscalls))
		watch_lapse_for_good(thread);
	thread->block_syscalls = true;
	signals_let_in(thread);
}

void watch_wake_misled(uint32_t tid)
{
	if (!tmb_may_have_stores(tmb_of(tid)))
		return;
	/* Pairs with the kernel's, before it compares the word. */
	core_fence();
	for (unsigned int i = 0; i < core_load(&nr_threads); i++) {
		uintptr_t word = core_load(&threads[i]->watch.futex);

		if (word && machine_has_written(tid, word)) {
			sys(futex, word, FUTEX_WAKE_PRIVATE, INT32_MAX);
			sys(futex, word, FUTEX_WAKE, INT32_MAX);
		}
	}
}

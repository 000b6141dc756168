// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Closing and opening guarded pages. The module does both itself. For the embedded back end they
 * are done here with mprotect(), by the protocol in kmod/pages.c.
 */
#include <errno.h>
#include <linux/futex.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

#include "guard.h"

/* How long pages that were forced open stay so, for the system call to be tried again. */
#define RESERVATION_NS 200000

uint32_t pages_held_open;

static uint32_t lock;
static uint64_t epoch;
static uint64_t reserved_until;

static bool ask_module(struct cpu *cpu, unsigned long command, struct htmemu_pages pages)
{
	int err;

	pages.size = sizeof(pages);
	err = machine_ioctl(cpu, command, &pages);
	if (err && err != -EBUSY)
		die("the module cannot close a page: %s", strerrordesc_np(-err));
	return !err;
}

bool page_close(struct cpu *cpu, uint32_t tid, uintptr_t alias)
{
	uint64_t page = (alias - guard.alias) / PAGE_BYTES;

	return ask_module(cpu, HTMEMU_CLOSE,
			  (struct htmemu_pages){ .tid = tid, .first = page, .count = 1 });
}

static void protect_all(int protection)
{
	for (unsigned int i = 0; i < core_load(&guard.nr_regions); i++) {
		const struct range view = guard.regions[i].view;

		if (view.size && sys(mprotect, view.start, view.size, protection))
			die("cannot protect guarded memory; call htm_unguard() before unmapping it");
	}
}

static bool seal_locked(uint32_t tid)
{
	if (machine.core.state->sealed)
		return true;
	if (core_load(&pages_held_open) ||
	    (!state_is_privileged(state_of(tid)) && now_ns() < reserved_until))
		return false;
	if (epoch % 2 == 0) {
		core_store(&epoch, epoch + 1);
		protect_all(PROT_NONE);
	}
	core_store(&machine.core.state->sealed, 1);
	return true;
}

bool pages_seal(struct cpu *cpu, uint32_t tid)
{
	bool sealed;

	if (core_load(&machine.core.state->sealed))
		return true;
	if (machine.fd >= 0)
		return ask_module(cpu, HTMEMU_SEAL, (struct htmemu_pages){ .tid = tid });

	spin_lock(&lock);
	sealed = seal_locked(tid);
	spin_unlock(&lock);
	return sealed;
}

void pages_cover(struct range range)
{
	spin_lock(&lock);
	if (epoch % 2)
		sys(mprotect, range.start, range.size, PROT_NONE);
	spin_unlock(&lock);
}

/* With @evictor, leaves its own family out, and aborts the rest. */
static bool anyone_traps(struct cpu *evictor)
{
	bool found = false;
	uint32_t tid;

	for (uint32_t word = 0; word < core_nr_words(&machine.core); word++) {
		for_each_tid(tid, word, core_load(&machine.core.state->used[word])) {
			uint64_t state = state_of(tid);

			if (!(state & HTMEMU_TRAPPING) ||
			    (evictor && tid_in(tmb_of(evictor->tid)->fv, tid)))
				continue;
			if (evictor)
				machine_doom(evictor, tid, state, HTMEMU_OUTSIDER,
					     HTMEMU_ABORT_PLAIN);
			found = true;
		}
	}
	return found;
}

static bool open_locked(struct cpu *evictor)
{
	if (epoch % 2 == 0)
		return true;
	core_store(&machine.core.state->sealed, 0);
	core_fence();
	if (anyone_traps(evictor)) {
		core_store(&machine.core.state->sealed, !evictor);
		return false;
	}
	protect_all(PROT_READ | PROT_WRITE);
	core_store(&epoch, epoch + 1);
	return true;
}

bool pages_try_open(void)
{
	bool open;

	if (anyone_traps(NULL))
		return false;
	spin_lock(&lock);
	open = open_locked(NULL);
	spin_unlock(&lock);
	return open;
}

void page_force_open(struct cpu *cpu, uintptr_t address)
{
	static const struct timespec no_time;
	bool open = false;

	if (machine.fd >= 0) {
		/* A wait that ends at once, but makes the kernel read the word. */
		sys(futex, align_down(address, sizeof(uint32_t)), FUTEX_WAIT_PRIVATE, -1, &no_time);
		return;
	}
	for (unsigned int round = 0; !open; wait_once(&round)) {
		spin_lock(&lock);
		reserved_until = now_ns() + RESERVATION_NS;
		open = open_locked(cpu);
		spin_unlock(&lock);
	}
}

void pages_end_reservation(void)
{
	spin_lock(&lock);
	reserved_until = 0;
	spin_unlock(&lock);
}

uint64_t pages_epoch(void)
{
	return core_load(&epoch);
}

void pages_forget(void)
{
	lock = 0;
	epoch += epoch % 2;
	pages_held_open = 0;
}

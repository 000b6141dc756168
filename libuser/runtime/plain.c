// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Strong isolation for code outside transactions. An access to a closed page is a transaction of
 * one instruction, which cannot be aborted, and holds its lines until the instruction is done.
 */
#include <fcntl.h>

#include "machine/guard.h"
#include "runtime.h"

/* Rounds of waiting after which the transaction in the way is aborted. */
#define PATIENCE (WAIT_SPINS + WAIT_YIELDS)
#define STRING(macro) STRING_(macro)
#define STRING_(text) #text

static char *prepend(char *text, const char *prefix, size_t length)
{
	while (length)
		*--text = prefix[--length];
	return text;
}

static bool waits_on_futex(int system_id)
{
	static const char directory[] = "/proc/self/task/", file[] = "/syscall";
	static const char futex[] = STRING(SYS_futex) " ";
	char buffer[sizeof(directory) + 16 + sizeof(file)];
	char *path = prepend(buffer + sizeof(buffer), file, sizeof(file));
	long fd, length;

	for (; system_id; system_id /= 10)
		*--path = '0' + system_id % 10;
	fd = sys(open, prepend(path, directory, sizeof(directory) - 1), O_RDONLY | O_CLOEXEC);
	length = sys(read, fd, buffer, sizeof(futex) - 1);
	sys(close, fd);
	for (long i = 0; i < length; i++) {
		if (buffer[i] != futex[i])
			return false;
	}
	return length == sizeof(futex) - 1;
}

/* An irrevocable transaction that sleeps on a lock may be waiting for this very thread. */
static bool may_overtake(uint64_t state)
{
	for (unsigned int i = 0; i < core_load(&nr_threads) && state & HTMEMU_IRREVOCABLE; i++) {
		const struct thread *thread = threads[i];

		/* A thread that runs natively in a transaction is in an irrevocable one. */
		if (core_load(&thread->txn) && thread->mode == MODE_NATIVE &&
		    waits_on_futex(thread->system_id))
			return true;
	}
	return false;
}

static uint32_t request_range(struct thread *thread, uintptr_t address, size_t size,
			      enum htmemu_access access)
{
	uint32_t response = HTMEMU_ACK;

	for (uintptr_t line = align_down(address, LINE_SIZE);
	     line < address + size && response == HTMEMU_ACK; line += LINE_SIZE) {
		if (guard_alias(line) == line)
			continue;
		machine_insert(&thread->cpu, thread->step.hold, line, access);
		response = machine_fetch(&thread->cpu, thread->step.hold, line, access);
	}
	return response;
}

static bool hold(struct thread *thread)
{
	if (thread->step.hold)
		return true;
	thread->step.hold = tid_get(thread, HTMEMU_OUTSIDER - 1);
	if (thread->step.hold)
		machine_begin(&thread->cpu, thread->step.hold, HTMEMU_ROOT,
			      HTMEMU_PLAIN | HTMEMU_RSIG_NACKS_WRITES);
	return thread->step.hold;
}

void plain_acquire(struct thread *thread, uintptr_t address, size_t size, enum htmemu_access access)
{
	if (options.isolation != ISOLATION_STRONG)
		return;

	for (unsigned int round = 0;; wait_once(&round)) {
		uint32_t response, holder;

		if (!hold(thread))
			continue;
		response = request_range(thread, address, size, access);
		if (response == HTMEMU_ACK)
			return;

		holder = HTMEMU_RESPONDER(response);
		if (round == 0 && HTMEMU_VERDICT(response) == HTMEMU_NACK)
			count(&thread->cpu, COUNT_NACKS);
		if (round >= PATIENCE && HTMEMU_VERDICT(response) == HTMEMU_NACK &&
		    !machine_doom(&thread->cpu, holder, state_of(holder), HTMEMU_OUTSIDER,
				  HTMEMU_ABORT_PLAIN) &&
		    may_overtake(state_of(holder)))
			return;
		/* Waiting with a line in hand would block the transaction that it waits for. */
		plain_release(thread);
	}
}

void plain_release(struct thread *thread)
{
	if (thread->step.hold) {
		machine_end(&thread->cpu, thread->step.hold);
		tid_put(thread, thread->step.hold);
		thread->step.hold = 0;
	}
	cache_flush(&thread->cache);
}

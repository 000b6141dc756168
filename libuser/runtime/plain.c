// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Strong isolation for code outside transactions. Its requests are made by a hold, a TMB that cannot
 * be aborted. After an access to a closed page, the hold ends with the instruction. A watched
 * thread's lasts until a transaction demands one of its lines.
 */
#include <fcntl.h>

#include "machine/guard.h"
#include "runtime.h"

/* Rounds of waiting after which the transaction in the way is aborted. */
#define PATIENCE (WAIT_SPINS + WAIT_YIELDS)
/* And about a second more. */
#define LONG_PATIENCE (PATIENCE + 1000)
#define MAX_HELD_LINES 96
#define STRING(macro) STRING_(macro)
#define STRING_(text) #text

static void pause_watch(struct thread *thread)
{
	core_store(&thread->watch.pauses, thread->watch.pauses + 1);
}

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

/*
 * So may a doomed one, which cannot be undone while it sleeps in the allocator. libc also takes the
 * allocator's locks in watched code, as when a thread ends.
 */
static bool holds_up(const struct thread *thread, uint32_t holder)
{
	for (unsigned int i = 0; i < core_load(&nr_threads); i++) {
		if (core_load(&threads[i]->tid) == holder && threads[i]->mode == MODE_RUNTIME &&
		    in_range(libc_image, thread->tracer.ip) &&
		    waits_on_futex(threads[i]->system_id))
			return true;
	}
	return false;
}

static void doom(struct thread *thread, uintptr_t line, enum htmemu_access access, uint32_t victim,
		 uint64_t state)
{
	if (unlikely(thread->tracer.on))
		trace_doom(&thread->tracer, line, access, victim, state, HTMEMU_ABORT_PLAIN);
	else
		machine_doom(&thread->cpu, victim, state, HTMEMU_OUTSIDER, HTMEMU_ABORT_PLAIN);
}

static enum htmemu_verdict ask_holder(struct thread *thread, uintptr_t line,
				      enum htmemu_access access, uint32_t holder, uint64_t state,
				      bool impatient)
{
	bool wrote = machine_has_written(holder, line);

	if (!(state & HTMEMU_ACT) || state & HTMEMU_PLAIN ||
	    !(wrote || (access == HTMEMU_WRITE && machine_has_read(holder, line))))
		return HTMEMU_ACK;
	if (state & HTMEMU_ABT)
		return tmb_may_have_stores(tmb_of(holder)) ? HTMEMU_WAIT : HTMEMU_ACK;
	if (state_is_privileged(state) || (wrote && !impatient)) {
		if (unlikely(thread->tracer.on))
			trace_nack(&thread->tracer, line, access, holder);
		return HTMEMU_NACK;
	}
	doom(thread, line, access, holder, state);
	return HTMEMU_WAIT;
}

/*
 * The line stays in hand, for a doomed transaction needs none. So its next attempt cannot have been
 * given the line, and is not asked: one that retried at once would be in the way for ever.
 */
static enum htmemu_verdict outlast(struct thread *thread, uintptr_t line, enum htmemu_access access,
				   uint32_t holder, bool impatient)
{
	uint64_t first = state_of(holder), state = first;

	for (unsigned int round = 0; !has_ended(holder, first); state = state_of(holder)) {
		enum htmemu_verdict verdict = ask_holder(thread, line, access, holder, state,
							 impatient);

		if (verdict != HTMEMU_WAIT)
			return verdict;
		if (round >= LONG_PATIENCE && holds_up(thread, holder))
			break;
		pause_watch(thread);
		wait_once(&round);
	}
	return HTMEMU_ACK;
}

/* Like a fetch, but holds pass each other: they would otherwise take turns at every shared line. */
static uint32_t ask_transactions(struct thread *thread, uintptr_t line, enum htmemu_access access,
				 bool impatient)
{
	uint64_t merges = core_load(&machine.core.state->merges);
	uint32_t holder;
	struct tids holders;

	if (request_starts_unopposed(thread, thread->step.hold, line, access))
		return HTMEMU_ACK;
	machine_probe(&thread->cpu, thread->step.hold, line, access, &holders);
	for_each_in(holder, &holders) {
		if (outlast(thread, line, access, holder, impatient) == HTMEMU_NACK)
			return holder << 8 | HTMEMU_NACK;
	}
	/* A holder that has ended may have left the line to its parent. */
	return core_load(&machine.core.state->merges) != merges ? HTMEMU_WAIT : HTMEMU_ACK;
}

static uint32_t request_range(struct thread *thread, uintptr_t address, size_t size,
			      enum htmemu_access access, bool impatient)
{
	uint32_t response = HTMEMU_ACK;

	for (uintptr_t line = align_down(address, LINE_SIZE);
	     line < address + size && response == HTMEMU_ACK; line += LINE_SIZE) {
		if (watching) {
			response = ask_transactions(thread, line, access, impatient);
		} else if (guard_alias(line) != line) {
			machine_insert(&thread->cpu, thread->step.hold, line, access);
			response = machine_fetch(&thread->cpu, thread->step.hold, line, access);
		}
	}
	return response;
}

static bool hold(struct thread *thread)
{
	if (thread->step.hold)
		return true;
	thread->step.hold = tid_get(thread, HTMEMU_OUTSIDER - 1);
	if (!thread->step.hold)
		return false;
	demands[thread->step.hold].word = 0;
	thread_reset_poll(thread);
	lazy_set_announcing(&thread->cache.filled, thread->step.hold, may_announce(thread));
	machine_begin(&thread->cpu, thread->step.hold, HTMEMU_ROOT,
		      HTMEMU_PLAIN | HTMEMU_RSIG_NACKS_WRITES);
	return true;
}

void plain_acquire(struct thread *thread, uintptr_t address, size_t size, enum htmemu_access access)
{
	if (options.isolation != ISOLATION_STRONG)
		return;

	for (unsigned int round = 0;; wait_once(&round)) {
		uint32_t response, holder;

		pause_watch(thread);
		if (!hold(thread))
			continue;
		response = request_range(thread, address, size, access, round >= PATIENCE);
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

static bool holds(const struct line_cache *cache, uintptr_t line, enum htmemu_access access)
{
	return line == (access == HTMEMU_READ ? cache->read_tag[read_index(line)] :
						cache->write[write_index(line)].tag);
}

static void acquire_traced(struct thread *thread, uintptr_t address, size_t size,
			   enum htmemu_access access)
{
	struct tracer *tracer = &thread->tracer;

	vectors_save(&thread->rtm.scratch);
	trace_turn(tracer, true);
	trace_note(tracer, address, note_of(tracer->ip, size, access == HTMEMU_WRITE));
	plain_acquire(thread, address, size, access);
	trace_turn(tracer, false);
	vectors_restore(&thread->rtm.scratch);
}

void plain_watched_access(struct thread *thread, uintptr_t address, size_t size,
			  enum htmemu_access access)
{
	uintptr_t first = align_down(address, LINE_SIZE);
	uintptr_t last = align_down(address + size - 1, LINE_SIZE);
	struct line_cache *cache = &thread->cache;

	if (!(core_load(&thread->watch.zones[zone_of(address)]) & ZONE_CLOSED) ||
	    (size <= LINE_SIZE && holds(cache, first, access) && holds(cache, last, access)))
		return;
	if (cache->filled.count + cache->nr_written >= MAX_HELD_LINES)
		plain_release(thread);
	if (unlikely(trace_wanted()))
		acquire_traced(thread, address, size, access);
	else
		plain_acquire(thread, address, size, access);

	for (uintptr_t line = first; line - first <= last - first; line += LINE_SIZE) {
		if (access == HTMEMU_READ) {
			cache_fill_read(cache, line, line);
		} else {
			cache_allow_stores(cache, line, line, ~0ULL, false);
			cache_set_read(cache, line, line);
		}
	}
}

NOINLINE void plain_release(struct thread *thread)
{
	pause_watch(thread);
	if (thread->step.hold) {
		machine_end(&thread->cpu, thread->step.hold);
		lazy_withdraw(&thread->cache.filled);
		tid_put(thread, thread->step.hold);
		thread->step.hold = 0;
		thread_reset_poll(thread);
	}
	cache_flush(&thread->cache);
}

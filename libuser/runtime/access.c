// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Line-cache misses: the one road from every kind of capture to the policy. */
#include "machine/guard.h"
#include "runtime.h"

/* The bytes of @line that are in frames which an abort would discard. */
static uint64_t dead_bytes(const struct thread *thread, uintptr_t line)
{
	return line >= thread->stack_low && line < thread->floor ? low_bytes(thread->floor - line) :
								   0;
}

static bool is_dead(const struct thread *thread, uintptr_t line)
{
	return line >= thread->stack_low && line + LINE_SIZE <= thread->floor;
}

/* A system call is waiting for a page. Only a transaction that cannot be aborted stays. */
static void make_way(struct thread *thread, unsigned int *round)
{
	if (!state_is_privileged(state_of(thread->tid)) &&
	    txn_stop(thread, thread->txn->owner, HTMEMU_ABORT_PLAIN, HTMEMU_OUTSIDER))
		txn_abort(thread, HTMEMU_ABORT_ANCESTOR);
	wait_once(round);
}

void access_seal(struct thread *thread)
{
	for (unsigned int round = 0; !pages_seal(&thread->cpu, thread->tid);)
		make_way(thread, &round);
}

static void close_page(struct thread *thread, uintptr_t alias)
{
	if (page_is_closed(alias) || state_of(thread->tid) & HTMEMU_TRAPPING)
		return;
	for (unsigned int round = 0; !page_close(&thread->cpu, thread->tid, alias);)
		make_way(thread, &round);
}

/* A displaced instruction is tracked only in guarded memory, and only in a transaction. */
static bool step_is_untracked(const struct thread *thread, uintptr_t line, uintptr_t where)
{
	return where == line || !thread->txn || thread->mode == MODE_RUNTIME;
}

uintptr_t access_home(struct thread *thread, uintptr_t line)
{
	uintptr_t where = likely(!guarding()) ? line : guard_alias(line);

	if (where != line && options.isolation == ISOLATION_STRONG)
		close_page(thread, where);
	return where;
}

bool access_is_isolated(uintptr_t address)
{
	return options.isolation == ISOLATION_STRONG &&
	       (watching ? !in_range(libc_image, address) : guard_alias(address) != address);
}

static __always_inline bool is_buffered(const struct thread *thread, uintptr_t line)
{
	if (likely(!thread->policy->buffering) || !thread->txn || thread->txn->irrevocable ||
	    keeps_in_place(thread, line))
		return false;
	return !thread->stepping || !step_is_untracked(thread, line, guard_alias(line));
}

static __attribute__((noinline)) uintptr_t acquire_guarded(struct thread *thread, uintptr_t line,
							   enum htmemu_access access)
{
	uintptr_t where = guard_alias(line);

	if (thread->stepping ? step_is_untracked(thread, line, where) : is_dead(thread, line))
		return where;
	if (!thread->stepping || thread->step.granted != line + access)
		thread->policy->acquire[access](thread, line);
	return access_home(thread, line);
}

static inline uintptr_t acquire(struct thread *thread, uintptr_t line, enum htmemu_access access)
{
	if (unlikely(guarding()))
		return acquire_guarded(thread, line, access);
	if (!thread->solo && !is_dead(thread, line))
		thread->policy->acquire[access](thread, line);
	return line;
}

static __always_inline void watch_line(struct thread *thread, uintptr_t line)
{
	if (likely(!watching))
		return;
	if (!(thread->watch.zones[zone_of(line)] & ZONE_COVERED))
		watch_cover(thread, line);
	if (thread->watch.inspect)
		thread->watch.inspect(thread, line);
}

static __always_inline uintptr_t read_line(struct thread *thread, uintptr_t line, uint64_t bytes)
{
	uintptr_t where = line;

	if (thread->cache.read_tag[read_index(line)] == line)
		return cache_read_where(&thread->cache, line);
	watch_line(thread, line);
	if (is_buffered(thread, line))
		return thread->policy->buffering->read(thread, line, bytes);
	if (!lazy_read(&thread->cache.filled, line))
		where = acquire(thread, line, HTMEMU_READ);
	cache_fill_read(&thread->cache, line, where);
	return where;
}

static uintptr_t write_line(struct thread *thread, uintptr_t line, uint64_t bytes)
{
	struct write_entry *entry = &thread->cache.write[write_index(line)];
	void **note = &thread->cache.write_note[write_index(line)];

	watch_line(thread, line);
	if (is_buffered(thread, line))
		return thread->policy->buffering->write(thread, line, bytes);
	if (entry->tag != line) {
		cache_fill_write(&thread->cache, line, acquire(thread, line, HTMEMU_WRITE));
		cache_set_read(&thread->cache, line, entry->where);
		entry->ready[0] = dead_bytes(thread, line);
		if (unlikely(thread->mode == MODE_WATCHED ||
			     (thread->stepping && step_is_untracked(thread, line, entry->where))))
			entry->ready[0] = ~0ULL;
		*note = NULL;
	}
	if (bytes & ~entry->ready[0])
		thread->policy->version(thread, line, entry->where, bytes & ~entry->ready[0], note);
	cache_allow_bytes(entry, bytes);
	return entry->where;
}

/* These two are access_write() for the transactions of quick.c. This is for a new line. */
static NOINLINE FLATTEN uintptr_t write_first(struct thread *thread, uintptr_t address,
					      uint64_t bytes)
{
	uintptr_t line = align_down(address, LINE_SIZE);
	struct line_cache *cache = &thread->cache;

	if (!thread->solo) {
		watch_line(thread, line);
		/* An RTM transaction aborts sooner than start a thread. */
		if (!thread->rtm.depth || !is_only_thread(thread))
			thread->policy->acquire[HTMEMU_WRITE](thread, line);
	}
	cache->write_note[write_index(line)] = eager_version_first(thread, line, bytes);
	cache_fill_write(cache, line, line);
	cache_set_read(cache, line, line);
	cache_allow_bytes(&cache->write[write_index(line)], bytes);
	return address;
}

static NOINLINE FLATTEN uintptr_t write_more(struct thread *thread, uintptr_t address,
					     uint64_t bytes)
{
	struct write_entry *entry = &thread->cache.write[write_index(address)];

	eager_version_more(thread->cache.write_note[write_index(address)], entry->where,
			   bytes & ~entry->ready[0]);
	cache_allow_bytes(entry, bytes);
	return address;
}

static uintptr_t access_line(struct thread *thread, uintptr_t line, uint64_t bytes,
			     enum htmemu_access access)
{
	return access == HTMEMU_READ ? read_line(thread, line, bytes) :
				       write_line(thread, line, bytes);
}

static bool is_cached(const struct thread *thread, uintptr_t line, enum htmemu_access access)
{
	return access == HTMEMU_READ ? thread->cache.read_tag[read_index(line)] == line :
				       thread->cache.write[write_index(line)].tag == line;
}

/* For up to a line's worth of bytes, which may reach into the next line. */
static uintptr_t access_masked(struct thread *thread, uintptr_t address, uint64_t mask,
			       enum htmemu_access access)
{
	uintptr_t offset = address % LINE_SIZE, line = address - offset, where[2];
	const uint64_t bytes[2] = { mask << offset, mask >> 1 >> (LINE_SIZE - 1 - offset) };

	/* A policy may let go of the first line while it waits for the second. */
	do {
		where[0] = access_line(thread, line, bytes[0], access);
		if (!bytes[1])
			return where[0] + offset;
		where[1] = access_line(thread, line + LINE_SIZE, bytes[1], access);
	} while (unlikely(thread->policy->let_go) && !is_cached(thread, line, access));
	if (where[1] == where[0] + LINE_SIZE)
		return where[0] + offset;
	if (!is_buffered(thread, line) && !is_buffered(thread, line + LINE_SIZE))
		return 0;
	return bounce_start(thread, line, where, bytes, access) + offset;
}

static uintptr_t access_range(struct thread *thread, uintptr_t address, size_t size,
			      enum htmemu_access access)
{
	uintptr_t shift = 0;

	if (thread->txn && size <= LINE_SIZE)
		return access_masked(thread, address, low_bytes(size), access);
	if (!thread->txn && watching) {
		plain_watched_access(thread, address, size, access);
		return address;
	}
	if (!thread->txn && thread->mode != MODE_RUNTIME)
		plain_acquire(thread, address, size, access);

	for (size_t done = 0; done < size;) {
		uintptr_t offset = (address + done) % LINE_SIZE, line = address + done - offset;
		uintptr_t where = access_line(thread, line, low_bytes(size - done) << offset,
					      access);

		if (done && where - line != shift)
			return 0;
		shift = where - line;
		done += LINE_SIZE - offset;
	}
	return address + shift;
}

uintptr_t access_read(struct thread *thread, uintptr_t address, size_t size)
{
	uintptr_t offset = address % LINE_SIZE;

	bounce_settle(thread);
	if (likely(offset + size <= LINE_SIZE && thread->txn))
		return read_line(thread, address - offset, low_bytes(size) << offset) + offset;
	return access_range(thread, address, size, HTMEMU_READ);
}

static NOINLINE uintptr_t write_slowly(struct thread *thread, uintptr_t address, size_t size)
{
	uintptr_t offset = address % LINE_SIZE;

	bounce_settle(thread);
	if (likely(offset + size <= LINE_SIZE && thread->txn))
		return write_line(thread, address - offset, low_bytes(size) << offset) + offset;
	return access_range(thread, address, size, HTMEMU_WRITE);
}

uintptr_t access_write(struct thread *thread, uintptr_t address, size_t size)
{
	uintptr_t offset = address % LINE_SIZE, line = address - offset;

	if (likely(thread->cache.filled.announcing && thread->txn && offset + size <= LINE_SIZE)) {
		uint64_t bytes = low_bytes(size) << offset;

		if (!is_cached(thread, line, HTMEMU_WRITE)) {
			if (!dead_bytes(thread, line))
				return write_first(thread, address, bytes);
		} else if (thread->cache.write_note[write_index(line)]) {
			return write_more(thread, address, bytes);
		}
	}
	return write_slowly(thread, address, size);
}

/* A store in place allows loads too. */
uintptr_t access_update(struct thread *thread, uintptr_t address, size_t size)
{
	if (is_buffered(thread, align_down(address, LINE_SIZE)) ||
	    is_buffered(thread, align_down(address + size - 1, LINE_SIZE)))
		access_read(thread, address, size);
	return access_write(thread, address, size);
}

uintptr_t access_write_masked(struct thread *thread, uintptr_t address, uint64_t mask)
{
	bounce_settle(thread);
	if (!thread->txn)
		return access_range(thread, address, 64 - __builtin_clzll(mask), HTMEMU_WRITE);
	return access_masked(thread, address, mask, HTMEMU_WRITE);
}

static size_t part_in_line(uintptr_t address, size_t size)
{
	size_t room = LINE_SIZE - address % LINE_SIZE;

	return size < room ? size : room;
}

/* NOLINTBEGIN(clang-analyzer-*Null*): an access within one line always has a place. */
static void copy_bytes(void *to, const void *from, size_t size)
{
	size_t done = 0;

	for (; done + sizeof(uint64_t) <= size; done += sizeof(uint64_t))
		__builtin_memcpy((char *)to + done, (const char *)from + done, sizeof(uint64_t));
	for (; done < size; done++)
		((char *)to)[done] = ((const char *)from)[done];
}
/* NOLINTEND(clang-analyzer-*Null*) */

static void note_access(struct thread *thread, uintptr_t address, size_t size, bool write)
{
	if (unlikely(thread->tracer.on))
		trace_note(&thread->tracer, address, note_of(thread->tracer.ip, size, write));
}

void access_copy_in(struct thread *thread, void *buffer, uintptr_t address, size_t size)
{
	for (size_t done = 0, part; done < size; done += part) {
		part = part_in_line(address + done, size - done);
		note_access(thread, address + done, part, false);
		copy_bytes((char *)buffer + done,
			   (const void *)access_read(thread, address + done, part), part);
	}
}

void access_copy_out(struct thread *thread, uintptr_t address, const void *buffer, size_t size)
{
	for (size_t done = 0, part; done < size; done += part) {
		part = part_in_line(address + done, size - done);
		note_access(thread, address + done, part, true);
		copy_bytes((void *)access_write(thread, address + done, part),
			   (const char *)buffer + done, part);
	}
}

void access_raise_floor(struct thread *thread, uintptr_t sp)
{
	uintptr_t floor = thread->floor;

	/* Only a program that switches stacks gets this far above its own frames. */
	if (in_range(thread->own_stack, floor) != in_range(thread->own_stack, sp)) {
		txn_become_irrevocable(thread, HTMEMU_IRREVOCABLE_INSTRUCTION, thread->tracer.ip);
		return;
	}
	/* No other thread uses a frame that has returned, so this asks nobody. */
	for (size_t part; floor < sp; floor += part) {
		uintptr_t line = align_down(floor, LINE_SIZE);
		void *note = NULL;

		part = part_in_line(floor, sp - floor);
		thread->policy->version(thread, line, line, low_bytes(part) << (floor - line),
					&note);
	}
	thread->floor = sp;
}

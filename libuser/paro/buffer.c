// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Loads and stores through the version cache.
 *
 * The line cache can give a load only one place for a whole line. So a line that is partly written
 * has its other bytes copied from memory, and the commit checks that they are still the same: code
 * outside transactions may own them. If that check has failed once, or the library is about to
 * write to the heap itself, the transaction turns precise. It then uses no copies, and every load
 * from such a line comes here.
 *
 * Such code may also fill in its bytes and then publish them by a transaction. So once a new line may
 * have come from one, each copy is checked before its next use, or it could be looped on for ever.
 *
 * A line that has been copied and is stored to again is opened to stores of whole words. Those are
 * found by comparing it with the copy.
 */
#include "machine/guard.h"
#include "paro.h"

#define ALL_BYTES (~0ULL)

void buffer_create(struct thread *thread)
{
	thread->policy_data = map_private(sizeof(struct buffer));
	vcache_init(&buffer_of(thread)->cache);
}

/* Table III. */
static void count_hit(struct thread *thread, const struct version_cache *cache, uintptr_t line)
{
	const struct line_slot *old = vcache_find(cache, line);

	if (old && old->version)
		count(&thread->cpu, old->version->tag ? COUNT_PSEUDO_HITS : COUNT_POOL_HITS);
	else
		count(&thread->cpu,
		      vcache_holds(cache, line) ? COUNT_FAST_HITS : COUNT_MEMORY_HITS);
}

/* A line that has a slot must not be read lazily, which would find it in memory. */
static void divert(struct thread *thread, uintptr_t line)
{
	thread->cache.diverted |= line_bit(line);
	cache_forget(&thread->cache, line);
}

static struct line_slot *find_old(const struct thread *thread, const struct version_cache *cache,
				  uintptr_t line)
{
	return thread->cache.diverted & line_bit(line) ? vcache_find(cache, line) : NULL;
}

/* Gives @slot what the transaction would see in @bytes, had it not written them. */
static void fill(struct thread *thread, const struct line_slot *old, struct line_slot *slot,
		 uint64_t bytes)
{
	const uint8_t *memory = (const uint8_t *)access_home(thread, old->line);

	bytes_copy(slot->data, memory, bytes & ~old->bytes);
	if (slot != old)
		bytes_copy(slot->data, old->data, bytes & old->bytes);
}

static void make_whole(struct thread *thread, struct line_slot *old, struct line_slot *version)
{
	if (!old->whole) {
		bytes_copy(old->data, (const uint8_t *)access_home(thread, old->line), ALL_BYTES);
		compiler_barrier();
		old->whole = true;
	}
	bytes_copy(version->data, old->data, ~version->bytes);
	version->whole = true;
}

static bool copy_is_current(const struct line_slot *old)
{
	return !old->whole || lines_are_equal(old->data, (const uint8_t *)guard_alias(old->line));
}

static void recall_copies(struct thread *thread, struct buffer *buffer)
{
	while (buffer->nr_lent)
		cache_drop_read(&thread->cache, read_index(buffer->lent[--buffer->nr_lent]));
}

/* A commit is counted before its lines are let go. */
static uint64_t others_commits(const struct thread *thread)
{
	uint64_t commits = 0;

	for (unsigned int i = 0; i < core_load(&nr_threads); i++) {
		if (threads[i] != thread)
			commits += core_load(&threads[i]->cpu.counters->value[COUNT_COMMITS]);
	}
	return commits;
}

void buffer_note_new_line(struct thread *thread)
{
	struct buffer *buffer = buffer_of(thread);
	uint64_t commits;

	if (!buffer->nr_lent)
		return;
	commits = others_commits(thread);
	if (commits != buffer->others_commits ||
	    core_load(&nodes[thread->tid].status) != STATUS_OPEN)
		recall_copies(thread, buffer);
	buffer->others_commits = commits;
}

static void lend_copy(struct thread *thread, struct buffer *buffer, struct line_slot *old)
{
	if (!copy_is_current(old))
		buffer_validate(thread);
	if (!old->version->whole)
		make_whole(thread, old, old->version);
	if (buffer->nr_lent == MAX_LENT)
		recall_copies(thread, buffer);
	buffer->lent[buffer->nr_lent++] = old->line;
}

static uintptr_t read_slot(struct thread *thread, struct buffer *buffer, struct line_slot *old,
			   uint64_t bytes)
{
	struct line_slot *slot = old->version ? old->version : old;
	uint64_t missing = old->version ? ~old->version->bytes : ALL_BYTES;

	if (!old->version && !old->bytes)
		return 0;
	if (missing && (buffer->precise || old->bytes)) {
		fill(thread, old, slot, bytes & missing);
		return (uintptr_t)slot->data;
	}
	if (missing)
		lend_copy(thread, buffer, old);
	if (likely(!options.hit_rates))
		cache_fill_read(&thread->cache, old->line,
				(uintptr_t)slot->data | (guarding() ? 0 : WHERE_MOVED));
	return (uintptr_t)slot->data;
}

/* Returns the line's TO slot, which it may have just been given. */
static struct line_slot *acquire_to_read(struct thread *thread, struct version_cache *cache,
					 uintptr_t line, struct line_slot *old)
{
	if (!request_lazily(thread, line) && (old || !vcache_mark_read(cache, line)))
		old = request_buffered(thread, cache, line, HTMEMU_READ) ?: old;
	if (old) {
		old->read = true;
		divert(thread, line);
	}
	return old;
}

uintptr_t buffer_read(struct thread *thread, uintptr_t line, uint64_t bytes)
{
	struct buffer *buffer = buffer_of(thread);
	struct version_cache *cache = &buffer->cache;
	struct line_slot *old = find_old(thread, cache, line);
	uintptr_t where = 0;

	if (unlikely(options.hit_rates))
		count_hit(thread, cache, line);
	if (!old || !old->read) {
		old = acquire_to_read(thread, cache, line, old);
		buffer_note_new_line(thread);
	}
	if (old)
		where = read_slot(thread, buffer, old, bytes);
	if (where)
		return where;
	where = access_home(thread, line);
	if (likely(!options.hit_rates))
		cache_fill_read(&thread->cache, line, where);
	return where;
}

/* A bad address has to fault now, and not in the midst of the write-back. */
static void try_writing(struct buffer *buffer, uintptr_t home)
{
	if (buffer->writable_page == align_down(home, PAGE_BYTES))
		return;
	__sync_fetch_and_or((uint8_t *)home, 0);
	buffer->writable_page = align_down(home, PAGE_BYTES);
}

static struct line_slot *branch(struct thread *thread, struct buffer *buffer, uintptr_t line,
				struct line_slot *old)
{
	bool read = thread->cache.read_tag[read_index(line)] == line;
	struct line_slot *slot;

	if (!old || !old->version) {
		request_buffered(thread, &buffer->cache, line, HTMEMU_WRITE);
		try_writing(buffer, access_home(thread, line));
	}
	old = old ? old : vcache_make_old(&buffer->cache, line);
	slot = vcache_branch(&buffer->cache, old, thread->txn->depth);
	if (!slot->tag || !old->tag)
		count(&thread->cpu, COUNT_OVERFLOWS);
	divert(thread, line);
	old->read |= read;
	return slot;
}

uintptr_t buffer_write(struct thread *thread, uintptr_t line, uint64_t bytes)
{
	struct buffer *buffer = buffer_of(thread);
	struct line_slot *old = find_old(thread, &buffer->cache, line);
	struct line_slot *slot = old ? old->version : NULL;

	if (unlikely(options.hit_rates))
		count_hit(thread, &buffer->cache, line);
	if (!slot || slot->depth < thread->txn->depth)
		slot = branch(thread, buffer, line, old);
	/* The instruction may read them too. */
	if (!slot->whole || buffer->precise)
		fill(thread, slot->old, slot, bytes & ~slot->bytes);
	else
		core_store(&slot->open, true);
	core_store(&slot->bytes, slot->bytes | bytes);
	if (likely(!options.hit_rates))
		cache_allow_stores(&thread->cache, line, (uintptr_t)slot->data, slot->bytes,
				   slot->open);
	return (uintptr_t)slot->data;
}

bool buffer_release(struct thread *thread, uintptr_t line)
{
	struct version_cache *cache = &buffer_of(thread)->cache;

	vcache_unmark_read(cache, line);
	return !vcache_find(cache, line);
}

static bool copies_are_current(const struct version_cache *cache)
{
	for (const struct line_slot *old = cache->olds; old; old = old->older) {
		if (!copy_is_current(old))
			return false;
	}
	return true;
}

bool buffer_has_copies(const struct thread *thread)
{
	const struct buffer *buffer = buffer_of(thread);
	const struct line_slot *old = buffer->cache.olds;

	while (old && !old->whole)
		old = old->older;
	return old;
}

void buffer_validate(struct thread *thread)
{
	const struct buffer *buffer = buffer_of(thread);
	enum mode mode = thread->mode;
	bool current_copies;

	if (buffer->precise)
		return;
	/* If it is doomed meanwhile, a block may go. A fault is then the transaction's. */
	thread->mode = thread->scope->mode;
	compiler_barrier();
	current_copies = copies_are_current(&buffer->cache);
	compiler_barrier();
	thread->mode = mode;
	if (!current_copies &&
	    txn_stop(thread, thread->txn->owner, HTMEMU_ABORT_PLAIN, HTMEMU_OUTSIDER))
		txn_abort(thread, HTMEMU_ABORT_ANCESTOR);
}

void buffer_drop_copies(struct thread *thread)
{
	struct buffer *buffer = buffer_of(thread);

	if (buffer->precise)
		return;
	buffer_validate(thread);
	buffer->precise = true;
	for (struct line_slot *slot = buffer->cache.news; slot; slot = slot->older) {
		core_store(&slot->bytes, written_bytes(slot->old, slot));
		core_store(&slot->open, false);
	}
	if (buffer->cache.olds)
		cache_flush(&thread->cache);
}

void buffer_write_back(struct thread *thread)
{
	for (const struct line_slot *old = buffer_of(thread)->cache.olds; old; old = old->older) {
		if (old->version)
			bytes_copy((uint8_t *)guard_alias(old->line), old->version->data,
				   written_bytes(old, old->version));
	}
}

void buffer_clear(struct thread *thread)
{
	struct buffer *buffer = buffer_of(thread);

	vcache_clear(&buffer->cache);
	buffer->writable_page = 0;
	buffer->nr_lent = 0;
	thread->cache.diverted = 0;
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The table of access stacks that stacks.h describes. */
#include "runtime/runtime.h"
#include "stacks.h"

#define BUCKET_BITS 18

_Static_assert(sizeof(struct entry) <= RECORD_SIZE, "it comes from the stock of records");

static struct bucket {
	uint32_t lock;
	struct entry *newest;
} buckets[1 << BUCKET_BITS];

/* Neighbouring lines have neighbouring buckets. */
static struct bucket *lock_bucket(uintptr_t line)
{
	uint64_t page = line_hash(line / PAGE_BYTES) >> (64 - BUCKET_BITS);
	struct bucket *bucket = &buckets[page ^ line % PAGE_BYTES / LINE_SIZE];

	spin_lock(&bucket->lock);
	return bucket;
}

static struct entry *first_for(struct entry *entry, uintptr_t line)
{
	while (entry && entry->record.address != line)
		entry = entry->next;
	return entry;
}

static struct entry *below(const struct entry *entry)
{
	return first_for(entry->next, entry->record.address);
}

static void unlink_locked(struct entry *entry)
{
	*entry->link = entry->next;
	if (entry->next)
		entry->next->link = entry->link;
	entry->link = NULL;
}

static void restore_locked(struct entry *entry)
{
	eager_restore(&entry->record);
	entry->record.bytes = 0;
	entry->write = false;
}

/* One step at a time, so that a visit takes constant time however deep the writer was. */
static void promote_once(struct entry *entry)
{
	const struct vertex *vertex = entry->vertex;

	if (status_of(vertex) == COMMITTED && vertex->xparent)
		entry->vertex = vertex->xparent;
}

/* The upper of the two stays, because a line cache may point to it. */
static void absorb_below(struct entry *entry)
{
	struct entry *lower = below(entry);

	if (!lower)
		return;
	promote_once(lower);
	if (lower->vertex != entry->vertex || lower->on_stack != entry->on_stack ||
	    lower->strand_depth != entry->strand_depth)
		return;
	if (lower->write) {
		bytes_copy(entry->record.old, lower->record.old, lower->record.bytes);
		entry->record.bytes |= lower->record.bytes;
		entry->write = true;
	}
	unlink_locked(lower);
}

static enum relation relation_to(const struct access *access, struct vertex *vertex)
{
	enum relation relation;

	if (vertex == access->vertex)
		return RELATION_AT_ANCESTOR;
	relation = xconflict(vertex, access->lane);
	return relation == RELATION_CONFLICT && access->unopposed ? RELATION_AT_ANCESTOR : relation;
}

/* A stint whose thread has followed another task into an irrevocable transaction. */
static bool is_left_behind(const struct vertex *vertex)
{
	return vertex->is_stint && status_of(vertex) == PENDING &&
	       core_load((const uint32_t *)&vertex->thread->mode) < MODE_RUNTIME;
}

/* True if the scan is over. By Lemma 1, nothing that matters lies below an ancestor's entry. */
static bool visit(struct access *access, struct entry *entry)
{
	promote_once(entry);
	switch (relation_to(access, entry->vertex)) {
	case RELATION_AT_ROOT:
		unlink_locked(entry);
		return false;
	case RELATION_AT_ANCESTOR:
		absorb_below(entry);
		return entry->write || !access->write;
	case RELATION_ABORTED:
		if (entry->write)
			restore_locked(entry);
		if (!access->write || access->unopposed ||
		    core_load(&entry->vertex->lane) == access->lane)
			return false;
		break;
	default:
		if ((!entry->write && !access->write) || is_left_behind(entry->vertex))
			return false;
	}
	access->holder = entry->vertex;
	access->holder_wrote = entry->write;
	return true;
}

static struct entry *push(const struct access *access, struct bucket *bucket)
{
	struct entry *entry = first_for(bucket->newest, access->line);
	struct lane *lane = access->lane;
	struct holdings *held = &lane->frame->held;

	if (entry && entry->vertex == access->vertex && entry->on_stack == access->on_stack &&
	    entry->strand_depth == access->strand_depth) {
		entry->write |= access->write;
		return entry;
	}
	entry = lane_take(lane);
	entry->record.address = access->line;
	entry->record.bytes = 0;
	entry->record.made = lane->clock;
	entry->vertex = access->vertex;
	entry->write = access->write;
	entry->on_stack = access->on_stack;
	entry->strand_depth = access->strand_depth;
	entry->next = bucket->newest;
	entry->link = &bucket->newest;
	if (entry->next)
		entry->next->link = &entry->next;
	bucket->newest = entry;
	log_push(access->on_stack ? &held->stack_entries : &held->entries, entry);
	lane->made++;
	return entry;
}

bool stack_access(struct access *access)
{
	struct bucket *bucket = lock_bucket(access->line);

	access->holder = NULL;
	/* An entry that has been unlinked still leads on. */
	for (struct entry *entry = first_for(bucket->newest, access->line);
	     entry && !visit(access, entry);)
		entry = below(entry);
	if (!access->holder)
		access->entry = push(access, bucket);
	spin_unlock(&bucket->lock);
	return !access->holder;
}

/* All above a writer are its descendants, and their bytes go back first. */
static void restore_down_to(const struct entry *last)
{
	uintptr_t line = last->record.address;
	struct bucket *bucket = lock_bucket(line);

	for (struct entry *entry = first_for(bucket->newest, line); last->link && last->write;
	     entry = below(entry)) {
		if (entry->write)
			restore_locked(entry);
	}
	spin_unlock(&bucket->lock);
}

void stack_restore(const struct log *entries)
{
	for (const struct record *record = entries->newest; record; record = record->next)
		restore_down_to((const struct entry *)record);
}

void stack_unlink(struct entry *entry)
{
	struct bucket *bucket = lock_bucket(entry->record.address);

	if (entry->link)
		unlink_locked(entry);
	spin_unlock(&bucket->lock);
}

void stack_sweep(struct lane *lane)
{
	/* An abort holds the lock from before it leaves the tree until its entries are listed. */
	if (!core_load(&lane->dirty_lock) && !core_load(&lane->dirty.newest))
		return;
	spin_lock(&lane->dirty_lock);
	stack_restore(&lane->dirty);
	for (struct record *record = lane->dirty.newest; record; record = record->next)
		stack_unlink((struct entry *)record);
	log_splice(&lane->swept, &lane->dirty);
	spin_unlock(&lane->dirty_lock);
}

bool stack_promote(struct entry *entry, struct vertex *owner)
{
	struct bucket *bucket = lock_bucket(entry->record.address);
	bool needed = entry->link && owner;

	if (needed) {
		entry->vertex = owner;
		absorb_below(entry);
	} else if (entry->link) {
		unlink_locked(entry);
	}
	spin_unlock(&bucket->lock);
	return needed;
}

void stacks_forget(void)
{
	for (struct bucket *bucket = buckets; bucket < buckets + ARRAY_SIZE(buckets); bucket++) {
		for (struct entry *entry = bucket->newest; entry; entry = entry->next)
			entry->link = NULL;
		if (bucket->newest || bucket->lock)
			*bucket = (struct bucket){ 0 };
	}
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Finding the clone with barriers of a function that is called through a pointer. Each object
 * registers its table as it is loaded, which may be before the library has started.
 *
 * All the tables are merged into one sorted index. There are two of those: a change is written to
 * the one that is not in use, and then counted. A reader takes no lock, and starts again if the count
 * has moved. An index that has been outgrown is never unmapped, as a reader may still be in it.
 */
#include <stdlib.h>

#include "itm.h"
#include "runtime/gates.h"

struct entry {
	struct itm_clone_pair pair;
	const struct itm_clone_pair *table;
};

struct index {
	size_t count;
	size_t capacity;
	struct entry entries[];
};

static struct index empty;
static struct index *indices[2] = { &empty, &empty };
static uint64_t changes;
static uint32_t lock;

static int by_function(const void *first, const void *second)
{
	uintptr_t a = (uintptr_t)((const struct entry *)first)->pair.function;
	uintptr_t b = (uintptr_t)((const struct entry *)second)->pair.function;

	return (a > b) - (a < b);
}

static struct index *spare_index(size_t capacity)
{
	struct index **spare = &indices[(changes + 1) % 2], *larger;

	if ((*spare)->capacity < capacity) {
		larger = map_private(sizeof(*larger) + 2 * capacity * sizeof(struct entry));
		larger->capacity = 2 * capacity;
		core_store(spare, larger);
	}
	return *spare;
}

/* From now on, @table has @count pairs. */
static void update(const struct itm_clone_pair *table, size_t count)
{
	const struct index *old;
	struct index *new;
	size_t total = 0;

	spin_lock(&lock);
	old = indices[changes % 2];
	new = spare_index(old->count + count);
	for (size_t i = 0; i < old->count; i++) {
		if (old->entries[i].table != table)
			new->entries[total++] = old->entries[i];
	}
	for (size_t i = 0; i < count; i++)
		new->entries[total++] = (struct entry){ table[i], table };
	if (count)
		qsort(new->entries, total, sizeof(struct entry), by_function);
	core_store(&new->count, total);
	core_store(&changes, changes + 1);
	spin_unlock(&lock);
}

void _ITM_registerTMCloneTable(const struct itm_clone_pair *table, size_t count)
{
	update(table, count);
}

void _ITM_deregisterTMCloneTable(const struct itm_clone_pair *table)
{
	update(table, 0);
}

static void *search(const struct index *index, const void *function)
{
	for (size_t low = 0, high = core_load(&index->count); low < high;) {
		size_t middle = (low + high) / 2;
		const struct itm_clone_pair *pair = &index->entries[middle].pair;

		if (pair->function == function)
			return pair->clone;
		if ((uintptr_t)pair->function < (uintptr_t)function)
			low = middle + 1;
		else
			high = middle;
	}
	return NULL;
}

static void *clone_of(const void *function)
{
	for (;;) {
		uint64_t seen = core_load(&changes);
		void *clone = search(core_load(&indices[seen % 2]), function);

		compiler_barrier();
		if (likely(core_load(&changes) == seen))
			return clone;
	}
}

void *gate__ITM_getTMCloneSafe(void *function)
{
	void *clone = clone_of(function);

	if (likely(clone))
		return clone;
	txn_confirm(enter_from("_ITM_getTMCloneSafe"));
	die("the function at %p is called through a transaction_safe pointer, but has no clone; declare it transaction_safe, and compile it with -fgnu-tm",
	    function);
}

void *gate__ITM_getTMCloneOrIrrevocable(void *function)
{
	void *clone = clone_of(function);

	if (likely(clone))
		return clone;
	itm_become_irrevocable("_ITM_getTMCloneOrIrrevocable", gate_caller());
	return function;
}

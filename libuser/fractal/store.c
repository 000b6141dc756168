// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A priority queue that takes constant time for calls that arrive in order, as most do. */
#include "call.h"

#define CHUNK_CALLS 63
#define MIN_HEAP 16

struct chunk {
	struct chunk *next;
	struct call calls[CHUNK_CALLS];
};

static bool append(struct store *store, const struct call *call)
{
	if (!store->newest || store->tail == CHUNK_CALLS) {
		struct chunk *chunk = __libc_malloc(sizeof(*chunk));

		if (!chunk)
			return false;
		*(store->newest ? &store->newest->next : &store->oldest) = chunk;
		store->newest = chunk;
		store->tail = 0;
	}
	store->newest->calls[store->tail++] = *call;
	return true;
}

static void drop_oldest(struct store *store)
{
	struct chunk *chunk = store->oldest;

	if (++store->head < (chunk == store->newest ? store->tail : CHUNK_CALLS))
		return;
	if (chunk == store->newest)
		store->oldest = store->newest = NULL;
	else
		store->oldest = chunk->next;
	store->head = 0;
	__libc_free(chunk);
}

static bool resize_heap(struct store *store, size_t capacity)
{
	struct call *heap = __libc_realloc(store->heap, capacity * sizeof(*heap));

	if (!heap)
		return false;
	store->heap = heap;
	store->heap_capacity = capacity;
	return true;
}

static bool heap_push(struct store *store, const struct call *call)
{
	size_t at = store->heap_count;

	if (at == store->heap_capacity && !resize_heap(store, at ? 2 * at : MIN_HEAP))
		return false;
	for (; at && call->timestamp < store->heap[(at - 1) / 2].timestamp; at = (at - 1) / 2)
		store->heap[at] = store->heap[(at - 1) / 2];
	store->heap[at] = *call;
	store->heap_count++;
	return true;
}

static void heap_pop(struct store *store)
{
	struct call *heap = store->heap;
	size_t count = --store->heap_count, at = 0;

	for (size_t child; (child = 2 * at + 1) < count; at = child) {
		child += child + 1 < count && heap[child + 1].timestamp < heap[child].timestamp;
		if (heap[count].timestamp < heap[child].timestamp)
			break;
		heap[at] = heap[child];
	}
	heap[at] = heap[count];
	if (store->heap_capacity > MIN_HEAP && count < store->heap_capacity / 4)
		resize_heap(store, store->heap_capacity / 2);
}

bool store_push(struct store *store, const struct call *call, bool ordered)
{
	if (ordered && store->newest &&
	    call->timestamp < store->newest->calls[store->tail - 1].timestamp)
		return heap_push(store, call);
	return append(store, call);
}

const struct call *store_first(const struct store *store)
{
	const struct call *oldest = store->oldest ? &store->oldest->calls[store->head] : NULL;

	if (store->heap_count && (!oldest || store->heap->timestamp < oldest->timestamp))
		return store->heap;
	return oldest;
}

void store_pop(struct store *store)
{
	if (store->heap && store_first(store) == store->heap)
		heap_pop(store);
	else
		drop_oldest(store);
}

void store_free(struct store *store)
{
	__libc_free(store->heap);
	*store = (struct store){ 0 };
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A singly linked list, in the order of its keys. */
#include <stdlib.h>

#include "sets.h"

TX_SAFE bool list_contains(const struct list *list, long key)
{
	for (struct entry *entry = LOAD(list->first); entry; entry = LOAD(entry->next)) {
		long here = LOAD(entry->key);

		if (here >= key)
			return here == key;
	}
	return false;
}

TX_SAFE void list_insert(struct list *list, long key)
{
	struct entry **link = &list->first;
	struct entry *next, *entry;

	while ((next = LOAD(*link))) {
		long here = LOAD(next->key);

		if (here == key) {
			STORE(next->count, LOAD(next->count) + 1);
			return;
		}
		if (here > key)
			break;
		link = &next->next;
	}
	entry = MALLOC(sizeof(*entry));
	STORE(entry->key, key);
	STORE(entry->count, 1);
	STORE(entry->next, next);
	STORE(*link, entry);
}

bool list_drain(struct list *list, long counts[KEYS])
{
	struct entry *entry;
	long previous = -1;

	while ((entry = list->first)) {
		if (entry->key <= previous || entry->key >= KEYS)
			return false;
		previous = entry->key;
		counts[entry->key] = entry->count;
		list->first = entry->next;
		FREE(entry);
	}
	return true;
}

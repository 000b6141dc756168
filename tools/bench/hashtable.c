// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A chained hash table of fixed size. */
#include <stdlib.h>

#include "sets.h"

static inline unsigned int bucket_of(long key)
{
	return key * 0x9e3779b97f4a7c15ULL >> (64 - BUCKET_BITS);
}

static inline struct entry *find(struct entry *entry, long key)
{
	while (entry && LOAD(entry->key) != key)
		entry = LOAD(entry->next);
	return entry;
}

TX_SAFE bool hashtable_contains(const struct hashtable *table, long key)
{
	return find(LOAD(table->buckets[bucket_of(key)]), key);
}

TX_SAFE void hashtable_insert(struct hashtable *table, long key)
{
	struct entry **bucket = &table->buckets[bucket_of(key)];
	struct entry *first = LOAD(*bucket);
	struct entry *entry = find(first, key);

	if (entry) {
		STORE(entry->count, LOAD(entry->count) + 1);
		return;
	}
	entry = MALLOC(sizeof(*entry));
	STORE(entry->key, key);
	STORE(entry->count, 1);
	STORE(entry->next, first);
	STORE(*bucket, entry);
}

bool hashtable_drain(struct hashtable *table, long counts[KEYS])
{
	for (unsigned int i = 0; i < BUCKETS; i++) {
		struct entry *entry;

		while ((entry = table->buckets[i])) {
			long key = entry->key;

			if (key < 0 || key >= KEYS || bucket_of(key) != i || counts[key])
				return false;
			counts[key] = entry->count;
			table->buckets[i] = entry->next;
			FREE(entry);
		}
	}
	return true;
}

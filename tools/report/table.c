// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include <err.h>
#include <stdlib.h>
#include <string.h>

#include "../htmemu/command.h"
#include "table.h"

#define FIRST_SIZE 16
#define SLOTS_PER_LINE 8
#define GOLDEN_RATIO 0x9e3779b97f4a7c15ULL

void *must(void *pointer)
{
	if (!pointer)
		errx(EXIT_TROUBLE, "out of memory");
	return pointer;
}

void *array_add(struct array *array)
{
	if (array->count == array->capacity) {
		array->capacity = array->capacity ? 2 * array->capacity : FIRST_SIZE;
		array->items = must(reallocarray(array->items, array->capacity, array->item_size));
	}
	return memset(array_at(array, array->count++), 0, array->item_size);
}

void array_sort(struct array *array, int (*compare)(const void *, const void *))
{
	if (array->count)
		qsort(array->items, array->count, array->item_size, compare);
}

void array_free(struct array *array)
{
	free(array->items);
	*array = (struct array){ .item_size = array->item_size };
}

/* Keys that count up, as txns do, stay side by side for a cache line's worth of slots. */
static uint32_t hash_of(const struct table *table, const void *key)
{
	uint32_t word, low;
	uint64_t hash;

	memcpy(&word, key, sizeof(word));
	low = word % SLOTS_PER_LINE;
	hash = (word - low) * GOLDEN_RATIO;
	for (size_t offset = sizeof(word); offset < table->key_size; offset += sizeof(word)) {
		memcpy(&word, (const char *)key + offset, sizeof(word));
		hash = ((hash << 23 | hash >> 41) ^ word) * GOLDEN_RATIO;
	}
	return (hash >> 32) ^ low;
}

/* The slot that has @key, or the empty one where it belongs. */
static struct slot *probe(const struct table *table, const void *key, uint32_t hash)
{
	for (size_t i = hash;; i++) {
		struct slot *slot = &table->slots[i & (table->nr_slots - 1)];

		if (!slot->item ||
		    (slot->hash == hash &&
		     !memcmp(array_at(&table->array, slot->item - 1), key, table->key_size)))
			return slot;
	}
}

void table_reindex(struct table *table)
{
	table->nr_slots = MAX(table->nr_slots, FIRST_SIZE);
	while (table->array.count >= table->nr_slots / 2)
		table->nr_slots *= 2;
	free(table->slots);
	table->slots = must(calloc(table->nr_slots, sizeof(*table->slots)));
	for (size_t index = 0; index < table->array.count; index++) {
		const void *item = array_at(&table->array, index);
		uint32_t hash = hash_of(table, item);

		*probe(table, item, hash) = (struct slot){ index + 1, hash };
	}
}

void *table_find(const struct table *table, const void *key)
{
	uint32_t item = table->nr_slots ? probe(table, key, hash_of(table, key))->item : 0;

	return item ? array_at(&table->array, item - 1) : NULL;
}

void *table_get(struct table *table, const void *key)
{
	uint32_t hash = hash_of(table, key);
	struct slot *slot;

	if (table->array.count >= table->nr_slots / 2)
		table_reindex(table);
	slot = probe(table, key, hash);
	if (!slot->item) {
		memcpy(array_add(&table->array), key, table->key_size);
		*slot = (struct slot){ table->array.count, hash };
	}
	return array_at(&table->array, slot->item - 1);
}

/* A probe stops at an empty slot, so those that had to step over this one move back. */
static void vacate(struct table *table, size_t hole)
{
	size_t mask = table->nr_slots - 1;

	for (size_t i = (hole + 1) & mask; table->slots[i].item; i = (i + 1) & mask) {
		if (((i - table->slots[i].hash) & mask) >= ((i - hole) & mask)) {
			table->slots[hole] = table->slots[i];
			hole = i;
		}
	}
	table->slots[hole].item = 0;
}

void table_remove(struct table *table, void *item)
{
	void *last = array_at(&table->array, table->array.count - 1);
	struct slot *slot = probe(table, item, hash_of(table, item));
	uint32_t number = slot->item;

	vacate(table, slot - table->slots);
	if (item != last) {
		probe(table, last, hash_of(table, last))->item = number;
		memcpy(item, last, table->array.item_size);
	}
	table->array.count--;
}

void table_free(struct table *table)
{
	array_free(&table->array);
	free(table->slots);
	table->slots = NULL;
	table->nr_slots = 0;
}

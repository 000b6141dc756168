/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Growing arrays and hash tables. They hold millions of items, so items lie side by side with no
 * pointer or allocation of their own. Adding or removing an item may move the others.
 */
#ifndef HTMEMU_REPORT_TABLE_H
#define HTMEMU_REPORT_TABLE_H

#include <stddef.h>
#include <stdint.h>
#include <sys/param.h>

struct array {
	void *items;
	size_t item_size, count, capacity;
};

struct slot {
	uint32_t item; /* its index plus 1, or 0 */
	uint32_t hash;
};

/* Each item starts with its key, which is made of 32-bit words and has no hidden padding. */
struct table {
	struct array array;
	size_t key_size;
	struct slot *slots;
	size_t nr_slots;
};

#define ARRAY_OF(type) ((struct array){ .item_size = sizeof(type) })
/* The key ends with @last. */
#define TABLE_OF(type, last)                                     \
	((struct table){ .array = { .item_size = sizeof(type) }, \
			 .key_size = offsetof(type, last) + sizeof(((type *)0)->last) })

#define COMPARE(a, b) (((a) > (b)) - ((a) < (b)))

/* Exits if an allocation has failed. */
__attribute__((returns_nonnull)) void *must(void *pointer);

static inline void *array_at(const struct array *array, size_t index)
{
	return (char *)array->items + index * array->item_size;
}

/* Returns a new item, full of zeros. */
void *array_add(struct array *array);
void array_sort(struct array *array, int (*compare)(const void *, const void *));
void array_free(struct array *array);

/* NULL if there is no such item. */
void *table_find(const struct table *table, const void *key);
/* Adds the item if it is missing, with zeros after its key. */
void *table_get(struct table *table, const void *key);
void table_remove(struct table *table, void *item);
/* Makes the items findable again after the caller has rearranged or shortened the array. */
void table_reindex(struct table *table);
void table_free(struct table *table);

#endif

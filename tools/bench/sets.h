/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The data structures: multisets of keys, in which a repeated insert raises the key's count. */
#ifndef BENCH_SETS_H
#define BENCH_SETS_H

#include <stdbool.h>

/* It defines ATOMICALLY(), and those of the macros below that it needs. */
#include VARIANT

#ifndef LOAD
#define LOAD(place) (place)
#define STORE(place, value) ((place) = (value))
#endif

#ifndef MALLOC
#define MALLOC(size) malloc(size)
#define FREE(block) free(block)
#endif

#ifndef TX_SAFE
#define TX_SAFE /* may be called in a transaction */
#define TX_PURE /* and touches no shared memory */
#endif

#define KEYS 16384
#define BUCKET_BITS 12
#define BUCKETS (1 << BUCKET_BITS)

/* The nodes are here for their sizes, which bystanders.c needs. */
struct entry {
	long key;
	long count;
	struct entry *next;
};

struct node {
	long key;
	struct node *child[2];
	struct node *parent;
	int count;
	int red;
};

struct list {
	struct entry *first;
} __attribute__((aligned(64)));

struct hashtable {
	struct entry *buckets[BUCKETS];
} __attribute__((aligned(64)));

struct rbtree {
	struct node *root;
} __attribute__((aligned(64)));

TX_SAFE bool hashtable_contains(const struct hashtable *table, long key);
TX_SAFE void hashtable_insert(struct hashtable *table, long key);
TX_SAFE bool rbtree_contains(const struct rbtree *tree, long key);
TX_SAFE void rbtree_insert(struct rbtree *tree, long key);
TX_SAFE bool list_contains(const struct list *list, long key);
TX_SAFE void list_insert(struct list *list, long key);

/* Empty the set into @counts, which start at 0. False if an invariant did not hold. */
bool hashtable_drain(struct hashtable *table, long counts[KEYS]);
bool rbtree_drain(struct rbtree *tree, long counts[KEYS]);
bool list_drain(struct list *list, long counts[KEYS]);

#endif

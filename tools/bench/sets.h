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

/* Empty the set into @counts, which start at 0. False if an invariant did not hold. */
bool hashtable_drain(struct hashtable *table, long counts[KEYS]);
bool rbtree_drain(struct rbtree *tree, long counts[KEYS]);

#endif

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A red-black tree with parent links. A side is 0 for the left and 1 for the right. */
#include <stdlib.h>

#include "sets.h"

TX_SAFE bool rbtree_contains(const struct rbtree *tree, long key)
{
	struct node *node = LOAD(tree->root);

	while (node) {
		long here = LOAD(node->key);

		if (key == here)
			return true;
		node = LOAD(node->child[key > here]);
	}
	return false;
}

static inline int side_of(const struct node *node, const struct node *parent)
{
	return LOAD(parent->child[1]) == node;
}

/* Puts @node's child on @side in its place. */
static void rotate(struct rbtree *tree, struct node *node, int side)
{
	struct node *parent = LOAD(node->parent);
	struct node *riser = LOAD(node->child[side]);
	struct node *inner = LOAD(riser->child[!side]);

	STORE(node->child[side], inner);
	if (inner)
		STORE(inner->parent, node);
	if (parent)
		STORE(parent->child[side_of(node, parent)], riser);
	else
		STORE(tree->root, riser);
	STORE(riser->parent, parent);
	STORE(riser->child[!side], node);
	STORE(node->parent, riser);
}

/* @node is red. The root is written only when it must be, because every transaction reads it. */
static void rebalance(struct rbtree *tree, struct node *node)
{
	struct node *parent;

	while ((parent = LOAD(node->parent)) && LOAD(parent->red)) {
		struct node *grandparent = LOAD(parent->parent);
		int side = side_of(parent, grandparent);
		struct node *uncle = LOAD(grandparent->child[!side]);

		STORE(grandparent->red, true);
		if (uncle && LOAD(uncle->red)) {
			STORE(uncle->red, false);
			STORE(parent->red, false);
			node = grandparent;
			continue;
		}
		if (side_of(node, parent) != side) {
			rotate(tree, parent, !side);
			parent = node;
		}
		STORE(parent->red, false);
		rotate(tree, grandparent, side);
		return;
	}
	if (!parent)
		STORE(node->red, false);
}

TX_SAFE void rbtree_insert(struct rbtree *tree, long key)
{
	struct node **link = &tree->root;
	struct node *parent = NULL, *node;

	while ((node = LOAD(*link))) {
		long here = LOAD(node->key);

		if (key == here) {
			STORE(node->count, LOAD(node->count) + 1);
			return;
		}
		parent = node;
		link = &node->child[key > here];
	}
	node = MALLOC(sizeof(*node));
	STORE(node->key, key);
	STORE(node->child[0], NULL);
	STORE(node->child[1], NULL);
	STORE(node->parent, parent);
	STORE(node->count, 1);
	STORE(node->red, true);
	STORE(*link, node);
	rebalance(tree, node);
}

/* The keys must be in [low, high). Returns the black height, or -1 if the subtree is broken. */
static int drain(struct node *node, const struct node *parent, long low, long high,
		 long counts[KEYS])
{
	int left, right;

	if (!node)
		return 0;
	if (node->parent != parent || node->key < low || node->key >= high)
		return -1;
	if (node->red && (!parent || parent->red))
		return -1;
	left = drain(node->child[0], node, low, node->key, counts);
	right = drain(node->child[1], node, node->key + 1, high, counts);
	if (left < 0 || left != right)
		return -1;
	counts[node->key] = node->count;
	left += !node->red;
	FREE(node);
	return left;
}

bool rbtree_drain(struct rbtree *tree, long counts[KEYS])
{
	struct node *root = tree->root;

	tree->root = NULL;
	return drain(root, NULL, 0, KEYS, counts) >= 0;
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Explicit barriers: the code runs untranslated, and marks each shared access itself. */
#include <stdio.h>

#include <htmemu/htm.h>

#define KEYS 500

struct node {
	long key;
	struct node *next;
};

static struct node nodes[KEYS], *sorted;

static void insert(long i, void *arg __attribute__((unused)))
{
	struct node *node = &nodes[i];
	struct node **link, *next;

	/* The key is set before the node is shared and never changes, so it needs no barrier. */
	node->key = i * 7919 % KEYS;

	htm_begin_barriers();
	link = &sorted;
	while ((next = htm_load(link)) && next->key < node->key)
		link = &next->next;
	htm_store(&node->next, next);
	htm_store(link, node);
	htm_commit();
}

int main(void)
{
	long found = 0;

	htm_parallel_for(0, KEYS, insert, NULL);

	for (struct node *node = sorted; node && node->key == found; node = node->next)
		found++;
	printf("%ld of %d keys are in order (%s)\n", found, KEYS,
	       found == KEYS ? "correct" : "WRONG");
	return found != KEYS;
}

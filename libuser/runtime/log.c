// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The stock of records. Workers fill the logs that another thread commits, so a thread with too
 * many spare records hands them back.
 */
#include "log.h"

#define BATCH 128
#define MAX_SPARE (64 * BATCH)
#define SLAB_SIZE (256UL * BATCH * RECORD_SIZE)

static uint32_t lock;
static struct log stock;
static char *fresh, *fresh_end;

static struct record *take_one(void)
{
	struct record *record = stock.newest;

	if (record) {
		stock.newest = record->next;
		stock.length--;
		return record;
	}
	if (fresh == fresh_end) {
		fresh = map_private(SLAB_SIZE);
		fresh_end = fresh + SLAB_SIZE;
	}
	fresh += RECORD_SIZE;
	return (struct record *)(fresh - RECORD_SIZE);
}

NOINLINE void log_restock(struct log *spare)
{
	spin_lock(&lock);
	spare->newest = take_one();
	spare->oldest = spare->newest;
	for (spare->length = 1; spare->length < BATCH; spare->length++) {
		spare->oldest->next = take_one();
		spare->oldest = spare->oldest->next;
	}
	spare->oldest->next = NULL;
	spin_unlock(&lock);
}

static NOINLINE void hand_back(struct log *spare)
{
	spin_lock(&lock);
	log_splice(&stock, spare);
	spin_unlock(&lock);
}

void log_recycle(struct log *spare, struct log *log)
{
	log_splice(spare, log);
	if (unlikely(spare->length > MAX_SPARE))
		hand_back(spare);
}

/* In the child of a fork(), where a thread that is gone may have been changing it. */
void log_forget_stock(void)
{
	lock = 0;
	stock = (struct log){ 0 };
	fresh = fresh_end = NULL;
}

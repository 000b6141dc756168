// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The stock of records. Workers fill the logs that another thread commits, so a thread with too
 * many spare records hands them back.
 */
#include "log.h"

#define BATCH 128
#define MAX_SPARE (64 * BATCH)
#define SLAB_SIZE (256UL * BATCH * RECORD_SIZE)

/* A log that was handed back, described in its own newest record. */
struct bundle {
	struct record *second;
	struct bundle *older;
	struct log log;
};

static uint32_t lock;
static struct bundle *stock;
static char *fresh, *fresh_end;

static void take_fresh(struct log *spare)
{
	if (fresh == fresh_end) {
		fresh = map_private(SLAB_SIZE);
		fresh_end = fresh + SLAB_SIZE;
	}
	for (unsigned int i = 0; i < BATCH; i++, fresh += RECORD_SIZE)
		log_append(spare, (struct record *)fresh);
}

NOINLINE void log_restock(struct log *spare)
{
	spin_lock(&lock);
	if (stock) {
		*spare = stock->log;
		stock = stock->older;
	} else {
		take_fresh(spare);
	}
	spin_unlock(&lock);
}

/* The two are not joined: a bundle could then grow for ever, and starve all threads but one. */
static NOINLINE void hand_back_longer(struct log *spare, struct log *log)
{
	struct log *longer = log->length > spare->length ? log : spare;
	struct bundle *bundle = (struct bundle *)longer->newest;

	bundle->log = *longer;
	*longer = (struct log){ 0 };
	spin_lock(&lock);
	bundle->older = stock;
	stock = bundle;
	spin_unlock(&lock);
}

void log_recycle(struct log *spare, struct log *log)
{
	if (unlikely(spare->length + log->length > MAX_SPARE) && log->newest)
		hand_back_longer(spare, log);
	log_splice(spare, log);
}

/* In the child of a fork(), where a thread that is gone may have been changing it. */
void log_forget_stock(void)
{
	lock = 0;
	stock = NULL;
	fresh = fresh_end = NULL;
}

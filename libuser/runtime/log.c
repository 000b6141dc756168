// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The stock of records. Workers fill the logs that another thread commits, so a thread with too
 * many spare records hands them back.
 */
#include "log.h"

#define BATCH 128
#define MAX_SPARE (64 * BATCH)
#define SLAB_SIZE (256UL * BATCH * RECORD_SIZE)

/*
 * A log that was handed back, described in its own newest record. One that was in use all at once is
 * taken whole, which saves a walk. A *pile* of spares is taken in batches: it could otherwise grow
 * each time round, while the threads that did not get it made fresh records.
 */
struct bundle {
	struct record *second;
	struct bundle *older;
	struct log log;
	bool is_pile;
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

static void put_bundle(struct log log, bool is_pile)
{
	struct bundle *bundle = (struct bundle *)log.newest;

	bundle->log = log;
	bundle->is_pile = is_pile;
	bundle->older = stock;
	stock = bundle;
}

static void take_bundle(struct log *spare)
{
	struct log rest = stock->log;
	bool is_pile = stock->is_pile;

	*spare = rest;
	stock = stock->older;
	if (!is_pile || rest.length <= MAX_SPARE)
		return;
	for (spare->length = 0; spare->length < BATCH; spare->length++, rest.length--) {
		spare->oldest = rest.newest;
		rest.newest = rest.newest->next;
	}
	spare->oldest->next = NULL;
	put_bundle(rest, true);
}

NOINLINE void log_restock(struct log *spare)
{
	spin_lock(&lock);
	if (stock)
		take_bundle(spare);
	else
		take_fresh(spare);
	spin_unlock(&lock);
}

/* The two are not joined: a bundle could then grow for ever, and starve all threads but one. */
static NOINLINE void hand_back_longer(struct log *spare, struct log *log)
{
	struct log *longer = log->length > spare->length ? log : spare;

	spin_lock(&lock);
	put_bundle(*longer, longer == spare);
	spin_unlock(&lock);
	*longer = (struct log){ 0 };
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

// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include <stdlib.h>

#include "profile.h"

#define MAX_PAIRS (1 << 19)
#define NR_SAMPLES 1024

void profile_init(struct profile *profile)
{
	*profile = (struct profile){ .sites = TABLE_OF(struct site, process),
				     .pairs = TABLE_OF(struct pair, clash),
				     .stops = TABLE_OF(struct stop, cause) };
}

struct site *profile_site(struct profile *profile, uint32_t process, uint64_t ip)
{
	struct {
		uint64_t ip;
		uint32_t process;
	} key = { ip, process };

	return table_get(&profile->sites, &key);
}

void cost_add(struct cost *sum, const struct cost *part)
{
	sum->wasted += part->wasted;
	sum->aborts += part->aborts;
	sum->conflicts += part->conflicts;
	sum->nacks += part->nacks;
}

int cost_compare(const struct cost *a, const struct cost *b)
{
	return COMPARE(b->wasted, a->wasted) ?:
		       COMPARE(b->conflicts + b->nacks, a->conflicts + a->nacks);
}

static int by_cost(const void *left, const void *right)
{
	return cost_compare(left, right);
}

/* Drops the cheaper half. A hot line outlives this even if it first shows late in the run. */
static void prune(struct table *table)
{
	struct pair *pairs = table->array.items;
	struct cost samples[NR_SAMPLES];
	size_t kept = 0;

	for (size_t i = 0; i < NR_SAMPLES; i++)
		samples[i] = pairs[i * (MAX_PAIRS / NR_SAMPLES)].cost;
	qsort(samples, NR_SAMPLES, sizeof(*samples), by_cost);
	for (size_t i = 0; i < MAX_PAIRS; i++) {
		if (cost_compare(&pairs[i].cost, &samples[NR_SAMPLES / 2]) < 0)
			pairs[kept++] = pairs[i];
	}
	table->array.count = kept;
	table_reindex(table);
}

struct pair *profile_charge(struct profile *profile, const struct clash *clash, struct cost cost)
{
	struct pair *pair;

	if (profile->pairs.array.count == MAX_PAIRS) {
		prune(&profile->pairs);
		profile->pruned = true;
	}
	pair = table_get(&profile->pairs, clash);
	cost_add(&pair->cost, &cost);
	cost_add(&profile->by_sharing[clash->sharing], &cost);
	return pair;
}

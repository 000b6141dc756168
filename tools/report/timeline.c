// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include "timeline.h"

const char *const outcome_names[NR_OUTCOMES] = {
	[OUTCOME_UNFINISHED] = "unfinished",
	[OUTCOME_COMMIT] = "commit",
	[OUTCOME_ABORT] = "abort",
};

void timeline_init(struct timeline *timeline, size_t limit)
{
	*timeline = (struct timeline){ .limit = limit,
				       .best.spans = ARRAY_OF(struct span),
				       .current.spans = ARRAY_OF(struct span) };
}

static void widen_bins(struct timeline *timeline)
{
	struct bin *bins = timeline->bins;

	for (size_t i = 0; i < NR_BINS / 2; i++)
		bins[i] = (struct bin){ bins[2 * i].commits + bins[2 * i + 1].commits,
					bins[2 * i].aborts + bins[2 * i + 1].aborts };
	for (size_t i = NR_BINS / 2; i < NR_BINS; i++)
		bins[i] = (struct bin){ 0 };
	timeline->bin_shift++;
}

static void count_in_bin(struct timeline *timeline, const struct span *span)
{
	struct bin *bin;

	while (span->end >> timeline->bin_shift >= NR_BINS)
		widen_bins(timeline);
	bin = &timeline->bins[span->end >> timeline->bin_shift];
	bin->commits += span->outcome == OUTCOME_COMMIT;
	bin->aborts += span->outcome == OUTCOME_ABORT;
}

static void close_stretch(struct timeline *timeline)
{
	struct stretch loser = timeline->current;

	if (!timeline->best.spans.count || loser.wasted > timeline->best.wasted) {
		loser = timeline->best;
		timeline->best = timeline->current;
	}
	loser.spans.count = 0;
	timeline->current = (struct stretch){ .spans = loser.spans };
}

void timeline_add(struct timeline *timeline, const struct span *span, uint64_t wasted)
{
	struct stretch *best = &timeline->best, *current = &timeline->current;

	if (!timeline->limit)
		return;
	timeline->attempts++;
	count_in_bin(timeline, span);
	/* Without those that were still open, a stretch would lack its parents and culprits. */
	if (span->begin < best->to && best->spans.count < 2 * timeline->limit)
		*(struct span *)array_add(&best->spans) = *span;

	if (!current->spans.count)
		current->from = span->end;
	current->to = span->end;
	current->wasted += wasted;
	*(struct span *)array_add(&current->spans) = *span;
	if (current->spans.count == timeline->limit)
		close_stretch(timeline);
}

static int by_thread(const void *left, const void *right)
{
	const struct span *a = left, *b = right;

	if (a->process != b->process || a->thread != b->thread)
		return COMPARE(a->process, b->process) ?: COMPARE(a->thread, b->thread);
	return COMPARE(a->begin, b->begin) ?: COMPARE(a->depth, b->depth);
}

void timeline_finish(struct timeline *timeline)
{
	close_stretch(timeline);
	array_free(&timeline->current.spans);
	array_sort(&timeline->best.spans, by_thread);
}

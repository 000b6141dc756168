// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * perf copies each CPU's buffer to the file in turn, and marks the end of each such round. Once a
 * round has ended, nothing older than the newest sample of the round before it is still to come.
 *
 * perf can copy the records that arrive just as it starts on a buffer twice, in that round and the
 * next. Sorting brings such twins together.
 */
#include "perf.h"

/* Bounds the memory if rounds are huge or unmarked. The order may then be imperfect. */
#define MAX_QUEUED (1 << 20)
/* How many samples with the same time may lie between twins. */
#define MAX_TIES 16

static int by_time(const void *left, const void *right)
{
	const struct sample *a = left, *b = right;

	return COMPARE(a->record.time, b->record.time) ?: COMPARE(a->offset, b->offset);
}

static bool repeats_an_earlier(const struct sample *samples, size_t index)
{
	const struct sample *sample = &samples[index];

	/* With no times, twins cannot be told from an event that happened twice. */
	if (!sample->record.time)
		return false;
	for (size_t back = 1; back <= MIN(index, MAX_TIES); back++) {
		const struct sample *other = sample - back;

		if (other->record.time != sample->record.time)
			break;
		if (other->thread == sample->thread &&
		    !memcmp(&other->record, &sample->record, sizeof(sample->record)))
			return true;
	}
	return false;
}

/* Passes on at most @limit samples, none of them newer than @time. */
static void flush(struct sample_queue *queue, uint64_t time, size_t limit)
{
	struct sample *samples = queue->samples.items;
	size_t done = 0;

	array_sort(&queue->samples, by_time);
	for (; done < limit && samples[done].record.time <= time; done++) {
		if (!repeats_an_earlier(samples, done))
			queue->sink->event(queue->sink->context, samples[done].process,
					   samples[done].thread, &samples[done].record);
	}
	if (!done)
		return;
	queue->samples.count -= done;
	memmove(samples, samples + done, queue->samples.count * sizeof(*samples));
}

void queue_sample(struct sample_queue *queue, const struct sample *sample)
{
	if (queue->samples.count == MAX_QUEUED)
		flush(queue, UINT64_MAX, MAX_QUEUED / 2);
	*(struct sample *)array_add(&queue->samples) = *sample;
	queue->newest = MAX(queue->newest, sample->record.time);
}

void queue_end_round(struct sample_queue *queue)
{
	flush(queue, queue->newest_of_last_round, queue->samples.count);
	queue->newest_of_last_round = queue->newest;
}

void queue_finish(struct sample_queue *queue)
{
	flush(queue, UINT64_MAX, queue->samples.count);
	array_free(&queue->samples);
}

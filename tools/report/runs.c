// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A run is loaded when its first event is due, so about one for each thread is in memory. */
#include <stdlib.h>
#include <unistd.h>

#include "names.h"
#include "runs.h"

struct open_run {
	const struct run *run;
	struct recorded_event next;
	struct cursor rest;
	char bytes[];
};

/* A binary heap, with the oldest next event on top. */
struct heap {
	struct open_run **runs;
	size_t count;
};

bool take_event(struct cursor *body, struct recorded_event *record)
{
	struct cursor peek, bytes;
	uint32_t size;

	*record = (struct recorded_event){ .time = take_number(body, 8) };
	peek = *body;
	size = take_number(&peek, 4);
	bytes = take(body, size);
	if (body->overrun || size < SHORT_EVENT_SIZE || size % 8)
		return false;
	memcpy(&record->event, bytes.at, MIN(size, sizeof(record->event)));
	return true;
}

static bool precedes(const struct open_run *a, const struct open_run *b)
{
	return (COMPARE(a->next.time, b->next.time) ?: COMPARE(a->run, b->run)) < 0;
}

static void push(struct heap *heap, struct open_run *open)
{
	size_t i = heap->count++;

	for (; i && precedes(open, heap->runs[(i - 1) / 2]); i = (i - 1) / 2)
		heap->runs[i] = heap->runs[(i - 1) / 2];
	heap->runs[i] = open;
}

static void replace_top(struct heap *heap, struct open_run *open)
{
	size_t i = 0;

	for (size_t child; (child = 2 * i + 1) < heap->count; i = child) {
		if (child + 1 < heap->count && precedes(heap->runs[child + 1], heap->runs[child]))
			child++;
		if (!precedes(heap->runs[child], open))
			break;
		heap->runs[i] = heap->runs[child];
	}
	heap->runs[i] = open;
}

static void load(struct heap *heap, const struct run *run, struct reader *reader)
{
	struct open_run *open = must(malloc(sizeof(*open) + run->size));

	open->run = run;
	open->rest = (struct cursor){ .at = open->bytes, .left = run->size };
	if (pread(fileno(reader->file), open->bytes, run->size, run->offset) == run->size &&
	    take_event(&open->rest, &open->next)) {
		push(heap, open);
		return;
	}
	reader_problem(reader, 0, "changed while it was being read; let the recorder finish");
	free(open);
}

static void deliver_oldest(struct heap *heap, const struct sink *sink)
{
	struct open_run *open = heap->runs[0];

	/* A later release may add types, as it may add fields. */
	if (open->next.event.type < HTMEMU_NR_EVENTS) {
		event_normalize(&open->next.event);
		sink->event(sink->context, open->run->process, open->run->thread, &open->next);
	}
	if (take_event(&open->rest, &open->next)) {
		replace_top(heap, open);
		return;
	}
	if (--heap->count)
		replace_top(heap, heap->runs[heap->count]);
	free(open);
}

static int by_time(const void *left, const void *right)
{
	const struct run *a = left, *b = right;

	return COMPARE(a->time, b->time) ?: COMPARE(a->offset, b->offset);
}

void runs_merge(struct array *runs, struct reader *reader)
{
	struct heap heap = { .runs = must(calloc(runs->count + 1, sizeof(*heap.runs))) };

	array_sort(runs, by_time);
	for (size_t i = 0; i < runs->count; i++) {
		const struct run *run = array_at(runs, i);

		while (heap.count && heap.runs[0]->next.time <= run->time)
			deliver_oldest(&heap, reader->sink);
		load(&heap, run, reader);
	}
	while (heap.count)
		deliver_oldest(&heap, reader->sink);
	free(heap.runs);
}

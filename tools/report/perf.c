// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Reads the records of a perf.data. perf_event_open(2) gives their layouts. */
#include <errno.h>
#include <stdlib.h>

#include <linux/perf_event.h>

#include "names.h"
#include "perf.h"

/* Records that perf itself adds. */
#define RECORD_FINISHED_ROUND 68
#define RECORD_AUXTRACE 71

/* PERF_FORMAT_LOST, which headers before Linux 6.0 lack. */
#define FORMAT_LOST (1U << 4)

/* A record of lost events. It too may be in the file twice: see perf_order.c. */
struct loss {
	uint64_t id, count, time;
};

struct perf {
	struct reader *reader;
	struct perf_layout layout;
	struct sample_queue queue;
	struct table histories, losses;
	uint64_t offset; /* of the current record */
	/* The kernel reports losses as they happen, and perf may report them again at the end. */
	uint64_t lost_records, lost_samples;
};

/* The size of those of the 8-byte fields in @mask that are present. */
static uint64_t words(uint64_t present, uint64_t mask)
{
	return 8 * __builtin_popcountll(present & mask);
}

static const struct perf_attr *first_attr(const struct perf *perf)
{
	return perf->layout.attrs.items;
}

/* perf makes sure that the ID is in the same place in all samples. */
static const struct perf_attr *attr_of_sample(const struct perf *perf, struct cursor body)
{
	uint64_t type = first_attr(perf)->sample_type;

	if (!(type & (PERF_SAMPLE_IDENTIFIER | PERF_SAMPLE_ID)))
		return first_attr(perf);
	if (!(type & PERF_SAMPLE_IDENTIFIER))
		take(&body, words(type, PERF_SAMPLE_IP | PERF_SAMPLE_TID | PERF_SAMPLE_TIME |
						PERF_SAMPLE_ADDR));
	return layout_attr(&perf->layout, take_number(&body, 8));
}

static void skip_counts(struct cursor *body, uint64_t format)
{
	uint32_t count = format & PERF_FORMAT_GROUP ? take_number(body, 8) : 1;

	take(body, words(format, PERF_FORMAT_TOTAL_TIME_ENABLED | PERF_FORMAT_TOTAL_TIME_RUNNING));
	take(body, count * (8 + words(format, PERF_FORMAT_ID | FORMAT_LOST)));
}

/* Returns the tracepoint's own data. */
static struct cursor parse_sample(const struct perf_attr *attr, struct cursor *body,
				  struct sample *sample)
{
	uint64_t type = attr->sample_type;

	take(body, words(type, PERF_SAMPLE_IDENTIFIER | PERF_SAMPLE_IP));
	if (type & PERF_SAMPLE_TID) {
		sample->process = take_number(body, 4);
		sample->thread = take_number(body, 4);
	}
	if (type & PERF_SAMPLE_TIME)
		sample->record.time = take_number(body, 8);
	take(body, words(type, PERF_SAMPLE_ADDR | PERF_SAMPLE_ID | PERF_SAMPLE_STREAM_ID |
				       PERF_SAMPLE_CPU | PERF_SAMPLE_PERIOD));
	if (type & PERF_SAMPLE_READ)
		skip_counts(body, attr->read_format);
	if (type & PERF_SAMPLE_CALLCHAIN)
		take(body, 8 * take_number(body, 8));
	return take(body, type & PERF_SAMPLE_RAW ? take_number(body, 4) : 0);
}

static bool read_sample(struct perf *perf, struct cursor body)
{
	const struct perf_attr *attr = attr_of_sample(perf, body);
	struct sample sample = { .offset = perf->offset };
	struct htmemu_event *event = &sample.record.event;
	struct cursor raw;

	if (!attr || attr->event_type < 0)
		return true;
	raw = parse_sample(attr, &body, &sample);
	event->type = attr->event_type;
	event->size = event->type <= HTMEMU_EVENT_COMMIT ? SHORT_EVENT_SIZE : sizeof(*event);
	if (body.overrun || !tracepoint_decode(&perf->layout.tracepoints[event->type], raw, event))
		return false;
	event_normalize(event);
	history_event(&perf->histories, sample.process, sample.record.time);
	queue_sample(&perf->queue, &sample);
	return true;
}

static uint64_t word_from_end(struct cursor body, uint64_t distance)
{
	take(&body, body.left - distance);
	return take_number(&body, 8);
}

/* Records other than samples end with some of a sample's fields. */
static uint64_t time_of(const struct perf *perf, struct cursor body)
{
	const struct perf_attr *attr = first_attr(perf);

	if (attr->sample_type & PERF_SAMPLE_IDENTIFIER)
		attr = layout_attr(&perf->layout, word_from_end(body, 8));
	if (!attr || !attr->sample_id_all || !(attr->sample_type & PERF_SAMPLE_TIME))
		return 0;
	return word_from_end(body, words(attr->sample_type,
					 PERF_SAMPLE_TIME | PERF_SAMPLE_ID | PERF_SAMPLE_STREAM_ID |
						 PERF_SAMPLE_CPU | PERF_SAMPLE_IDENTIFIER));
}

static bool read_mmap(struct perf *perf, const struct perf_event_header *header, struct cursor body)
{
	uint64_t time = time_of(perf, body);
	uint32_t process = take_number(&body, 8);
	struct recorded_mapping mapping = { 0 };
	const char *path;

	mapping.start = take_number(&body, 8);
	mapping.size = take_number(&body, 8);
	mapping.offset = take_number(&body, 8);
	if (header->type == PERF_RECORD_MMAP2)
		take(&body, 24 + 8); /* the file's identity, the protection and the flags */
	path = take_string(&body);
	/* Anonymous memory is called "//anon". */
	if (!(header->misc & PERF_RECORD_MISC_MMAP_DATA) && path[0] == '/' && path[1] != '/')
		history_mmap(&perf->histories, process, time, &mapping, path);
	return !body.overrun;
}

static bool read_fork(struct perf *perf, struct cursor body)
{
	uint32_t process = take_number(&body, 4);
	uint32_t parent = take_number(&body, 4);
	uint64_t time;

	take(&body, 8);
	time = take_number(&body, 8);
	/* With no time, it is perf's account of a process that was there before it. */
	if (process != parent && time)
		history_fork(&perf->histories, process, time, parent);
	return !body.overrun;
}

static bool read_loss(struct perf *perf, struct cursor body)
{
	struct loss loss = { .time = time_of(perf, body) };

	loss.id = take_number(&body, 8);
	loss.count = take_number(&body, 8);
	if (!loss.time || !table_find(&perf->losses, &loss))
		perf->lost_records += loss.count;
	table_get(&perf->losses, &loss);
	return !body.overrun;
}

/* False if the record is malformed. */
static bool read_record(struct perf *perf, const struct perf_event_header *header,
			struct cursor body)
{
	uint64_t time;

	switch (header->type) {
	case PERF_RECORD_SAMPLE:
		return read_sample(perf, body);
	case PERF_RECORD_MMAP:
	case PERF_RECORD_MMAP2:
		return read_mmap(perf, header, body);
	case PERF_RECORD_FORK:
		return read_fork(perf, body);
	case PERF_RECORD_COMM:
		time = time_of(perf, body);
		if (header->misc & PERF_RECORD_MISC_COMM_EXEC)
			history_exec(&perf->histories, take_number(&body, 4), time);
		break;
	case PERF_RECORD_LOST:
		return read_loss(perf, body);
	case PERF_RECORD_LOST_SAMPLES:
		perf->lost_samples += take_number(&body, 8);
		break;
	case RECORD_FINISHED_ROUND:
		queue_end_round(&perf->queue);
		break;
	case RECORD_AUXTRACE:
		/* A hardware trace follows, outside the record's size. */
		perf->offset += (uint32_t)take_number(&body, 8);
		return !fseek(perf->reader->file, perf->offset + header->size, SEEK_SET);
	}
	return !body.overrun;
}

static int read_records(struct perf *perf, char *buffer)
{
	struct reader *reader = perf->reader;
	struct perf_event_header header;

	perf->offset = perf->layout.data_start;
	if (fseek(reader->file, perf->offset, SEEK_SET))
		return reader_corrupt(reader, 0, "the data is out of reach");
	for (; perf->offset < perf->layout.data_end; perf->offset += header.size) {
		struct cursor body = { .at = buffer };

		if (!reader_get(reader, &header, sizeof(header)))
			return reader_truncated(reader, perf->offset);
		if (header.size < sizeof(header))
			return reader_corrupt(reader, perf->offset, "a record has no size");
		body.left = header.size - sizeof(header);
		if (!reader_get(reader, buffer, body.left))
			return reader_truncated(reader, perf->offset);
		if (!read_record(perf, &header, body))
			return reader_corrupt(reader, perf->offset, "a record is malformed");
	}
	return 0;
}

static int read_data(struct perf *perf)
{
	const struct sink *sink = perf->reader->sink;
	char *buffer = must(malloc(UINT16_MAX));
	int ret = read_records(perf, buffer);
	uint64_t lost = MAX(perf->lost_records, perf->lost_samples);

	free(buffer);
	table_free(&perf->losses);
	queue_finish(&perf->queue);
	histories_finish(&perf->histories, perf->reader);
	if (lost)
		sink->lost(sink->context, lost);
	return ret;
}

int read_perf_data(struct reader *reader)
{
	struct perf perf = {
		.reader = reader,
		.queue = { .sink = reader->sink, .samples = ARRAY_OF(struct sample) },
		.histories = histories_create(),
		.losses = TABLE_OF(struct loss, time),
	};
	int ret;

	reader->info->ticks_per_second = 1000000000;
	ret = layout_read(&perf.layout, reader) ?: read_data(&perf);
	layout_free(&perf.layout);
	return ret;
}

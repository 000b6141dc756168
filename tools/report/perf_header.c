// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * A perf.data is a header, event attributes with their sample IDs, the data, and then a section
 * for each feature bit that is set. Linux's perf.data-file-format.txt describes it.
 */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include <linux/perf_event.h>

#include "perf.h"

#define PIPE_HEADER_SIZE 16
#define MAX_SECTION_SIZE (64 << 20)

enum feature {
	FEATURE_TRACING_DATA = 1,
	FEATURE_CMDLINE = 11,
	FEATURE_COMPRESSED = 27,
};

struct section {
	uint64_t offset, size;
};

struct file_header {
	char magic[8];
	uint64_t size, attr_size;
	struct section attrs, data, event_types;
	uint64_t features[4];
};

struct sample_id {
	uint64_t id;
	size_t attr;
};

/* The caller frees the bytes. They are empty, with @overrun set, if the file lacks them. */
static struct cursor load(struct reader *reader, struct section section)
{
	bool fits = section.size <= MIN(MAX_SECTION_SIZE, (uint64_t)reader->stat.st_size);
	char *bytes = must(malloc(fits ? section.size + 1 : 1));

	if (!fits || pread(fileno(reader->file), bytes, section.size, section.offset) !=
			     (ssize_t)section.size)
		return (struct cursor){ .at = bytes, .overrun = true };
	return (struct cursor){ .at = bytes, .left = section.size };
}

static void unload(struct cursor loaded)
{
	free((char *)loaded.at);
}

static struct section take_section(struct cursor *cursor)
{
	uint64_t offset = take_number(cursor, 8);

	return (struct section){ offset, take_number(cursor, 8) };
}

static struct cursor load_feature(struct reader *reader, const struct file_header *header,
				  enum feature feature)
{
	uint64_t bit = 1ULL << feature,
		 index = __builtin_popcountll(header->features[0] & (bit - 1));
	uint64_t offset = header->data.offset + header->data.size + index * sizeof(struct section);
	struct section section;

	if (!header->data.size || !(header->features[0] & bit) ||
	    pread(fileno(reader->file), &section, sizeof(section), offset) != sizeof(section))
		section = (struct section){ .size = UINT64_MAX };
	return load(reader, section);
}

static void read_command(struct reader *reader, const struct file_header *header)
{
	struct cursor loaded = load_feature(reader, header, FEATURE_CMDLINE), words = loaded;
	char *text = must(calloc(1, loaded.left + 1)), *end = text;

	for (uint32_t left = take_number(&words, 4); left && !words.overrun; left--) {
		struct cursor word = take(&words, take_number(&words, 4));

		if (end != text && !word.overrun)
			*end++ = ' ';
		end = stpcpy(end, take_string(&word));
	}
	if (*text && reader->sink->setting)
		reader->sink->setting(reader->sink->context, "command", text);
	free(text);
	unload(loaded);
}

static void read_ids(struct perf_layout *layout, struct reader *reader, struct section section)
{
	struct cursor loaded = load(reader, section), ids = loaded;

	while (ids.left) {
		uint64_t id = take_number(&ids, 8);
		struct sample_id *entry = table_get(&layout->ids, &id);

		entry->attr = layout->attrs.count - 1;
	}
	unload(loaded);
}

static void read_attr(struct perf_layout *layout, struct reader *reader, struct cursor entry)
{
	struct cursor bytes = take(&entry, entry.left - sizeof(struct section));
	struct perf_event_attr full = { 0 };

	memcpy(&full, bytes.at, MIN(bytes.left, sizeof(full)));
	*(struct perf_attr *)array_add(&layout->attrs) = (struct perf_attr){
		.sample_type = full.sample_type,
		.read_format = full.read_format,
		.tracepoint = full.type == PERF_TYPE_TRACEPOINT ? full.config : 0,
		.sample_id_all = full.sample_id_all,
	};
	read_ids(layout, reader, take_section(&entry));
}

static void read_attrs(struct perf_layout *layout, struct reader *reader,
		       const struct file_header *header)
{
	struct cursor loaded = load(reader, header->attrs), attrs = loaded;

	while (attrs.left >= header->attr_size)
		read_attr(layout, reader, take(&attrs, header->attr_size));
	unload(loaded);
}

/* A file that was cut short has lost its formats, but htmemu:* shows as a run of just seven IDs. */
static void guess_formats(struct perf_layout *layout)
{
	const struct perf_attr *attrs = layout->attrs.items;
	uint64_t first = UINT64_MAX, last = 0;
	size_t count = 0;

	for (size_t i = 0; i < layout->attrs.count; i++) {
		if (!attrs[i].tracepoint)
			continue;
		first = MIN(first, attrs[i].tracepoint);
		last = MAX(last, attrs[i].tracepoint);
		count++;
	}
	if (count == HTMEMU_NR_EVENTS && last - first + 1 == count)
		tracepoints_assume(layout->tracepoints, last);
}

/* False if none of the events is ours. */
static bool match_attrs(struct perf_layout *layout)
{
	struct perf_attr *attrs = layout->attrs.items;
	bool ours = false;

	for (size_t i = 0; i < layout->attrs.count; i++) {
		attrs[i].event_type = -1;
		for (int type = 0; attrs[i].tracepoint && type < HTMEMU_NR_EVENTS; type++) {
			if (attrs[i].tracepoint == layout->tracepoints[type].id)
				attrs[i].event_type = type;
		}
		ours |= attrs[i].event_type >= 0;
	}
	return ours;
}

static int read_header(struct reader *reader, struct file_header *header)
{
	bool whole = reader_get(reader, header, sizeof(*header));

	if (header->size == PIPE_HEADER_SIZE)
		return reader_problem(reader, -ENOTSUP,
				      "was written by perf to a pipe; record again with -o FILE");
	if (!whole)
		return reader_problem(reader, -ENODATA, "is truncated in its header; record again");
	if (header->features[0] & 1ULL << FEATURE_COMPRESSED)
		return reader_problem(reader, -ENOTSUP, "is compressed; record again without -z");
	if (header->size < sizeof(*header) ||
	    header->attr_size < PERF_ATTR_SIZE_VER0 + sizeof(struct section) ||
	    header->data.offset > INT64_MAX || header->data.size > INT64_MAX)
		return reader_problem(reader, -EINVAL, "has a corrupt header; record again");
	return 0;
}

static int no_events(struct reader *reader, bool cut_short)
{
	if (cut_short)
		return reader_problem(
			reader, -ENODATA,
			"is truncated, and has lost the part that describes its events; "
			"record again, with -e 'htmemu:*' and no other tracepoint");
	return reader_problem(reader, -ENODATA,
			      "holds no htmemu:* tracepoints; with the module loaded, record with "
			      "perf record -e 'htmemu:*', or else use 'htmemu record'");
}

int layout_read(struct perf_layout *layout, struct reader *reader)
{
	struct file_header header = { 0 };
	uint64_t file_size = reader->stat.st_size;
	struct cursor tracing;
	bool cut_short;
	int ret;

	*layout = (struct perf_layout){ .attrs = ARRAY_OF(struct perf_attr),
					.ids = TABLE_OF(struct sample_id, id) };
	ret = read_header(reader, &header);
	if (ret)
		return ret;

	read_attrs(layout, reader, &header);
	tracing = load_feature(reader, &header, FEATURE_TRACING_DATA);
	cut_short = tracing.overrun && header.features[0] & 1ULL << FEATURE_TRACING_DATA;
	if (cut_short)
		guess_formats(layout);
	else
		tracepoints_from_file(layout->tracepoints, tracing);
	unload(tracing);
	if (!match_attrs(layout))
		return no_events(reader, cut_short);
	if (cut_short)
		reader_truncated(reader, file_size);

	/* perf fills in the size last, so one that was killed leaves 0. */
	layout->data_start = header.data.offset;
	layout->data_end = header.data.size ? header.data.offset + header.data.size : file_size;
	read_command(reader, &header);
	return 0;
}

const struct perf_attr *layout_attr(const struct perf_layout *layout, uint64_t id)
{
	const struct sample_id *entry = table_find(&layout->ids, &id);

	return entry ? array_at(&layout->attrs, entry->attr) : NULL;
}

void layout_free(struct perf_layout *layout)
{
	array_free(&layout->attrs);
	table_free(&layout->ids);
}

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
	if (*text)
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

/* True if the event is one of ours. */
static bool read_attr(struct perf_layout *layout, struct reader *reader, struct cursor entry)
{
	struct cursor bytes = take(&entry, entry.left - sizeof(struct section));
	struct perf_attr *attr = array_add(&layout->attrs);
	struct perf_event_attr full = { 0 };

	memcpy(&full, bytes.at, MIN(bytes.left, sizeof(full)));
	*attr = (struct perf_attr){ full.sample_type, full.read_format, full.sample_id_all, -1 };
	for (int type = 0; type < HTMEMU_NR_EVENTS; type++) {
		if (full.type == PERF_TYPE_TRACEPOINT && full.config &&
		    full.config == layout->tracepoints[type].id)
			attr->event_type = type;
	}
	read_ids(layout, reader, take_section(&entry));
	return attr->event_type >= 0;
}

/* Returns how many of the events are ours. */
static int read_attrs(struct perf_layout *layout, struct reader *reader,
		      const struct file_header *header)
{
	struct cursor loaded = load(reader, header->attrs), attrs = loaded;
	int ours = 0;

	while (attrs.left >= header->attr_size)
		ours += read_attr(layout, reader, take(&attrs, header->attr_size));
	unload(loaded);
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
		return reader_problem(reader, -ENOTSUP,
				      "is compressed; record again without -z, or unpack it with "
				      "'perf inject -i FILE -o NEW'");
	if (header->size < sizeof(*header) ||
	    header->attr_size < PERF_ATTR_SIZE_VER0 + sizeof(struct section) ||
	    header->data.offset > INT64_MAX || header->data.size > INT64_MAX)
		return reader_problem(reader, -EINVAL, "has a corrupt header; record again");
	return 0;
}

static int no_events(struct reader *reader, bool cut_short)
{
	if (cut_short)
		return reader_problem(reader, -ENODATA,
				      "is truncated, and perf describes the events at the file's "
				      "end; report as root while the module is still loaded, or "
				      "record again");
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

	tracing = load_feature(reader, &header, FEATURE_TRACING_DATA);
	cut_short = tracing.overrun && header.features[0] & 1ULL << FEATURE_TRACING_DATA;
	if (cut_short)
		tracepoints_from_kernel(layout->tracepoints);
	else
		tracepoints_from_file(layout->tracepoints, tracing);
	unload(tracing);
	if (!read_attrs(layout, reader, &header))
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

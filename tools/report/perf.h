/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The parts of the perf.data reader. */
#ifndef HTMEMU_REPORT_PERF_H
#define HTMEMU_REPORT_PERF_H

#include "reader.h"
#include "table.h"

/* perf_formats.c: where each tracepoint keeps its fields. */

#define MAX_FIELDS 24

struct tracepoint {
	uint64_t id; /* 0 if it was not recorded */
	size_t raw_size; /* if not 0, the layout is assumed, and a sample of another size refutes it */
	bool has_grown; /* the module of release 0.1 lacks the last field, which is a word */
	unsigned int nr_fields;
	struct field_copy {
		uint16_t from, to, size;
	} fields[MAX_FIELDS];
};

/* Both fill in an array that has an entry for each enum htmemu_event_type. */
void tracepoints_from_file(struct tracepoint *tracepoints, struct cursor tracing_data);
/* Assumes this release's module. As GCC builds it, the IDs go down from @last_id. */
void tracepoints_assume(struct tracepoint *tracepoints, uint64_t last_id);
/* False if @raw does not fit the layout. */
bool tracepoint_decode(const struct tracepoint *tracepoint, struct cursor raw,
		       struct htmemu_event *event);

/* perf_order.c: merges the CPUs' buffers, between which a thread may have moved. */

struct sample {
	struct recorded_event record;
	uint64_t offset; /* in the file; breaks ties */
	uint32_t process, thread;
};

struct sample_queue {
	const struct sink *sink;
	struct array samples;
	uint64_t newest, newest_of_last_round;
};

void queue_sample(struct sample_queue *queue, const struct sample *sample);
void queue_end_round(struct sample_queue *queue);
void queue_finish(struct sample_queue *queue);

/* perf_maps.c: works out each process's mappings from its history. */

struct table histories_create(void);
void history_mmap(struct table *histories, uint32_t process, uint64_t time,
		  const struct recorded_mapping *mapping, const char *path);
void history_fork(struct table *histories, uint32_t process, uint64_t time, uint32_t parent);
void history_exec(struct table *histories, uint32_t process, uint64_t time);
void history_event(struct table *histories, uint32_t process, uint64_t time);
/* Gives the sink the mappings of the processes that had events, and frees @histories. */
void histories_finish(struct table *histories, const struct reader *reader);

/* perf_header.c: all that lies outside the data section. */

struct perf_attr {
	uint64_t sample_type, read_format;
	uint64_t tracepoint; /* its ID, or 0 for another kind of event */
	bool sample_id_all;
	int event_type; /* enum htmemu_event_type, or -1 for an event that is not ours */
};

struct perf_layout {
	uint64_t data_start, data_end;
	struct array attrs;
	struct table ids;
	struct tracepoint tracepoints[HTMEMU_NR_EVENTS];
};

/* On success there is at least one attribute. @layout must be freed either way. */
int layout_read(struct perf_layout *layout, struct reader *reader);
/* NULL if no attribute has the sample ID. */
const struct perf_attr *layout_attr(const struct perf_layout *layout, uint64_t id);
void layout_free(struct perf_layout *layout);

#endif

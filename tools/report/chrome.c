// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The timeline in Chrome's Trace Event Format, which Perfetto opens. */
#include "report.h"
#include "words.h"

struct trace {
	struct report *report;
	struct json json;
	uint64_t flows;
};

/* Whole nanoseconds, so that rounding cannot push a child out of its parent. */
static double microseconds(const struct trace *trace, uint64_t ticks)
{
	double time = nanoseconds(trace->report, ticks);

	return (double)(uint64_t)MIN(time, (double)INT64_MAX) / 1000;
}

static const char *site_text(struct trace *trace, const struct span *span, uint64_t site)
{
	const struct location *location = symbols_locate(&trace->report->symbols, span->process,
							 site);

	return location ? location->text : "transaction";
}

struct slice {
	const char *name, *category;
	uint32_t process, thread;
	uint64_t begin, end;
};

static void open_slice(struct trace *trace, struct slice slice)
{
	double begin = microseconds(trace, slice.begin);
	struct json *json = &trace->json;

	json_open(json, NULL, '{');
	json_string(json, "name", slice.name);
	json_string(json, "cat", slice.category);
	json_string(json, "ph", "X");
	json_integer(json, "pid", slice.process);
	json_integer(json, "tid", slice.thread);
	json_real(json, "ts", begin, 3);
	json_real(json, "dur", microseconds(trace, slice.end) - begin, 3);
}

static void put_blame(struct trace *trace, const struct span *span)
{
	struct json *json = &trace->json;

	json_string(json, "cause", abort_names[span->cause]);
	if (span->culprit)
		json_hex(json, "culprit", span->culprit);
	if (span->culprit_thread)
		json_integer(json, "culprit_thread", span->culprit_thread);
	if (span->culprit_site)
		json_string(json, "culprit_site", site_text(trace, span, span->culprit_site));
	if (span->address) {
		json_string(json, "variable", span_variable(trace->report, span));
		json_string(json, "sharing", sharing_titles[span->sharing]);
	}
}

static void put_attempt(struct trace *trace, const struct span *span)
{
	const char *site = site_text(trace, span, span->site);
	bool aborted = span->outcome == OUTCOME_ABORT;
	struct json *json = &trace->json;

	open_slice(trace, (struct slice){ aborted ? words("%s (aborted)", site) : site,
					  outcome_names[span->outcome], span->process, span->thread,
					  span->begin, span->left });
	json_open(json, "args", '{');
	json_hex(json, "txn", span->txn);
	json_hex(json, "parent", span->parent);
	json_integer(json, "depth", span->depth);
	json_real(json, "ended_us", microseconds(trace, span->end), 3);
	if (aborted)
		put_blame(trace, span);
	json_close(json, '}');
	json_close(json, '}');
}

static void put_flow_end(struct trace *trace, struct slice slice, const char *direction)
{
	open_slice(trace, slice);
	json_hex(&trace->json, "bind_id", trace->flows);
	json_bool(&trace->json, direction, true);
	json_close(&trace->json, '}');
}

/* The arrow joins two empty slices, because a culprit outside transactions has no slice. */
static void put_arrow(struct trace *trace, const struct span *span)
{
	trace->flows++;
	put_flow_end(trace,
		     (struct slice){ "causes an abort", "blame", span->process,
				     span->culprit_thread, span->clash_time, span->clash_time },
		     "flow_out");
	put_flow_end(trace,
		     (struct slice){ abort_names[span->cause], "blame", span->process, span->thread,
				     span->end, span->end },
		     "flow_in");
}

void write_chrome(struct report *report, FILE *out)
{
	struct trace trace = { .report = report, .json = { .out = out, .wrap_depth = 2 } };
	const struct array *spans = &report->timeline.best.spans;
	struct json *json = &trace.json;

	json_open(json, NULL, '{');
	json_open(json, "traceEvents", '[');
	for (size_t i = 0; i < spans->count; i++) {
		const struct span *span = array_at(spans, i);

		put_attempt(&trace, span);
		if (span->outcome == OUTCOME_ABORT && span->culprit_thread &&
		    span->culprit_thread != span->thread)
			put_arrow(&trace, span);
	}
	json_close(json, ']');
	json_string(json, "displayTimeUnit", "ns");
	json_open(json, "otherData", '{');
	json_string(json, "file", report->path);
	json_integer(json, "attempts", report->timeline.attempts);
	json_integer(json, "attempts_shown", spans->count);
	json_integer(json, "lost", report->lost);
	json_close(json, '}');
	json_close(json, '}');
}

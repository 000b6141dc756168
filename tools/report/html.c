// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * One page that needs no other file. Names reach it only as JSON, and the scripts in page/ put
 * them in text nodes, so nothing in a recording or a binary can become markup.
 */
#include "report.h"

#define EMBED(name, file)                                                            \
	extern const char name[];                                                    \
	__asm__(".pushsection .rodata\n" #name ": .incbin \"tools/report/page/" file \
		"\"\n.byte 0\n.popsection")

EMBED(page_style, "style.css");
EMBED(page_body, "body.html");
EMBED(page_tables, "tables.js");
EMBED(page_timeline, "timeline.js");

static void put_site(struct report *report, struct json *json, uint32_t process, uint64_t ip)
{
	const struct location *site = symbols_locate(&report->symbols, process, ip);

	json_string(json, NULL, site ? site->text : NULL);
}

/* An array, which is half the size of an object. readSpan() in timeline.js has the same order. */
static void put_span(struct report *report, struct json *json, const struct span *span)
{
	json_open(json, NULL, '[');
	json_integer(json, NULL, span->process);
	json_integer(json, NULL, span->thread);
	json_hex(json, NULL, span->txn);
	json_integer(json, NULL, span->depth);
	put_time(report, json, NULL, span->begin);
	put_time(report, json, NULL, span->left);
	put_time(report, json, NULL, span->end);
	put_site(report, json, span->process, span->site);
	json_string(json, NULL, outcome_names[span->outcome]);
	if (span->outcome == OUTCOME_ABORT) {
		json_string(json, NULL, abort_names[span->cause]);
		json_hex(json, NULL, span->culprit);
		json_integer(json, NULL, span->culprit_thread);
		put_site(report, json, span->process, span->culprit_site);
		put_time(report, json, NULL, span->clash_time);
		json_string(json, NULL, span_variable(report, span));
		json_string(json, NULL, sharing_names[span->sharing]);
	}
	json_close(json, ']');
}

static void put_bins(const struct report *report, struct json *json)
{
	const struct timeline *timeline = &report->timeline;

	json_real(json, "bin_ns", nanoseconds(report, 1ULL << timeline->bin_shift), 3);
	json_open(json, "bins", '[');
	for (size_t i = 0; i < NR_BINS; i++) {
		json_open(json, NULL, '[');
		json_integer(json, NULL, timeline->bins[i].commits);
		json_integer(json, NULL, timeline->bins[i].aborts);
		json_close(json, ']');
	}
	json_close(json, ']');
}

static void write_timeline(struct report *report, FILE *out)
{
	const struct stretch *stretch = &report->timeline.best;
	struct json json = { .out = out, .wrap_depth = 1 };

	json_open(&json, NULL, '{');
	json_open(&json, "titles", '{');
	for (int kind = 0; kind < NR_SHARINGS; kind++)
		json_string(&json, sharing_names[kind], sharing_titles[kind]);
	json_close(&json, '}');
	json_integer(&json, "attempts", report->timeline.attempts);
	put_time(report, &json, "from", stretch->from);
	put_time(report, &json, "to", stretch->to);
	put_bins(report, &json);
	json_open(&json, "spans", '[');
	for (size_t i = 0; i < stretch->spans.count; i++)
		put_span(report, &json, array_at(&stretch->spans, i));
	json_close(&json, ']');
	json_close(&json, '}');
}

void write_html(struct report *report, FILE *out)
{
	fprintf(out,
		"<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n"
		"<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
		"<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; "
		"style-src 'unsafe-inline'; script-src 'unsafe-inline'\">\n"
		"<title>htmemu report</title>\n<style>\n%s</style>\n%s",
		page_style, page_body);
	fputs("<script type=\"application/json\" id=\"timeline-data\">\n", out);
	write_timeline(report, out);
	fputs("</script>\n<script type=\"application/json\" id=\"report-data\">\n", out);
	write_json(report, out);
	fprintf(out, "</script>\n<script>\n%s\n%s</script>\n</html>\n", page_tables, page_timeline);
}

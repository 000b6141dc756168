// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The report as JSON. docs/report.md lists the keys. */
#include <limits.h>

#include "report.h"
#include "words.h"

#define EXPORT_FORMAT 1

static void put_cost(const struct report *report, struct json *json, const struct cost *cost)
{
	put_time(report, json, "wasted_ns", cost->wasted);
	json_integer(json, "aborts", cost->aborts);
	json_integer(json, "conflicts", cost->conflicts);
	json_integer(json, "nacks", cost->nacks);
}

static void put_kinds(const struct report *report, struct json *json, const struct cost *kinds)
{
	json_open(json, "by_sharing", '{');
	for (int kind = 0; kind < NR_SHARINGS; kind++) {
		json_open(json, sharing_names[kind], '{');
		put_cost(report, json, &kinds[kind]);
		json_close(json, '}');
	}
	json_close(json, '}');
}

static void put_verdict(const struct report *report, struct json *json,
			const struct verdict *verdict)
{
	json_string(json, "sharing", sharing_names[verdict->sharing]);
	json_string(json, "advice", sharing_advice[verdict->sharing]);
	put_cost(report, json, &verdict->cost);
	put_kinds(report, json, verdict->by_sharing);
}

static void put_location(struct json *json, const char *key, const struct location *location)
{
	if (!location) {
		json_string(json, key, NULL);
		return;
	}
	json_open(json, key, '{');
	json_string(json, "text", location->text);
	json_hex(json, "ip", location->ip);
	json_string(json, "binary", location->binary);
	json_string(json, "function", location->function);
	json_string(json, "file", location->file);
	json_integer(json, "line", location->line);
	json_close(json, '}');
}

static void put_ip(struct report *report, struct json *json, const char *key, uint32_t process,
		   uint64_t ip)
{
	put_location(json, key, symbols_locate(&report->symbols, process, ip));
}

static void put_identity(struct json *json, const struct variable *variable)
{
	static const char *const kinds[] = {
		[VARIABLE_UNKNOWN] = "unknown",
		[VARIABLE_GLOBAL] = "global",
		[VARIABLE_HEAP] = "heap",
	};

	json_string(json, "kind", kinds[variable->kind]);
	json_string(json, "name", variable_name(variable));
	put_location(json, "allocation", variable->allocation);
}

static void put_variable(struct json *json, const struct variable *variable)
{
	json_open(json, "variable", '{');
	json_string(json, "text", variable_text(variable));
	put_identity(json, variable);
	json_integer(json, "offset", variable->kind == VARIABLE_UNKNOWN ? 0 : variable->offset);
	json_close(json, '}');
}

static void put_party(struct report *report, struct json *json, const struct hot_line *line,
		      const struct pair *pair, enum role role)
{
	const struct clash *clash = &pair->clash;
	struct variable variable;

	json_open(json, role == REQUESTER ? "requester" : "other", '{');
	json_string(json, "bytes", byte_words(pair->bytes[role]));
	if (party_variable(report, line, pair, role, &variable))
		put_variable(json, &variable);
	else
		json_string(json, "variable", NULL);
	put_ip(report, json, "source", clash->process, clash->ip[role]);
	json_bool(json, "in_transaction", clash->in_txn[role]);
	put_ip(report, json, "site", clash->process, clash->site[role]);
	json_close(json, '}');
}

static void put_pair(struct report *report, struct json *json, const struct hot_line *line,
		     const struct pair *pair)
{
	json_open(json, NULL, '{');
	json_string(json, "event", event_names[pair->clash.type]);
	json_string(json, "access", access_names[pair->clash.access]);
	json_string(json, "sharing", sharing_names[pair->clash.sharing]);
	put_cost(report, json, &pair->cost);
	put_party(report, json, line, pair, REQUESTER);
	put_party(report, json, line, pair, OTHER);
	json_close(json, '}');
}

static void put_line(struct report *report, struct json *json, const void *row)
{
	const struct hot_line *line = row;
	struct variable variable = line_variable(report, line);

	json_integer(json, "process", line->pairs->clash.process);
	json_hex(json, "address", line->pairs->clash.address);
	put_variable(json, &variable);
	put_verdict(report, json, &line->verdict);
	json_integer(json, "pairs_total", line->nr_pairs);
	json_open(json, "pairs", '[');
	for (size_t i = 0; i < shown(report, line->nr_pairs); i++)
		put_pair(report, json, line, &line->pairs[i]);
	json_close(json, ']');
}

static void put_hot_variable(struct report *report, struct json *json, const void *row)
{
	const struct hot_variable *hot = row;

	put_identity(json, &hot->variable);
	json_integer(json, "lines", hot->lines);
	put_verdict(report, json, &hot->verdict);
}

static void put_set(struct json *json, const char *key, const struct site *site,
		    enum htmemu_access set)
{
	json_open(json, key, '{');
	json_real(json, "mean", mean_size(site, set), 2);
	json_integer(json, "max", site->sets[set].max);
	json_close(json, '}');
}

static void put_irrevocable(struct report *report, struct json *json, const struct site *site)
{
	json_open(json, "irrevocable", '{');
	for (int cause = 0; cause < NR_IRREVOCABLE_CAUSES; cause++) {
		if (!site->irrevocable[cause])
			continue;
		json_open(json, irrevocable_names[cause], '{');
		json_integer(json, "count", site->irrevocable[cause]);
		put_ip(report, json, "source", site->process, site->irrevocable_ip[cause]);
		json_close(json, '}');
	}
	json_close(json, '}');
}

static void put_site(struct report *report, struct json *json, const void *row)
{
	const struct site *site = row;

	put_ip(report, json, "source", site->process, site->ip);
	put_time(report, json, "wasted_ns", site->wasted);
	json_integer(json, "commits", site->commits);
	json_integer(json, "aborts", site->aborts);
	json_open(json, "causes", '{');
	for (int cause = 0; cause < NR_ABORT_CAUSES; cause++) {
		if (site->causes[cause])
			json_integer(json, abort_names[cause], site->causes[cause]);
	}
	json_close(json, '}');
	put_irrevocable(report, json, site);
	put_set(json, "reads", site, HTMEMU_READ);
	put_set(json, "writes", site, HTMEMU_WRITE);
	json_integer(json, "max_depth", site->max_depth);
}

static void put_stop(struct report *report, struct json *json, const void *row)
{
	const struct stop *stop = row;

	json_integer(json, "aborts", stop->aborts);
	json_string(json, "cause", abort_names[stop->cause]);
	put_ip(report, json, "source", stop->process, stop->ip);
	put_ip(report, json, "site", stop->process, stop->site);
}

static void put_table(struct report *report, struct json *json, const char *key,
		      const struct array *rows,
		      void (*put_row)(struct report *report, struct json *json, const void *row))
{
	json_integer(json, words("%s_total", key), rows->count);
	json_open(json, key, '[');
	for (size_t i = 0; i < shown(report, rows->count); i++) {
		json_open(json, NULL, '{');
		put_row(report, json, array_at(rows, i));
		json_close(json, '}');
	}
	json_close(json, ']');
}

static void put_summary(const struct report *report, struct json *json)
{
	const struct profile *profile = &report->profile;

	json_open(json, "events", '{');
	for (int type = 0; type < HTMEMU_NR_EVENTS; type++)
		json_integer(json, event_names[type], profile->events[type]);
	json_close(json, '}');
	json_integer(json, "lost", report->lost);
	json_integer(json, "unfinished", profile->unfinished);
	json_integer(json, "processes", profile->processes);
	json_integer(json, "threads", profile->threads);
	put_time(report, json, "duration_ns", profile->last_time - profile->first_time);
	put_time(report, json, "work_ns", profile->work);
	put_time(report, json, "wasted_ns", profile->wasted);
	put_time(report, json, "unblamed_ns", profile->unblamed);
	put_kinds(report, json, profile->by_sharing);
}

void write_json(struct report *report, FILE *out)
{
	const struct setting *settings = report->settings.items;
	struct json json = { .out = out, .wrap_depth = UINT_MAX };

	json_open(&json, NULL, '{');
	json_integer(&json, "format", EXPORT_FORMAT);
	json_string(&json, "file", report->path);
	json_bool(&json, "complete", !report->damaged);
	json_open(&json, "settings", '{');
	for (size_t i = 0; i < report->settings.count; i++)
		json_string(&json, settings[i].key, settings[i].value);
	json_close(&json, '}');
	put_summary(report, &json);
	put_table(report, &json, "sites", &report->sites, put_site);
	put_table(report, &json, "instructions", &report->stops, put_stop);
	put_table(report, &json, "variables", &report->variables, put_hot_variable);
	put_table(report, &json, "lines", &report->lines, put_line);
	/* Last, because naming the addresses above adds to them. */
	json_open(&json, "warnings", '[');
	for (size_t i = 0; i < report->warnings.count; i++)
		json_string(&json, NULL, *(const char **)array_at(&report->warnings, i));
	json_close(&json, ']');
	json_close(&json, '}');
}

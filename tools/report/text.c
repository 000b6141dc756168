// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The report for a terminal: a summary, tables of what is hot, then each line in detail. */
#include <inttypes.h>
#include <string.h>

#include "grid.h"
#include "report.h"
#include "words.h"

/* The detail of a line shows at most this share of --top pairs. */
#define PAIRS_DIVISOR 4

static const char *number(uint64_t value)
{
	return words("%" PRIu64, value);
}

static const char *percent(uint64_t part, uint64_t whole)
{
	return whole ? words("%.1f%%", 100.0 * (double)part / (double)whole) : "-";
}

static const char *share(const struct report *report, uint64_t wasted)
{
	return percent(wasted, report->profile.wasted);
}

static const char *time_of(const struct report *report, uint64_t ticks)
{
	return duration_words(nanoseconds(report, ticks));
}

static const char *joined(const char *list, const char *item)
{
	return *list ? words("%s, %s", list, item) : item;
}

static const char *source_of(struct report *report, uint32_t process, uint64_t ip)
{
	const struct location *location = symbols_locate(&report->symbols, process, ip);

	if (!location)
		return "-";
	if (location->file && location->function)
		return words("%s %s", location->text, location->function);
	return location->text;
}

static void heading(FILE *out, const char *title)
{
	fprintf(out, "\n%s\n", title);
	for (size_t i = strlen(title); i; i--)
		fputc('=', out);
	fputc('\n', out);
}

static void print_rest(FILE *out, size_t count, size_t printed)
{
	if (printed < count)
		fprintf(out, "  ... and %zu more; --top shows them\n", count - printed);
}

static void add_settings(const struct report *report, struct grid *grid)
{
	const struct setting *settings = report->settings.items;
	const char *options = "";

	for (size_t i = 0; i < report->settings.count; i++) {
		if (!strcmp(settings[i].key, "command"))
			grid_row(grid, "Command", settings[i].value);
		else
			options = joined(options,
					 words("%s %s", settings[i].key, settings[i].value));
	}
	if (*options)
		grid_row(grid, "Options", options);
}

static void print_summary(const struct report *report, FILE *out)
{
	const struct profile *profile = &report->profile;
	const uint64_t *events = profile->events;
	uint64_t aborts = events[HTMEMU_EVENT_ABORT], commits = events[HTMEMU_EVENT_COMMIT];
	struct grid grid = grid_create("ll");

	fputs("Summary\n=======\n", out);
	grid_row(&grid, "File", words("%s%s", report->path, report->damaged ? " (in part)" : ""));
	add_settings(report, &grid);
	grid_row(&grid, "Duration", time_of(report, profile->last_time - profile->first_time));
	if (profile->processes > 1)
		grid_row(&grid, "Processes", number(profile->processes));
	grid_row(&grid, "Threads", number(profile->threads));
	grid_row(&grid, "Commits", number(commits));
	grid_row(&grid, "Aborts",
		 words("%" PRIu64 " (%s of attempts)", aborts, percent(aborts, aborts + commits)));
	if (profile->unfinished)
		grid_row(&grid, "Unfinished", number(profile->unfinished));
	grid_row(&grid, "Conflicts", number(events[HTMEMU_EVENT_CONFLICT]));
	grid_row(&grid, "Nacks", number(events[HTMEMU_EVENT_NACK]));
	grid_row(&grid, "Faults", number(events[HTMEMU_EVENT_FAULT]));
	grid_row(&grid, "Irrevocable", number(events[HTMEMU_EVENT_IRREVOCABLE]));
	grid_row(&grid, "Lost events", number(report->lost));
	grid_row(&grid, "Wasted work",
		 words("%s (%s of the %s in transactions)", time_of(report, profile->wasted),
		       percent(profile->wasted, profile->work), time_of(report, profile->work)));
	grid_print(&grid, out);
}

static void print_kinds(const struct report *report, FILE *out)
{
	struct grid grid = grid_create("rrrrrl");
	uint64_t rest = report->profile.unblamed;

	heading(out, "Wasted work by kind");
	grid_row(&grid, "Wasted", "Time", "Aborts", "Conflicts", "Nacks", "Kind");
	for (int i = 1; i <= NR_SHARINGS; i++) {
		const struct cost *cost = &report->profile.by_sharing[i % NR_SHARINGS];

		if (cost->aborts || cost->conflicts || cost->nacks)
			grid_row(&grid, share(report, cost->wasted), time_of(report, cost->wasted),
				 number(cost->aborts), number(cost->conflicts), number(cost->nacks),
				 sharing_titles[i % NR_SHARINGS]);
	}
	if (rest)
		grid_row(&grid, share(report, rest), time_of(report, rest), "", "", "",
			 "no line to blame; see the sites' causes");
	grid_print(&grid, out);
}

static void print_variables(const struct report *report, FILE *out)
{
	struct grid grid = grid_create("rrrrrrll");
	size_t count = shown(report, report->variables.count);

	heading(out, "Hot variables");
	grid_row(&grid, "Wasted", "Time", "Aborts", "Conflicts", "Nacks", "Lines", "Mostly",
		 "Variable");
	for (size_t i = 0; i < count; i++) {
		const struct hot_variable *hot = array_at(&report->variables, i);
		const struct cost *cost = &hot->verdict.cost;

		grid_row(&grid, share(report, cost->wasted), time_of(report, cost->wasted),
			 number(cost->aborts), number(cost->conflicts), number(cost->nacks),
			 number(hot->lines), sharing_titles[hot->verdict.sharing],
			 variable_name(&hot->variable) ?: "(no name)");
	}
	grid_print(&grid, out);
	print_rest(out, report->variables.count, count);
}

static const char *line_name(struct report *report, const struct hot_line *line)
{
	struct variable variable = line_variable(report, line);

	return variable_text(&variable);
}

static void print_lines(struct report *report, FILE *out)
{
	struct grid grid = grid_create("rrrrrrll");
	size_t count = shown(report, report->lines.count);

	heading(out, "Hot lines");
	grid_row(&grid, "#", "Wasted", "Time", "Aborts", "Conflicts", "Nacks", "Mostly",
		 "Variable");
	for (size_t i = 0; i < count; i++) {
		const struct hot_line *line = array_at(&report->lines, i);
		const struct cost *cost = &line->verdict.cost;

		grid_row(&grid, number(i + 1), share(report, cost->wasted),
			 time_of(report, cost->wasted), number(cost->aborts),
			 number(cost->conflicts), number(cost->nacks),
			 sharing_titles[line->verdict.sharing], line_name(report, line));
	}
	grid_print(&grid, out);
	print_rest(out, report->lines.count, count);
}

static const char *deed_of(const struct clash *clash, enum role role)
{
	if (role == REQUESTER)
		return access_names[clash->access];
	return clash->type == HTMEMU_EVENT_NACK ? " nacked by" : " aborted";
}

static const char *txn_of(struct report *report, const struct clash *clash, enum role role)
{
	const struct location *site = symbols_locate(&report->symbols, clash->process,
						     clash->site[role]);

	if (site)
		return site->text;
	return clash->in_txn[role] ? "-" : "none";
}

static void add_party(struct report *report, struct grid *grid, const struct hot_line *line,
		      const struct pair *pair, enum role role)
{
	const struct clash *clash = &pair->clash;
	bool first = role == REQUESTER;
	struct variable variable;
	bool named = party_variable(report, line, pair, role, &variable);

	grid_row(grid, first ? share(report, pair->cost.wasted) : "",
		 first ? number(pair->cost.conflicts + pair->cost.nacks) : "",
		 first ? sharing_names[clash->sharing] : "", deed_of(clash, role),
		 pair->bytes[role] ? byte_words(pair->bytes[role]) : "-",
		 named ? variable_text(&variable) : "-",
		 source_of(report, clash->process, clash->ip[role]), txn_of(report, clash, role));
}

static const char *kinds_of(const struct verdict *verdict)
{
	const char *list = sharing_titles[verdict->sharing];

	for (unsigned int kind = HTMEMU_SHARING_TRUE; kind < NR_SHARINGS; kind++) {
		uint64_t wasted = verdict->by_sharing[kind].wasted;

		if (kind != verdict->sharing && wasted)
			list = joined(list,
				      words("but %s is %s", percent(wasted, verdict->cost.wasted),
					    sharing_titles[kind]));
	}
	return list;
}

static void print_detail(struct report *report, size_t index, FILE *out)
{
	const struct hot_line *line = array_at(&report->lines, index);
	const struct clash *clash = &line->pairs->clash;
	size_t count = MIN(line->nr_pairs, MAX(report->top / PAIRS_DIVISOR, 1));
	struct grid grid = grid_create("rrllllll");

	fprintf(out, "%s#%zu %s, line 0x%" PRIx64, index ? "\n" : "", index + 1,
		line_name(report, line), clash->address);
	if (report->profile.processes > 1)
		fprintf(out, " of process %" PRIu32, clash->process);
	fprintf(out, ": %s\n  %s\n\n", kinds_of(&line->verdict),
		sharing_advice[line->verdict.sharing]);
	grid_row(&grid, "Wasted", "Count", "Sharing", "Party", "Bytes", "Variable", "Source",
		 "Transaction");
	for (size_t i = 0; i < count; i++) {
		add_party(report, &grid, line, &line->pairs[i], REQUESTER);
		add_party(report, &grid, line, &line->pairs[i], OTHER);
	}
	grid_print(&grid, out);
	print_rest(out, line->nr_pairs, count);
}

static const char *causes_of(struct report *report, const struct site *site)
{
	const char *list = "";

	for (int cause = 0; cause < NR_ABORT_CAUSES; cause++) {
		if (site->causes[cause])
			list = joined(list, words("%s %" PRIu64, abort_names[cause],
						  site->causes[cause]));
	}
	for (int cause = 0; cause < NR_IRREVOCABLE_CAUSES; cause++) {
		uint64_t ip = site->irrevocable_ip[cause];

		if (site->irrevocable[cause])
			list = joined(list, words("irrevocable (%s%s%s) %" PRIu64,
						  irrevocable_names[cause], ip ? " at " : "",
						  ip ? source_of(report, site->process, ip) : "",
						  site->irrevocable[cause]));
	}
	return list;
}

static const char *set_of(const struct site *site, enum htmemu_access set)
{
	return words("%.1f/%" PRIu32, mean_size(site, set), site->sets[set].max);
}

static void print_sites(struct report *report, FILE *out)
{
	struct grid grid = grid_create("rrrrrrrll");
	size_t count = shown(report, report->sites.count);

	heading(out, "Transaction sites (sets in lines, mean/max)");
	grid_row(&grid, "Wasted", "Time", "Commits", "Aborts", "Reads", "Writes", "Depth", "Site",
		 "Causes");
	for (size_t i = 0; i < count; i++) {
		const struct site *site = array_at(&report->sites, i);

		grid_row(&grid, share(report, site->wasted), time_of(report, site->wasted),
			 number(site->commits), number(site->aborts), set_of(site, HTMEMU_READ),
			 set_of(site, HTMEMU_WRITE), number(site->max_depth),
			 source_of(report, site->process, site->ip), causes_of(report, site));
	}
	grid_print(&grid, out);
	print_rest(out, report->sites.count, count);
}

static void print_stops(struct report *report, FILE *out)
{
	struct grid grid = grid_create("rllll");
	size_t count = shown(report, report->stops.count);

	heading(out, "Instructions behind RTM aborts");
	grid_row(&grid, "Aborts", "Cause", "Address", "Source", "Transaction");
	for (size_t i = 0; i < count; i++) {
		const struct stop *stop = array_at(&report->stops, i);

		grid_row(&grid, number(stop->aborts), abort_names[stop->cause],
			 words("%#" PRIx64,
			       symbols_place(&report->symbols, stop->process, stop->ip).address),
			 source_of(report, stop->process, stop->ip),
			 source_of(report, stop->process, stop->site));
	}
	grid_print(&grid, out);
	print_rest(out, report->stops.count, count);
}

void write_text(struct report *report, FILE *out)
{
	print_summary(report, out);
	if (report->profile.wasted || report->lines.count)
		print_kinds(report, out);
	if (report->sites.count)
		print_sites(report, out);
	if (report->stops.count)
		print_stops(report, out);
	if (!report->lines.count)
		return;
	print_variables(report, out);
	print_lines(report, out);
	heading(out, "Who met at each line");
	for (size_t i = 0; i < shown(report, report->lines.count); i++)
		print_detail(report, i, out);
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* htmemu report: its options and its files. The analysis is in tools/report/. */
#include <err.h>
#include <errno.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "../report/report.h"
#include "../report/words.h"
#include "command.h"

#define SEE_HELP "; see 'htmemu report --help'"
#define DEFAULT_INPUT "htmemu.data"
#define DEFAULT_TOP 20
#define DEFAULT_TIMELINE 20000

enum format {
	FORMAT_TEXT,
	FORMAT_JSON,
	FORMAT_HTML,
	FORMAT_CHROME,
	NR_FORMATS,
};

struct request {
	const char *input;
	const char *outputs[NR_FORMATS]; /* "-" is standard output */
	size_t top, timeline;
};

static void help(void)
{
	printf("usage: htmemu report [-i FILE] [OPTION...]\n\n"
	       "Rank the variables, lines and transactions of a recording by the work that they "
	       "wasted.\n\n"
	       "  -i, --input FILE  from 'htmemu record' or perf record -e 'htmemu:*' (%s)\n"
	       "  --html FILE       also write one page with the tables and a timeline\n"
	       "  --chrome FILE     also write the timeline as a Chrome trace, for Perfetto\n"
	       "  --json FILE       also write the report as JSON\n"
	       "  --top N           rows in each table, or 'all' (%d)\n"
	       "  --timeline N      attempts in the timeline, or 'all' (%d)\n"
	       "\nAn output FILE of '-' is standard output, in place of the text.\n",
	       DEFAULT_INPUT, DEFAULT_TOP, DEFAULT_TIMELINE);
}

static size_t parse_count(const char *flag, const char *text)
{
	unsigned long long value;
	char *end;

	if (!strcmp(text, "all"))
		return SIZE_MAX / 2;
	value = strtoull(text, &end, 10);
	if (*text < '0' || *text > '9' || *end || !value)
		errx(EXIT_USAGE, "%s takes a positive number or 'all', not '%s'", flag,
		     printable(text));
	return MIN(value, SIZE_MAX / 2);
}

static void take_option(struct request *request, int option, const char *argument)
{
	switch (option) {
	case 'h':
		help();
		exit(EXIT_SUCCESS);
	case 'i':
		request->input = optarg;
		break;
	case 'n':
		request->top = parse_count("--top", optarg);
		break;
	case 't':
		request->timeline = parse_count("--timeline", optarg);
		break;
	case ':':
		errx(EXIT_USAGE, "%s takes a value" SEE_HELP, printable(argument));
	case '?':
		errx(EXIT_USAGE, "unknown option '%s'" SEE_HELP, printable(argument));
	default:
		request->outputs[option] = optarg;
	}
}

static void parse_arguments(struct request *request, int argc, char **argv)
{
	static const struct option flags[] = {
		{ "help", no_argument, NULL, 'h' },
		{ "input", required_argument, NULL, 'i' },
		{ "json", required_argument, NULL, FORMAT_JSON },
		{ "html", required_argument, NULL, FORMAT_HTML },
		{ "chrome", required_argument, NULL, FORMAT_CHROME },
		{ "timeline", required_argument, NULL, 't' },
		{ "top", required_argument, NULL, 'n' },
		{ NULL, 0, NULL, 0 },
	};

	for (int at = optind, option; (option = getopt_long(argc, argv, "+:hi:", flags, NULL)) >= 0;
	     at = optind)
		take_option(request, option, argv[at]);
	if (optind < argc)
		errx(EXIT_USAGE, "unexpected argument '%s'; name the recording with -i",
		     printable(argv[optind]));
}

static bool same_file(const char *left, const char *right)
{
	struct stat a, b;

	return !stat(left, &a) && !stat(right, &b) && a.st_dev == b.st_dev && a.st_ino == b.st_ino;
}

static void check_outputs(struct request *request)
{
	const char **outputs = request->outputs;

	for (int format = FORMAT_TEXT + 1; format < NR_FORMATS; format++) {
		if (!outputs[format])
			continue;
		for (int earlier = FORMAT_TEXT + 1; earlier < format; earlier++) {
			if (outputs[earlier] && !strcmp(outputs[earlier], outputs[format]))
				errx(EXIT_USAGE, "two outputs go to '%s'; give each its own file",
				     printable(outputs[format]));
		}
		if (!strcmp(outputs[format], "-") || !strcmp(outputs[format], "/dev/stdout"))
			outputs[FORMAT_TEXT] = NULL;
		else if (same_file(outputs[format], request->input))
			errx(EXIT_USAGE, "%s is the recording itself; name another file to write",
			     printable(outputs[format]));
	}
}

/* Returns an exit status. */
static int write_output(struct report *report, enum format format, const char *path)
{
	static void (*const writers[NR_FORMATS])(struct report * report, FILE * out) = {
		[FORMAT_TEXT] = write_text,
		[FORMAT_JSON] = write_json,
		[FORMAT_HTML] = write_html,
		[FORMAT_CHROME] = write_chrome,
	};
	bool to_stdout = !strcmp(path, "-");
	const char *name = to_stdout ? "to standard output" : printable(path);
	FILE *out = to_stdout ? stdout : fopen(path, "we");
	bool failed;

	if (!out) {
		warnx("cannot create %s: %s; name a file in a directory that you may write to",
		      name, strerror(errno));
		return EXIT_USAGE;
	}
	writers[format](report, out);
	failed = ferror(out);
	if (fclose(out) || failed) {
		warnx("cannot write %s: %s; make room, or write elsewhere", name, strerror(errno));
		return EXIT_TROUBLE;
	}
	return EXIT_SUCCESS;
}

int cmd_report(int argc, char **argv)
{
	struct request request = { .input = DEFAULT_INPUT,
				   .outputs[FORMAT_TEXT] = "-",
				   .top = DEFAULT_TOP,
				   .timeline = DEFAULT_TIMELINE };
	static struct report report;
	int status = EXIT_SUCCESS;
	const char *problem;

	parse_arguments(&request, argc, argv);
	check_outputs(&request);
	if (!request.outputs[FORMAT_HTML] && !request.outputs[FORMAT_CHROME])
		request.timeline = 0;
	problem = report_load(&report, request.input, request.top, request.timeline);
	if (problem)
		errx(EXIT_USAGE, "%s", problem);
	/* The text goes last, because a pager that quits early kills the command. */
	for (int format = NR_FORMATS; format--;) {
		if (request.outputs[format])
			status = write_output(&report, format, request.outputs[format]) ?: status;
	}
	for (size_t i = 0; i < report.warnings.count; i++)
		warnx("%s", *(const char **)array_at(&report.warnings, i));
	return status;
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* htmemu run: turns flags into the program's environment, runs it, and reports its counts. */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "command.h"
#include "run.h"

#define SEE_HELP "; see 'htmemu %s --help'"

static const struct run_flag *find_flag(const struct run *run, const char *name)
{
	for (const struct run_flag *flag = run->flags; flag && flag->name; flag++) {
		if (!strcmp(flag->name, name))
			return flag;
	}
	return NULL;
}

static void help_with_flags(const struct run *run)
{
	if (run->output)
		printf("  -o, --output FILE\n      where to write; %s by default\n",
		       strcmp(run->output, "-") != 0 ? run->output : "standard output");
	for (const struct run_flag *flag = run->flags; flag && flag->name; flag++)
		printf("  --%s%s%s\n      %s\n", flag->name, flag->syntax ? " " : "",
		       flag->syntax ?: "", flag->help);
}

static void help(const struct run *run)
{
	printf("usage: htmemu %s [OPTION...] [--] PROGRAM [ARG...]\n\n%s\n"
	       "An option overrides the variable beside it.\n\n",
	       run->command, run->purpose);
	help_with_flags(run);
	for (const struct option_spec *spec = option_specs; spec->name; spec++) {
		int width;

		if (find_flag(run, spec->name))
			continue;
		width = printf("  --%s %s", spec->name, spec->syntax);
		printf("%*s%s\n      %s\n", 44 - width, "", spec->variable, spec->help);
	}
	puts("  --quiet\n      print no summary");
}

void export(const char *name, const char *format, ...)
{
	va_list args;
	char *value;

	va_start(args, format);
	if (vasprintf(&value, format, args) < 0 || setenv(name, value, 1))
		errx(EXIT_TROUBLE, "out of memory");
	va_end(args);
	free(value);
}

/* The value in "--name=value" or "--name value", or NULL. */
static const char *value_of(char **args)
{
	const char *equals = strchr(args[0], '=');

	if (equals)
		return equals + 1;
	return args[1] && strncmp(args[1], "--", 2) != 0 ? args[1] : NULL;
}

static int take_flag(const struct run_flag *flag, char **args)
{
	const char *value = flag->syntax ? value_of(args) : NULL;
	bool joined = strchr(args[0], '=');

	if (flag->syntax ? !value || !*value : joined)
		errx(EXIT_USAGE, "--%s takes %s", flag->name, flag->syntax ?: "no value");
	flag->take(value);
	return value && !joined ? 2 : 1;
}

/* Exports an option, or hands it to the command. Returns the number of arguments that it took. */
static int take_option(const struct run *run, char **args)
{
	char *flag = strndupa(args[0], strcspn(args[0], "="));
	const char *name = args[0][1] == '-' ? flag + 2 : "";
	const struct run_flag *own = find_flag(run, name);
	const struct option_spec *spec = option_find(name);
	const char *value = value_of(args);
	char error[OPTION_ERROR_SIZE];
	struct options unused;

	if (own)
		return take_flag(own, args);
	if (!spec)
		errx(EXIT_USAGE, "unknown option '%s'" SEE_HELP, args[0], run->command);
	if (!value)
		errx(EXIT_USAGE, "%s takes %s", flag, spec->takes);
	if (option_parse(spec, &unused, flag, value, error))
		errx(EXIT_USAGE, "%s", error);
	export(spec->variable, "%s", value);
	return strchr(args[0], '=') ? 1 : 2;
}

/* Returns the number of arguments that it took, which is 0 for any other option. */
static int take_output(struct run *run, char **args)
{
	bool joined = !strncmp(args[0], "--output=", strlen("--output="));
	bool apart = !strcmp(args[0], "-o") || !strcmp(args[0], "--output");

	if (!run->output || !(joined || apart))
		return 0;
	/* Only a command that writes to standard output by default knows "-". */
	if (apart && args[1] && !strcmp(args[1], "-") && !strcmp(run->output, "-"))
		return 2;
	run->output = joined ? strchr(args[0], '=') + 1 : args[1];
	if (!run->output || !*run->output || (apart && *run->output == '-'))
		errx(EXIT_USAGE, "-o takes the path of the file to write");
	return joined ? 1 : 2;
}

/* Returns the program and its arguments. */
static char **parse_arguments(struct run *run, char **args)
{
	while (*args && **args == '-') {
		if (!strcmp(*args, "--")) {
			args++;
			break;
		}
		if (!strcmp(*args, "--help") || !strcmp(*args, "-h")) {
			help(run);
			exit(EXIT_SUCCESS);
		}
		if (!strcmp(*args, "--quiet")) {
			run->quiet = true;
			args++;
		} else {
			args += take_output(run, args) ?: take_option(run, args);
		}
	}
	if (!*args)
		errx(EXIT_USAGE, "no program to run" SEE_HELP, run->command);
	return args;
}

/* Appending keeps the program's output when @path is /dev/stdout and that is a file. */
static int open_stats(const char *path)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_APPEND | O_CLOEXEC, 0666);

	if (fd < 0)
		err(EXIT_USAGE, "cannot write the statistics to %s", path);
	/* The file is this command's to write, even if a process cannot reach the ledger. */
	unsetenv(option_find("stats")->variable);
	return fd;
}

static bool write_stats(const struct counters *counters, const struct options *options, int fd)
{
	int ret = counters_write(counters, options, fd);

	/* Some file systems report a failed write only on closing, and more may follow. */
	if (!ret && close(dup(fd)))
		ret = -errno;
	if (ret)
		warnx("cannot write the statistics to %s: %s", options->stats, strerror(-ret));
	return !ret;
}

/* A path, unlike an inherited descriptor, survives a program that closes what it does not know. */
static int export_ledger(void)
{
	int fd = ledger_create();

	if (fd < 0)
		errx(EXIT_TROUBLE, "cannot make the file that collects the counts: %s",
		     strerror(-fd));
	export(LEDGER_VARIABLE, "/proc/%d/fd/%d", getpid(), fd);
	return fd;
}

static void export_library(const struct run *run)
{
	const char *rest = getenv("LD_LIBRARY_PATH");
	char *directory = library_directory();

	if (!directory)
		return;
	/* An empty entry would mean the current directory. */
	if (rest && *rest)
		export("LD_LIBRARY_PATH", "%s:%s", directory, rest);
	else
		export("LD_LIBRARY_PATH", "%s", directory);
	if (run->options.preload)
		preload_library(run->program[0], directory);
	free(directory);
}

void run_prepare(struct run *run, char **argv)
{
	char error[OPTION_ERROR_SIZE];

	run->command = argv[0];
	run->program = parse_arguments(run, argv + 1);
	if (options_load(&run->options, error))
		errx(EXIT_USAGE, "%s", error);
	run->stats = run->options.stats ? open_stats(run->options.stats) : -1;
	run->ledger = export_ledger();
	export_library(run);
}

void run_program(struct run *run)
{
	run->status = run_child(run->program, &run->started);
	ledger_total(&run->totals);
}

void run_new_ledger(struct run *run)
{
	close(run->ledger);
	run->ledger = export_ledger();
}

void run_fail(struct run *run)
{
	if (!run->status)
		run->status = EXIT_TROUBLE;
}

void run_save_counts(struct run *run)
{
	if (run->totals.uses_rtm)
		options_meet_rtm(&run->options);
	if (run->stats >= 0 && !write_stats(&run->totals.counters, &run->options, run->stats))
		run_fail(run);
	if (run->totals.incomplete)
		warnx("some counts are missing: too many threads ended without handing theirs on");
}

void run_report(struct run *run)
{
	run_save_counts(run);
	if (run->started && !run->quiet)
		print_summary(&run->totals, &run->options);
}

int cmd_run(int argc __attribute__((unused)), char **argv)
{
	struct run run = {
		.purpose = "Run PROGRAM, summarize its transactions on standard error, and exit "
			   "with its status.",
	};

	run_prepare(&run, argv);
	run_program(&run);
	run_report(&run);
	return run.status;
}

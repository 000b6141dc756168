// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The time and the memory that one large transaction takes for each line that it increments. */
#include <errno.h>
#include <htmemu/htm.h>
#include <stdio.h>
#include <string.h>

#include "../now.h"
#include "../number.h"

struct line {
	long value;
} __attribute__((aligned(64)));

/* A size from /proc/self/status, in bytes. */
static double status_of(const char *key)
{
	FILE *file = fopen("/proc/self/status", "r");
	char text[256];

	while (file && fgets(text, sizeof(text), file)) {
		if (!strncmp(text, key, strlen(key))) {
			fclose(file);
			return strtod(text + strlen(key), NULL) * 1024;
		}
	}
	errx(EXIT_FAILURE, "cannot read %s in /proc/self/status; is /proc mounted?", key);
}

static __attribute__((noipa)) void increment(struct line *lines, long count)
{
	htm_begin();
	for (long i = 0; i < count; i++)
		lines[i].value++;
	htm_commit();
}

static long parse_arguments(int argc, char **argv)
{
	static const struct option options[] = {
		{ "lines", required_argument, NULL, 'l' },
		{ NULL, 0, NULL, 0 },
	};

	if (getopt_long(argc, argv, "", options, NULL) != 'l' || optind != argc)
		errx(EXIT_USAGE, "usage: %s --lines N", program_invocation_name);
	return number("lines", 1, 1e8);
}

int main(int argc, char **argv)
{
	static struct line warm_up[16];
	long count = parse_arguments(argc, argv);
	struct line *lines = aligned_alloc(sizeof(*lines), count * sizeof(*lines));
	double resident, start, elapsed;

	if (!lines)
		errx(EXIT_FAILURE, "out of memory");
	/* Neither the data's own pages nor the translation of the loop is part of the cost. */
	for (long i = 0; i < count; i++)
		lines[i].value = i;
	increment(warm_up, 16);

	resident = status_of("VmRSS:");
	start = now();
	increment(lines, count);
	elapsed = now() - start;

	for (long i = 0; i < count; i++) {
		if (lines[i].value != i + 1)
			errx(EXIT_FAILURE, "line %ld has a wrong value", i);
	}
	if (htm_counter("irrevocable"))
		errx(EXIT_FAILURE, "the transaction became irrevocable, and so kept no log");
	printf("%.2f ns and %.2f bytes per line\n", elapsed * 1e9 / count,
	       (status_of("VmHWM:") - resident) / count);
	free(lines);
	return EXIT_SUCCESS;
}

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The value of the option that getopt_long() has just found. */
#ifndef BENCH_NUMBER_H
#define BENCH_NUMBER_H

#include <err.h>
#include <getopt.h>
#include <stdlib.h>

#define EXIT_USAGE 2

static inline double number(const char *option, double min, double max)
{
	char *end;
	double value = strtod(optarg, &end);

	if (end == optarg || *end || !(value >= min && value <= max))
		errx(EXIT_USAGE, "--%s takes a number from %.0f to %.0f, not '%s'", option, min,
		     max, optarg);
	return value;
}

#endif

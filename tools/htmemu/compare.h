/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* `htmemu compare`: what was asked for, what the runs gave, and the steps from one to the other. */
#ifndef HTMEMU_COMPARE_H
#define HTMEMU_COMPARE_H

#include <stdio.h>

#include "../report/words.h"
#include "run.h"

#define NS_PER_SECOND 1e9
#define NR_PARTS 9
#define TAIL_SIZE 2048

/* A kind of time in Figure 8 of the PARO-TM paper. */
struct part {
	const char *key; /* in the statistics file */
	const char *name;
	const char *colour;
};

/* From the bottom of a bar to its top. */
extern const struct part parts[NR_PARTS];

/* A run that succeeded. */
struct sample {
	double seconds;
	struct counters counters;
};

struct spread {
	double median, min, max;
};

/* A policy's runs. One that fails is its last. */
struct series {
	enum policy_id policy;
	struct array samples; /* in the order of the runs */
	const char *failure; /* or NULL */

	/* These mean something only if there are samples. */
	struct spread seconds, commits, aborts;
	double relative; /* the median time over the baseline's */
	double part_ns[NR_PARTS]; /* of the median run */
	double total_ns;
};

struct comparison;
typedef void writer_fn(const struct comparison *comparison, FILE *out);

struct comparison {
	struct run run;
	struct series *series, *end; /* one for each policy */
	unsigned int runs;
	double timeout; /* seconds, or 0 */
	const char *input, *svg; /* paths, or NULL */
	bool show_output;
	writer_fn *format;

	const struct series *baseline; /* the first that has samples, or NULL */
	int interrupt; /* the signal that stopped the runs, or 0 */
};

/* compare_options.c: exits on failure. */
struct comparison *parse_comparison(char **argv);

/* compare_trial.c: one run of the program. */
struct trial {
	bool started;
	int status; /* as from waitpid() */
	const char *cut_short; /* why this command ended it, or NULL */
	int interrupt;
	double seconds;
	char tail[TAIL_SIZE]; /* the end of its output */
	size_t tail_size;
};

double monotonic_seconds(void);
/* Takes in the program's input, and then holds signals for the rest of the command's life. */
void trials_prepare(const struct comparison *comparison);
void trial_run(const struct comparison *comparison, struct trial *trial);

/* compare_progress.c */
void progress_start(const struct comparison *comparison);
/* @turn counts from 0 in each round. */
void progress_show(const struct comparison *comparison, unsigned int round, size_t turn,
		   const struct series *series);
/* Makes way for other text. */
void progress_clear(void);

/* compare_summary.c */
void summarize(struct comparison *comparison);
/* "ok", "interrupted" or the failure. */
const char *outcome_words(const struct comparison *comparison, const struct series *series);
/* The program and its arguments, quoted as for a shell, and printable(). */
const char *command_words(const struct comparison *comparison);
/* The main options, for a heading. */
const char *setting_words(const struct comparison *comparison);
/* True if any policy spent time on it. */
bool part_is_used(const struct comparison *comparison, size_t part);

/* compare_files.c */
/* Exits if a file cannot be written. It empties none. */
void outputs_open(const struct comparison *comparison);
bool outputs_write(const struct comparison *comparison);
/* Removes the files that were created and never written. exit() does this too. */
void outputs_discard(void);

/* One file each. */
void compare_text(const struct comparison *comparison, FILE *out);
void compare_csv(const struct comparison *comparison, FILE *out);
void compare_json(const struct comparison *comparison, FILE *out);
void compare_svg(const struct comparison *comparison, FILE *out);

#endif

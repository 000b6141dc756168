/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The parts of `htmemu record`: a feed of events for each back end, and the file that they fill. */
#ifndef HTMEMU_RECORD_H
#define HTMEMU_RECORD_H

#include "run.h"
#include "trace/recording.h"

/* An older file stays as it was until the first chunk comes. One thread at a time uses this. */
struct recording {
	const struct run *run;
	int fd;
	bool created, begun;
	int error; /* the first errno value; nothing is written after it */
	uint64_t ticks_per_second; /* the feed sets it before its first chunk */
	uint64_t bytes, lost;
};

/* record_file.c. The first exits on failure. */
void recording_open(struct recording *recording, const struct run *run);
void recording_add(struct recording *recording, struct chunk_header header, const void *body);
void recording_lose(struct recording *recording, uint64_t events);
/* Ends the file, or with !@keep leaves no trace of one that has not begun. False if it failed. */
bool recording_close(struct recording *recording, bool keep);

/* record_import.c: adds the events, mappings and losses of a perf.data, or says why not. */
bool recording_import(struct recording *recording, const char *path);

/* Each operation says why if it fails. */
struct feed {
	/* Before the program starts. */
	bool (*start)(struct recording *recording);
	/* After it has ended: adds all that is left. */
	bool (*finish)(struct recording *recording);
	const char *cure_for_loss;
};

extern const struct feed spool_feed, perf_feed;

#endif

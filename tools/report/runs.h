/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* A run is the events in one chunk of a recording: one thread's, oldest first. */
#ifndef HTMEMU_REPORT_RUNS_H
#define HTMEMU_REPORT_RUNS_H

#include "reader.h"
#include "table.h"

struct run {
	uint64_t time; /* of its first event */
	uint64_t offset; /* in the file */
	uint32_t size;
	uint32_t process, thread;
};

/* False at the end of @body, and at an event that is malformed or cut short. */
bool take_event(struct cursor *body, struct recorded_event *record);
/* Gives the events of all @runs to the reader's sink, oldest first. */
void runs_merge(struct array *runs, struct reader *reader);

#endif

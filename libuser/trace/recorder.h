/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The library's side of `htmemu record` on the embedded back end. Apart from recorder_attach(),
 * these may be called between any two of the program's instructions, and call nothing in libc.
 */
#ifndef HTMEMU_RECORDER_H
#define HTMEMU_RECORDER_H

#include <stdbool.h>

#include "recording.h"

/* One thread's buffer. */
struct recorder;

/* From the constructor. True if this process is being recorded. */
bool recorder_attach(void);
/* In the child of a fork(), which must not use its parent's buffers. */
void recorder_restart(void);
/* A buffer for the calling thread. NULL if there is none left, and its events count as lost. */
struct recorder *recorder_open(void);
/* Stamps the event with the time. */
void recorder_add(struct recorder *recorder, const struct htmemu_event *event);
/* For a thread that has ended. */
void recorder_close(struct recorder *recorder);
/* Records the process's executable mappings that have not been recorded yet. */
void recorder_note_mappings(void);

#endif

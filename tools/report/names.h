/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The words for the enums of struct htmemu_event, as tracepoints and statistics spell them. */
#ifndef HTMEMU_REPORT_NAMES_H
#define HTMEMU_REPORT_NAMES_H

#include <stdint.h>

#include <linux/htmemu.h>

#define NR_SHARINGS (HTMEMU_SHARING_PHANTOM + 1)
/* The last of each stands for all the causes that this release has no name for. */
#define NR_ABORT_CAUSES (HTMEMU_NR_ABORTS + 1)
#define NR_IRREVOCABLE_CAUSES (HTMEMU_NR_IRREVOCABLE + 1)

extern const char *const event_names[HTMEMU_NR_EVENTS];
extern const char *const abort_names[NR_ABORT_CAUSES];
extern const char *const irrevocable_names[NR_IRREVOCABLE_CAUSES];
extern const char *const access_names[2];
extern const char *const sharing_names[NR_SHARINGS];

/* For people: what a kind of sharing is called, and what to do about it. */
extern const char *const sharing_titles[NR_SHARINGS];
extern const char *const sharing_advice[NR_SHARINGS];

/* Makes @event's cause, access and sharing safe as indices of the arrays above. */
void event_normalize(struct htmemu_event *event);

#endif

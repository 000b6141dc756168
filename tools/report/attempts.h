/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Follows each attempt at a transaction through the events, and fills a profile and a timeline. */
#ifndef HTMEMU_REPORT_ATTEMPTS_H
#define HTMEMU_REPORT_ATTEMPTS_H

#include "profile.h"
#include "timeline.h"
#include "trace/recording.h"

struct attempts;

struct attempts *attempts_create(struct profile *profile, struct timeline *timeline);
/* Takes events as a struct sink gives them. */
void attempts_event(struct attempts *all, uint32_t process, uint32_t thread_id,
		    const struct recorded_event *record);
/* Completes the profile and the timeline, and frees @all. */
void attempts_finish(struct attempts *all);

#endif

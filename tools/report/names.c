// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include "names.h"

const char *const event_names[HTMEMU_NR_EVENTS] = {
	[HTMEMU_EVENT_BEGIN] = "begin",
	[HTMEMU_EVENT_COMMIT] = "commit",
	[HTMEMU_EVENT_ABORT] = "abort",
	[HTMEMU_EVENT_CONFLICT] = "conflict",
	[HTMEMU_EVENT_NACK] = "nack",
	[HTMEMU_EVENT_FAULT] = "fault",
	[HTMEMU_EVENT_IRREVOCABLE] = "irrevocable",
};

/* build.mk extracts these from the statistics' keys, so a new cause needs no change here. */
const char *const abort_names[NR_ABORT_CAUSES] = {
#include "abort_names.h"
	[HTMEMU_NR_ABORTS] = "unknown",
};

const char *const irrevocable_names[NR_IRREVOCABLE_CAUSES] = {
#include "irrevocable_names.h"
	[HTMEMU_NR_IRREVOCABLE] = "unknown",
};

const char *const access_names[2] = { [HTMEMU_READ] = "read", [HTMEMU_WRITE] = "write" };

const char *const sharing_names[NR_SHARINGS] = {
	[HTMEMU_SHARING_UNKNOWN] = "unknown",
	[HTMEMU_SHARING_TRUE] = "true",
	[HTMEMU_SHARING_FALSE] = "false",
	[HTMEMU_SHARING_PHANTOM] = "phantom",
};

const char *const sharing_titles[NR_SHARINGS] = {
	[HTMEMU_SHARING_UNKNOWN] = "unclassified",
	[HTMEMU_SHARING_TRUE] = "true sharing",
	[HTMEMU_SHARING_FALSE] = "false sharing",
	[HTMEMU_SHARING_PHANTOM] = "signature false positive",
};

const char *const sharing_advice[NR_SHARINGS] = {
	[HTMEMU_SHARING_UNKNOWN] =
		"The other party's bytes are not known: look at what else uses this line.",
	[HTMEMU_SHARING_TRUE] =
		"Both use the same bytes: give each thread its own copy, or use them later and less often.",
	[HTMEMU_SHARING_FALSE] =
		"They use different bytes of one line: pad or align each part to 64 bytes.",
	[HTMEMU_SHARING_PHANTOM] =
		"The other party never used this line: use a larger Bloom filter, or --filter exact.",
};

static uint8_t known_cause(const char *const *names, uint8_t cause, uint8_t unknown)
{
	return cause < unknown && names[cause] ? cause : unknown;
}

void event_normalize(struct htmemu_event *event)
{
	if (event->type == HTMEMU_EVENT_IRREVOCABLE)
		event->cause = known_cause(irrevocable_names, event->cause, HTMEMU_NR_IRREVOCABLE);
	else
		event->cause = known_cause(abort_names, event->cause, HTMEMU_NR_ABORTS);
	if (event->access != HTMEMU_READ)
		event->access = HTMEMU_WRITE;
	if (event->sharing >= NR_SHARINGS)
		event->sharing = HTMEMU_SHARING_UNKNOWN;
}

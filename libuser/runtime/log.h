/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Logs: lists of records, newest first, which merge in constant time. */
#ifndef HTMEMU_LOG_H
#define HTMEMU_LOG_H

#include "base/base.h"

#pragma GCC visibility push(hidden)

struct record {
	struct record *next;
	uintptr_t address;
	union {
		/* The old values of some of a line's bytes. */
		struct {
			uint64_t bytes;
			/* Transactions no deeper than this outlive the memory. */
			uint64_t depth;
			uint8_t old[HTMEMU_LINE_SIZE];
		};
		/* A heap block that the transaction allocated, or freed. */
		bool allocated;
	};
};

struct log {
	struct record *newest;
	struct record *oldest;
	size_t length;
};

/* Moves all of @newer in front of @log. */
static inline void log_splice(struct log *log, struct log *newer)
{
	if (!newer->newest)
		return;
	newer->oldest->next = log->newest;
	if (!log->newest)
		log->oldest = newer->oldest;
	log->newest = newer->newest;
	log->length += newer->length;
	newer->newest = NULL;
	newer->length = 0;
}

/* @spare is a thread's own stock of records. */
void log_restock(struct log *spare);
void log_recycle(struct log *spare, struct log *log);
void log_forget_stock(void);

static inline struct record *log_add(struct log *log, struct log *spare)
{
	struct record *record;

	if (unlikely(!spare->newest))
		log_restock(spare);
	record = spare->newest;
	spare->newest = record->next;
	spare->length--;

	record->next = log->newest;
	if (!log->newest)
		log->oldest = record;
	log->newest = record;
	log->length++;
	return record;
}

#pragma GCC visibility pop

#endif

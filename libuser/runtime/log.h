/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Logs: lists of records, newest first, which merge in constant time. */
#ifndef HTMEMU_LOG_H
#define HTMEMU_LOG_H

#include "base/base.h"

#pragma GCC visibility push(hidden)

/* What each takes up, so that a policy can keep larger things in the same stock and logs. */
#define RECORD_SIZE 128

struct record {
	struct record *next;
	uintptr_t address;
	union {
		/* The old values of some of a line's bytes. */
		struct {
			uint64_t bytes;
			union {
				/* Transactions no deeper than this outlive the memory. */
				uint64_t depth;
				uint64_t made; /* for a policy that keeps its own logs */
			};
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

static inline void *record_take(struct log *spare)
{
	struct record *record;

	if (unlikely(!spare->newest))
		log_restock(spare);
	record = spare->newest;
	spare->newest = record->next;
	spare->length--;
	return record;
}

/* As the newest. */
static inline void log_push(struct log *log, void *item)
{
	struct record *record = item;

	record->next = log->newest;
	if (!log->newest)
		log->oldest = record;
	log->newest = record;
	log->length++;
}

/* As the oldest. */
static inline void log_append(struct log *log, struct record *record)
{
	record->next = NULL;
	*(log->newest ? &log->oldest->next : &log->newest) = record;
	log->oldest = record;
	log->length++;
}

static inline struct record *log_add(struct log *log, struct log *spare)
{
	struct record *record = record_take(spare);

	log_push(log, record);
	return record;
}

#pragma GCC visibility pop

#endif

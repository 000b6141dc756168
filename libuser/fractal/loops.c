// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The high-level interface of Table 1. There are no gates here: this is built on the low-level one,
 * and runs as part of the program's tasks.
 *
 * A loop with a continuation is an ordered subdomain, with the continuation at its last timestamp.
 * Iterations that need no order share the first.
 */
#include <errno.h>
#include <stdlib.h>

#include "call.h"

/* A range enqueues this many of its iterations, and then the rest of itself. */
#define STRIDE 32
#define LAST_TIMESTAMP UINT32_MAX

static int enqueue_words(enum htm_where where, htm_task_fn *fn, uint64_t timestamp, uint64_t last,
			 const void *args, size_t size, uint64_t hint)
{
	struct call call = {
		.fn = fn, .timestamp = timestamp, .hint = hash_hint(hint), .by_value = true
	};
	size_t done = 0;

	for (; done + sizeof(uint64_t) <= size; done += sizeof(uint64_t))
		__builtin_memcpy((char *)call.words + done, (const char *)args + done, 8);
	for (; done < size; done++)
		((char *)call.words)[done] = ((const char *)args)[done];
	return enqueue_call(where, &call, last);
}

int htm_enqueue_copy(enum htm_where where, htm_task_fn *fn, uint64_t timestamp, const void *args,
		     size_t size, uint64_t hint)
{
	if (size > HTM_MAX_ARGS_SIZE)
		return -E2BIG;
	if (size && !args)
		return -EINVAL;
	return enqueue_words(where, fn, timestamp, timestamp, args, size, hint);
}

#define enqueue_value(where, fn, timestamp, value, hint) \
	enqueue_words(where, fn, timestamp, timestamp, &(value), sizeof(value), hint)

/* For when part of the work is already enqueued, and only memory can be lacking. */
static void must(int err)
{
	if (!err)
		return;
	htm_become_irrevocable();
	die("no memory for the rest of a loop's tasks; free some, or enqueue fewer at once");
}

struct resumption {
	htm_continuation_fn *then;
	long result;
	void *arg;
};

static void resume(uint64_t timestamp UNUSED, void *args)
{
	const struct resumption *resumption = args;

	resumption->then(resumption->result, resumption->arg);
}

int htm_resume(enum htm_where where, htm_continuation_fn *then, long result, void *arg)
{
	const struct resumption resumption = { then, result, arg };

	if (!then)
		return -EINVAL;
	return enqueue_value(where, resume, htm_timestamp(where), resumption, HTM_NO_HINT);
}

int htm_continue(htm_task_fn *rest, const void *args, size_t size)
{
	return htm_enqueue_copy(HTM_HERE, rest, htm_timestamp(HTM_HERE), args, size, HTM_NO_HINT);
}

/* Its line is written only by the tasks that fold values in, so no body is ever aborted for it. */
struct total {
	long value;
	struct htm_reduction reduction;
} __attribute__((aligned(HTMEMU_LINE_SIZE)));

struct share {
	struct total *total;
	long value;
};

static void fold(uint64_t timestamp UNUSED, void *args)
{
	const struct share *share = args;

	share->total->value = share->total->reduction.combine(share->total->value, share->value);
}

static void contribute(uint64_t timestamp, struct total *total, long value)
{
	const struct share share = { total, value };

	must(enqueue_value(HTM_HERE, fold, timestamp, share, (uintptr_t)total));
}

struct conclusion {
	struct total *total;
	void *arg;
};

static void conclude(uint64_t timestamp UNUSED, void *args)
{
	const struct conclusion *conclusion = args;
	const struct total total = *conclusion->total;

	free(conclusion->total);
	total.reduction.then(total.value, conclusion->arg);
}

/* Iterations, or one of them, or a block. The function returns a value if there is a @total. */
struct iterations {
	union {
		htm_body_fn *body;
		long (*reducing_body)(long i, void *arg);
		htm_block_fn *block;
		long (*reducing_block)(void *arg);
	};
	void *arg;
	struct total *total;
	long first;
	unsigned long count;
};

static void run_iteration(uint64_t timestamp, void *args)
{
	const struct iterations *one = args;

	if (one->total)
		contribute(timestamp, one->total, one->reducing_body(one->first, one->arg));
	else
		one->body(one->first, one->arg);
}

static void run_block(uint64_t timestamp, void *args)
{
	const struct iterations *one = args;

	if (one->total)
		contribute(timestamp, one->total, one->reducing_block(one->arg));
	else
		one->block(one->arg);
}

static void unroll(uint64_t timestamp, struct iterations *range, bool ordered, htm_task_fn *rest)
{
	for (unsigned int i = 0; i < STRIDE && range->count; i++) {
		must(enqueue_value(HTM_HERE, run_iteration, timestamp, *range, HTM_NO_HINT));
		range->first++;
		range->count--;
		timestamp += ordered;
	}
	if (range->count)
		must(enqueue_value(HTM_HERE, rest, timestamp, *range, HTM_NO_HINT));
}

static void unroll_unordered(uint64_t timestamp, void *range)
{
	unroll(timestamp, range, false, unroll_unordered);
}

static void unroll_ordered(uint64_t timestamp, void *range)
{
	unroll(timestamp, range, true, unroll_ordered);
}

static struct iterations range_of(long first, long last, void *arg)
{
	return (struct iterations){ .arg = arg,
				    .first = first,
				    .count = first < last ? (unsigned long)last - first : 0 };
}

static int enqueue_range(enum htm_where where, const struct iterations *range, bool ordered,
			 uint64_t timestamp)
{
	uint64_t last = timestamp;

	if (!range->body)
		return -EINVAL;
	if (ordered && range->count && __builtin_add_overflow(last, range->count - 1, &last))
		return -EOVERFLOW;
	return enqueue_words(where, ordered ? unroll_ordered : unroll_unordered, timestamp, last,
			     range, sizeof(*range), HTM_NO_HINT);
}

int htm_enqueue_all(enum htm_where where, long first, long last, htm_body_fn *body,
		    uint64_t timestamp, void *arg)
{
	struct iterations range = range_of(first, last, arg);

	range.body = body;
	return enqueue_range(where, &range, false, timestamp);
}

int htm_enqueue_all_ordered(enum htm_where where, long first, long last, htm_body_fn *body,
			    uint64_t timestamp, void *arg)
{
	struct iterations range = range_of(first, last, arg);

	range.body = body;
	return enqueue_range(where, &range, true, timestamp);
}

/* Makes the subdomain for @range, and puts its ending there: @reduction's, or else @then. */
static int open_unit(struct iterations *range, bool ordered, htm_continuation_fn *then,
		     const struct htm_reduction *reduction)
{
	bool wide = ordered && range->count >= LAST_TIMESTAMP;
	uint64_t end = wide ? UINT64_MAX : LAST_TIMESTAMP;
	int err;

	if (reduction && (!reduction->combine || !reduction->then))
		return -EINVAL;
	err = htm_subdomain(wide			 ? HTM_ORDERED64 :
			    ordered || then || reduction ? HTM_ORDERED32 :
							   HTM_UNORDERED);
	if (!err && reduction) {
		const struct conclusion conclusion = {
			aligned_alloc(LINE_SIZE, sizeof(struct total)), range->arg
		};

		must(!conclusion.total);
		range->total = conclusion.total;
		*range->total = (struct total){ reduction->initial, *reduction };
		must(enqueue_value(HTM_SUB, conclude, end, conclusion, (uintptr_t)range->total));
	} else if (!err && then) {
		const struct resumption resumption = { then, 0, range->arg };

		must(enqueue_value(HTM_SUB, resume, end, resumption, HTM_NO_HINT));
	}
	return err;
}

static int forall(struct iterations range, bool ordered, htm_continuation_fn *then,
		  const struct htm_reduction *reduction)
{
	int err = range.body ? open_unit(&range, ordered, then, reduction) : -EINVAL;

	if (!err)
		must(enqueue_range(HTM_SUB, &range, ordered, 0));
	return err;
}

int htm_forall(long first, long last, htm_body_fn *body, htm_continuation_fn *then, void *arg)
{
	struct iterations range = range_of(first, last, arg);

	range.body = body;
	return forall(range, false, then, NULL);
}

int htm_forall_ordered(long first, long last, htm_body_fn *body, htm_continuation_fn *then,
		       void *arg)
{
	struct iterations range = range_of(first, last, arg);

	range.body = body;
	return forall(range, true, then, NULL);
}

int htm_forall_reduce(long first, long last, long (*body)(long i, void *arg),
		      struct htm_reduction reduction, void *arg)
{
	struct iterations range = range_of(first, last, arg);

	range.reducing_body = body;
	return forall(range, false, NULL, &reduction);
}

int htm_forall_reduce_ordered(long first, long last, long (*body)(long i, void *arg),
			      struct htm_reduction reduction, void *arg)
{
	struct iterations range = range_of(first, last, arg);

	range.reducing_body = body;
	return forall(range, true, NULL, &reduction);
}

/* Both kinds of block are called through the union. */
static int parallel(const void *blocks, size_t count, htm_continuation_fn *then,
		    const struct htm_reduction *reduction, void *arg)
{
	htm_block_fn *const __attribute__((may_alias)) *block = blocks;
	struct iterations one = { .arg = arg };
	int err;

	for (size_t i = 0; i < count; i++) {
		if (!block || !block[i])
			return -EINVAL;
	}
	err = open_unit(&one, false, then, reduction);
	for (size_t i = 0; i < count && !err; i++) {
		one.block = block[i];
		must(enqueue_value(HTM_SUB, run_block, 0, one, HTM_NO_HINT));
	}
	return err;
}

int htm_parallel(htm_block_fn *const blocks[], size_t count, htm_continuation_fn *then, void *arg)
{
	return parallel(blocks, count, then, NULL, arg);
}

int htm_parallel_reduce(long (*const blocks[])(void *arg), size_t count,
			struct htm_reduction reduction, void *arg)
{
	return parallel(blocks, count, NULL, &reduction, arg);
}

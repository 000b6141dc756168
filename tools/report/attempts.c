// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * An attempt is found by its process and txn, because any thread may end it, at any time.
 *
 * Work: a thread's time goes to the deepest attempt that it is in. It leaves an attempt when that
 * ends, or when it begins another that is no deeper. A child that commits, or is undone with an
 * ancestor, hands its work to its parent. So an abort wastes all the work that it undoes, once.
 *
 * Blame: an abort is due to the conflict that names it as the victim, or else to its last nack.
 * The aggressor may report after the victim has gone, so an attempt lingers before it is settled.
 */
#include <stdlib.h>

#include "attempts.h"

/* An attempt lingers until this many more have ended. The fuzzer's inputs need a lower limit. */
#ifndef NR_LINGERING
#define NR_LINGERING (1 << 17)
#endif
/* Reached only if ends were lost or not recorded. */
#define MAX_ATTEMPTS (8UL * NR_LINGERING)

/* The start of struct span. */
struct attempt_key {
	uint64_t txn;
	uint32_t process;
};

enum blame {
	BLAME_NONE,
	BLAME_NACK, /* counts only if the abort turns out to be for it */
	BLAME_CERTAIN,
};

struct attempt {
	struct span span;
	uint64_t work;
	uint64_t stopped_at; /* the instruction that its abort names, if any */
	struct clash clash;
	enum blame blame;
	bool entered; /* it is on its thread's stack */
};

struct thread {
	uint32_t process, id;
	uint64_t since; /* its time until then has been given out */
	struct array stack; /* of the txns that it is in; their depths rise */
};

struct attempts {
	struct profile *profile;
	struct timeline *timeline;
	struct table table, threads, processes;
	uint64_t now; /* from the first event; never goes back */
	uint64_t ended;
	struct attempt_key lingering[NR_LINGERING];
};

struct attempts *attempts_create(struct profile *profile, struct timeline *timeline)
{
	struct attempts *all = must(calloc(1, sizeof(*all)));

	all->profile = profile;
	all->timeline = timeline;
	all->table = TABLE_OF(struct attempt, span.process);
	all->threads = TABLE_OF(struct thread, id);
	all->processes = TABLE_OF(struct thread, process);
	return all;
}

static struct attempt *find(const struct attempts *all, uint32_t process, uint64_t txn)
{
	return txn ? table_find(&all->table, &(struct attempt_key){ txn, process }) : NULL;
}

static struct thread *thread_of(struct attempts *all, uint32_t process, uint32_t id)
{
	struct thread *thread = table_get(&all->threads, (uint32_t[]){ process, id });

	if (!thread->stack.item_size) {
		thread->stack = ARRAY_OF(uint64_t);
		table_get(&all->processes, &process);
	}
	return thread;
}

static struct attempt *innermost(const struct attempts *all, const struct thread *thread)
{
	const uint64_t *stack = thread->stack.items;
	size_t count = thread->stack.count;

	return count ? find(all, thread->process, stack[count - 1]) : NULL;
}

/* Gives out the thread's time, and takes it out of all attempts at @depth or deeper. */
static void unwind(struct attempts *all, struct thread *thread, uint16_t depth)
{
	struct attempt *attempt = innermost(all, thread);

	if (attempt) {
		attempt->work += all->now - thread->since;
		all->profile->work += all->now - thread->since;
	}
	thread->since = all->now;
	for (; attempt && attempt->span.depth >= depth; attempt = innermost(all, thread)) {
		attempt->span.left = all->now;
		attempt->entered = false;
		thread->stack.count--;
	}
}

static void stop(struct attempts *all, struct attempt *attempt)
{
	const struct span *span = &attempt->span;

	if (attempt->entered)
		unwind(all, thread_of(all, span->process, span->thread), span->depth);
	attempt->span.end = all->now;
}

static void charge(struct profile *profile, struct attempt *attempt)
{
	const struct clash *clash = &attempt->clash;
	struct span *span = &attempt->span;

	profile->wasted += attempt->work;
	profile_site(profile, span->process, span->site)->wasted += attempt->work;
	if (attempt->blame != BLAME_CERTAIN) {
		profile->unblamed += attempt->work;
		return;
	}
	profile_charge(profile, clash, (struct cost){ .wasted = attempt->work, .aborts = 1 });
	span->address = clash->address;
	if (clash->offset[REQUESTER] != NO_OFFSET)
		span->address += clash->offset[REQUESTER];
	span->block = clash->block;
	span->block_ip = clash->block_ip;
	span->sharing = clash->sharing;
	span->clash_time = MIN(span->clash_time, span->end);
}

/* A conflict may still name a victim that is already aborting for such a cause. */
static bool is_own_doing(enum htmemu_abort cause)
{
	return cause == HTMEMU_ABORT_CANCEL || cause == HTMEMU_ABORT_SIGNAL ||
	       cause == HTMEMU_ABORT_CAPACITY || cause == HTMEMU_ABORT_INSTRUCTION ||
	       cause == HTMEMU_ABORT_INJECTED || cause == HTMEMU_ABORT_UNCOVERED;
}

/* After a conflict, the instruction to name is the other party's. */
static void count_stop(struct profile *profile, const struct attempt *attempt)
{
	const struct clash *clash = &attempt->clash;
	uint64_t theirs = clash->ip[clash->type == HTMEMU_EVENT_NACK ? OTHER : REQUESTER];
	bool lost = attempt->blame == BLAME_CERTAIN && !is_own_doing(attempt->span.cause);
	const struct stop key = {
		.site = attempt->span.site,
		.ip = lost && theirs ? theirs : attempt->stopped_at,
		.process = attempt->span.process,
		.cause = attempt->span.cause,
	};

	((struct stop *)table_get(&profile->stops, &key))->aborts++;
}

static void settle(struct attempts *all, struct attempt *attempt)
{
	bool aborted = attempt->span.outcome == OUTCOME_ABORT;

	if (attempt->span.outcome == OUTCOME_UNFINISHED) {
		stop(all, attempt);
		all->profile->unfinished++;
	}
	if (aborted)
		charge(all->profile, attempt);
	if (aborted && attempt->stopped_at)
		count_stop(all->profile, attempt);
	timeline_add(all->timeline, &attempt->span, aborted ? attempt->work : 0);
	table_remove(&all->table, attempt);
}

static void settle_if_ended(struct attempts *all, struct attempt_key key)
{
	struct attempt *attempt = find(all, key.process, key.txn);

	if (attempt && attempt->span.outcome != OUTCOME_UNFINISHED)
		settle(all, attempt);
}

/* Settles the attempt that has lingered longest, to make room for @key. */
static void linger(struct attempts *all, struct attempt_key key)
{
	struct attempt_key *slot = &all->lingering[all->ended++ % NR_LINGERING];

	settle_if_ended(all, *slot);
	*slot = key;
}

/* Returns NULL if there is no room. */
static struct attempt *add(struct attempts *all, const struct thread *thread,
			   const struct htmemu_event *event)
{
	struct attempt *attempt = find(all, thread->process, event->txn);
	struct span span = {
		.txn = event->txn,
		.process = thread->process,
		.thread = thread->id,
		.parent = event->parent,
		.site = event->ip,
		.begin = all->now,
		.left = all->now,
		.depth = event->depth,
	};

	/* A process that has called exec numbers its transactions afresh. */
	if (attempt)
		settle(all, attempt);
	if (!event->txn || all->table.array.count >= MAX_ATTEMPTS)
		return NULL;
	attempt = table_get(&all->table, &span);
	attempt->span = span;
	return attempt;
}

static void begin(struct attempts *all, struct thread *thread, const struct htmemu_event *event)
{
	struct attempt *attempt;

	unwind(all, thread, event->depth);
	attempt = add(all, thread, event);
	if (attempt) {
		attempt->entered = true;
		*(uint64_t *)array_add(&thread->stack) = event->txn;
	}
}

static uint64_t site_of(const struct attempt *attempt)
{
	return attempt ? attempt->span.site : 0;
}

static uint8_t first_byte(uint64_t bytes)
{
	return bytes ? __builtin_ctzll(bytes) : NO_OFFSET;
}

static struct clash clash_of(uint32_t process, const struct htmemu_event *event,
			     const struct attempt *requester, const struct attempt *other)
{
	uint64_t common = event->bytes & event->other_bytes;

	return (struct clash){
		.address = event->address,
		.ip = { event->ip, event->other_ip },
		.site = { site_of(requester), site_of(other) },
		.block = event->block,
		.block_ip = event->block_ip,
		.process = process,
		.offset = { first_byte(event->bytes), first_byte(common ?: event->other_bytes) },
		.in_txn = { event->txn != 0, event->other != 0 },
		.type = event->type,
		.access = event->access,
		.sharing = event->sharing,
	};
}

static void accuse(struct attempt *attempt, uint64_t txn, uint32_t thread, uint64_t site)
{
	attempt->span.culprit = txn;
	attempt->span.culprit_thread = thread;
	attempt->span.culprit_site = site;
}

static bool blame(struct attempt *attempt, enum blame blame, const struct clash *clash,
		  uint64_t time)
{
	if (!attempt || attempt->blame == BLAME_CERTAIN)
		return false;
	attempt->blame = blame;
	attempt->clash = *clash;
	attempt->span.clash_time = time;
	return true;
}

static void meet(struct attempts *all, const struct thread *thread,
		 const struct htmemu_event *event)
{
	struct attempt *requester = find(all, thread->process, event->txn);
	struct attempt *other = find(all, thread->process, event->other);
	struct clash clash = clash_of(thread->process, event, requester, other);
	bool nack = event->type == HTMEMU_EVENT_NACK;
	struct pair *pair = profile_charge(all->profile, &clash,
					   (struct cost){ .conflicts = !nack, .nacks = nack });

	pair->bytes[REQUESTER] |= event->bytes;
	pair->bytes[OTHER] |= event->other_bytes;
	if (nack && blame(requester, BLAME_NACK, &clash, all->now))
		accuse(requester, event->other, event->other_thread, clash.site[OTHER]);
	if (!nack && blame(other, BLAME_CERTAIN, &clash, all->now))
		accuse(other, event->txn, thread->id, clash.site[REQUESTER]);
}

/* Nothing is known of causes that policies add, so those must name the sender of the nack. */
static bool is_for_nack(const struct attempt *attempt, const struct htmemu_event *event)
{
	if (event->cause > HTMEMU_ABORT_RESTART)
		return event->other == attempt->span.culprit;
	return event->cause == HTMEMU_ABORT_NACKED || event->cause == HTMEMU_ABORT_LIVELOCK;
}

static void explain_abort(struct attempts *all, struct attempt *attempt,
			  const struct htmemu_event *event)
{
	const struct attempt *other = find(all, attempt->span.process, event->other);

	if (attempt->blame == BLAME_NACK && is_for_nack(attempt, event))
		attempt->blame = BLAME_CERTAIN;
	if (attempt->blame == BLAME_CERTAIN)
		return;
	attempt->span.clash_time = all->now;
	accuse(attempt, event->other, other ? other->span.thread : 0, site_of(other));
}

static void hand_up(struct attempts *all, struct attempt *child)
{
	const struct span *span = &child->span;
	struct attempt *parent = find(all, span->process, span->parent);

	if (!parent || parent == child || parent->span.outcome == OUTCOME_COMMIT)
		return;
	if (span->outcome == OUTCOME_COMMIT || span->cause == HTMEMU_ABORT_ANCESTOR) {
		parent->work += child->work;
		child->work = 0;
	}
	/* A livelock undoes an ancestor of the transaction that was nacked. */
	if (span->outcome == OUTCOME_ABORT && child->blame &&
	    child->clash.type == HTMEMU_EVENT_NACK &&
	    blame(parent, BLAME_NACK, &child->clash, span->clash_time))
		accuse(parent, span->culprit, span->culprit_thread, span->culprit_site);
}

static void count_end(struct site *site, const struct htmemu_event *event)
{
	const uint32_t sizes[] = { [HTMEMU_READ] = event->reads, [HTMEMU_WRITE] = event->writes };
	bool commit = event->type == HTMEMU_EVENT_COMMIT;

	site->commits += commit;
	site->aborts += !commit;
	site->causes[event->cause] += !commit;
	site->max_depth = MAX(site->max_depth, event->depth);
	for (int set = HTMEMU_READ; set <= HTMEMU_WRITE; set++) {
		site->sets[set].sum += commit ? sizes[set] : 0;
		site->sets[set].max = MAX(site->sets[set].max, sizes[set]);
	}
}

static void end(struct attempts *all, const struct thread *thread, const struct htmemu_event *event)
{
	struct attempt *attempt = find(all, thread->process, event->txn);
	bool commit = event->type == HTMEMU_EVENT_COMMIT;

	if (!attempt || attempt->span.outcome != OUTCOME_UNFINISHED) {
		all->profile->untimed++;
		attempt = add(all, thread, event);
	}
	count_end(profile_site(all->profile, thread->process, site_of(attempt) ?: event->ip),
		  event);
	if (!attempt)
		return;
	stop(all, attempt);
	attempt->span.outcome = commit ? OUTCOME_COMMIT : OUTCOME_ABORT;
	attempt->span.cause = event->cause;
	attempt->stopped_at = event->other_ip;
	if (!commit)
		explain_abort(all, attempt, event);
	hand_up(all, attempt);
	linger(all, (struct attempt_key){ event->txn, thread->process });
}

static void count_irrevocable(struct attempts *all, uint32_t process,
			      const struct htmemu_event *event)
{
	struct site *site = profile_site(all->profile, process,
					 site_of(find(all, process, event->txn)));

	site->irrevocable[event->cause]++;
	site->irrevocable_ip[event->cause] = event->ip;
}

void attempts_event(struct attempts *all, uint32_t process, uint32_t thread_id,
		    const struct recorded_event *record)
{
	const struct htmemu_event *event = &record->event;
	struct profile *profile = all->profile;
	struct thread *thread;

	if (!all->threads.array.count)
		profile->first_time = record->time;
	profile->last_time = MAX(profile->last_time, record->time);
	all->now = profile->last_time - profile->first_time;
	profile->events[event->type]++;
	thread = thread_of(all, process, thread_id);

	if (event->type == HTMEMU_EVENT_BEGIN)
		begin(all, thread, event);
	else if (event->type == HTMEMU_EVENT_COMMIT || event->type == HTMEMU_EVENT_ABORT)
		end(all, thread, event);
	else if (event->type == HTMEMU_EVENT_CONFLICT || event->type == HTMEMU_EVENT_NACK)
		meet(all, thread, event);
	else if (event->type == HTMEMU_EVENT_IRREVOCABLE)
		count_irrevocable(all, process, event);
}

void attempts_finish(struct attempts *all)
{
	struct thread *threads = all->threads.array.items;

	for (uint64_t i = all->ended - MIN(all->ended, NR_LINGERING); i < all->ended; i++)
		settle_if_ended(all, all->lingering[i % NR_LINGERING]);
	while (all->table.array.count)
		settle(all, array_at(&all->table.array, all->table.array.count - 1));
	timeline_finish(all->timeline);

	all->profile->processes = all->processes.array.count;
	all->profile->threads = all->threads.array.count;
	for (size_t i = 0; i < all->threads.array.count; i++)
		array_free(&threads[i].stack);
	table_free(&all->table);
	table_free(&all->threads);
	table_free(&all->processes);
	free(all);
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The chained directory: for each line that has been forwarded, its writers' versions, earliest
 * first.
 *
 * A writer may store to its slot again with no request, even while the slot is being copied. So a
 * link keeps the copy that readers were given, and they are aborted if the version ever turns out to
 * be anything else. None of them can commit before that is known, because the writer precedes them.
 */
#include "paro.h"

#define NR_BUCKETS 1024
#define SLAB_LINKS 256

struct link {
	uint8_t data[HTMEMU_LINE_SIZE];
	uint64_t bytes;
	uintptr_t line;
	uint32_t writer;
	struct link *next; /* in its bucket */
	struct link *next_of_writer;
	__u64 readers[HTMEMU_FV_WORDS];
};

static struct link *buckets[NR_BUCKETS];
static struct link *spare;

static struct link **bucket_of(uintptr_t line)
{
	return &buckets[line_hash(line_of(line)) >> (64 - __builtin_ctz(NR_BUCKETS))];
}

static struct link *link_create(uintptr_t line, uint32_t writer)
{
	struct link *link;

	if (!spare) {
		spare = map_private(SLAB_LINKS * sizeof(*spare));
		for (unsigned int i = 1; i < SLAB_LINKS; i++)
			spare[i - 1].next = &spare[i];
	}
	link = spare;
	spare = link->next;
	*link = (struct link){ .line = line,
			       .writer = writer,
			       .next_of_writer = nodes[writer].links };
	nodes[writer].links = link;
	return link;
}

/* NULL if the writer has no link for the line. */
static struct link *unchain(uintptr_t line, uint32_t writer)
{
	for (struct link **at = bucket_of(line), *link; (link = *at); at = &link->next) {
		if (link->line == line && link->writer == writer) {
			*at = link->next;
			return link;
		}
	}
	return NULL;
}

static void chain_last(struct link *link)
{
	struct link **at = bucket_of(link->line);

	while (*at)
		at = &(*at)->next;
	link->next = NULL;
	*at = link;
}

static void abort_readers(struct thread *thread, struct link *link)
{
	uint32_t reader;

	for (uint32_t word = 0; word < HTMEMU_FV_WORDS; word++) {
		for_each_tid(reader, word, link->readers[word]) {
			machine_doom(&thread->cpu, reader, state_of(reader), link->writer,
				     HTMEMU_ABORT_CASCADE);
			overtake(link->writer, reader);
		}
		link->readers[word] = 0;
	}
}

/* Brings the link up to date with its writer's slot. */
static void refresh(struct thread *thread, struct link *link)
{
	const struct line_slot *old = vcache_find(nodes[link->writer].cache, link->line);
	const struct line_slot *version = old ? core_load(&old->version) : NULL;
	uint64_t bytes = version ? written_bytes(old, version) : 0;
	uint8_t data[HTMEMU_LINE_SIZE];

	if (version)
		__builtin_memcpy(data, version->data, sizeof(data));
	if (bytes == link->bytes && bytes_are_equal(data, link->data, bytes))
		return;
	abort_readers(thread, link);
	bytes_copy(link->data, data, bytes);
	link->bytes = bytes;
}

static uint32_t take_earliest(struct tids *writers)
{
	uint32_t writer, earliest = 0;

	for_each_in(writer, writers) {
		if (!earliest || precedes(writer, earliest))
			earliest = writer;
	}
	writers->words[earliest / 64] &= ~tid_bit(earliest);
	return earliest;
}

uint64_t directory_forward(struct request *request, uint8_t *data)
{
	uintptr_t line = request->contest.line;
	uint64_t bytes = 0;

	/* Writers may have been put in order since they were chained. */
	for (uint32_t writer; (writer = take_earliest(&request->sources));) {
		struct link *link = unchain(line, writer) ?: link_create(line, writer);

		refresh(request->contest.thread, link);
		link->readers[request->tid / 64] |= tid_bit(request->tid);
		chain_last(link);
	}
	for (const struct link *link = *bucket_of(line); link; link = link->next) {
		if (link->line == line && tid_in(link->readers, request->tid)) {
			bytes_copy(data, link->data, link->bytes);
			bytes |= link->bytes;
		}
	}
	return bytes;
}

static void stop_reading(uint32_t tid)
{
	uint32_t writer;

	for (uint32_t word = 0; word < HTMEMU_FV_WORDS; word++) {
		for_each_tid(writer, word, nodes[tid].before[word]) {
			for (struct link *link = nodes[writer].links; link;
			     link = link->next_of_writer)
				link->readers[tid / 64] &= ~tid_bit(tid);
		}
	}
}

void directory_refresh(struct thread *thread, uint32_t tid)
{
	for (struct link *link = nodes[tid].links; link; link = link->next_of_writer)
		refresh(thread, link);
}

void directory_remove(struct thread *thread, uint32_t tid, bool committed)
{
	for (struct link *link; (link = nodes[tid].links);) {
		if (!committed && link->bytes)
			abort_readers(thread, link);
		nodes[tid].links = link->next_of_writer;
		unchain(link->line, tid);
		link->next = spare;
		spare = link;
	}
	stop_reading(tid);
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * generate SHAPE EVENTS: writes a recording of four threads to standard output.
 *
 *	commits		short transactions that never meet: the most attempts for each event
 *	hot		every other attempt is aborted, over 64 lines
 *	scattered	the same, but never over the same line twice: the most to remember
 *	open		begins alone, as if every end were lost
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "trace/recording.h"

#define NR_THREADS 4
#define NR_SITES 16
#define NR_HOT_LINES 64
#define CHUNK_BYTES (64 << 10)
#define CODE 0x400000
#define HEAP 0x7f0000000000

static struct chunk {
	struct chunk_header header;
	char data[CHUNK_BYTES];
} chunks[NR_THREADS];

static uint64_t now, events, txns;

static void flush(unsigned int thread)
{
	struct chunk *chunk = &chunks[thread];

	chunk->header = (struct chunk_header){ CHUNK_EVENTS, chunk->header.size, 1, 1 + thread };
	fwrite(chunk, sizeof(chunk->header) + chunk->header.size, 1, stdout);
	chunk->header.size = 0;
}

static void emit(unsigned int thread, struct htmemu_event event)
{
	struct recorded_event record = { .time = now += 50 + random() % 100, .event = event };
	struct chunk *chunk = &chunks[thread];
	size_t size;

	record.event.size = event.type <= HTMEMU_EVENT_COMMIT ? SHORT_EVENT_SIZE : sizeof(event);
	record.event.depth = 1;
	record.event.ip = CODE + event.txn % NR_SITES * 64 + (event.address != 0);
	size = sizeof(record.time) + record.event.size;
	if (chunk->header.size + size > CHUNK_BYTES)
		flush(thread);
	memcpy(chunk->data + chunk->header.size, &record, size);
	chunk->header.size += size;
	events++;
}

static uint64_t begin(unsigned int thread)
{
	emit(thread, (struct htmemu_event){ .type = HTMEMU_EVENT_BEGIN, .txn = ++txns });
	return txns;
}

static void commit(unsigned int thread, uint64_t txn)
{
	emit(thread, (struct htmemu_event){ .type = HTMEMU_EVENT_COMMIT, .txn = txn });
}

static void collide(unsigned int winner, uint64_t line)
{
	unsigned int loser = (winner + 1) % NR_THREADS;
	uint64_t victim = begin(loser), aggressor = begin(winner);

	emit(winner, (struct htmemu_event){ .type = HTMEMU_EVENT_CONFLICT,
					    .txn = aggressor,
					    .other = victim,
					    .other_ip = CODE + 2,
					    .address = HEAP + line * HTMEMU_LINE_SIZE,
					    .bytes = 0xff,
					    .other_bytes = 0xff,
					    .block = HEAP + line * HTMEMU_LINE_SIZE,
					    .block_ip = CODE + 3,
					    .access = HTMEMU_WRITE,
					    .sharing = HTMEMU_SHARING_TRUE });
	emit(loser, (struct htmemu_event){
			    .type = HTMEMU_EVENT_ABORT, .txn = victim, .other = aggressor });
	commit(winner, aggressor);
}

static void step(const char *shape, unsigned int thread)
{
	if (!strcmp(shape, "commits"))
		commit(thread, begin(thread));
	else if (!strcmp(shape, "hot"))
		collide(thread, random() % NR_HOT_LINES);
	else if (!strcmp(shape, "scattered"))
		collide(thread, txns);
	else if (!strcmp(shape, "open"))
		begin(thread);
	else
		errx(2, "unknown shape '%s'; use commits, hot, scattered or open", shape);
}

int main(int argc, char **argv)
{
	struct recording_header header = { RECORDING_MAGIC, RECORDING_VERSION, sizeof(header),
					   1000000000 };
	uint64_t wanted;

	if (argc != 3)
		errx(2, "usage: generate SHAPE EVENTS >FILE");
	wanted = strtoull(argv[2], NULL, 10);
	fwrite(&header, sizeof(header), 1, stdout);
	while (events < wanted)
		step(argv[1], random() % NR_THREADS);
	for (unsigned int thread = 0; thread < NR_THREADS; thread++)
		flush(thread);
	fwrite(&(struct chunk_header){ .kind = CHUNK_END }, sizeof(struct chunk_header), 1, stdout);
	if (ferror(stdout) || fclose(stdout))
		err(1, "cannot write the recording");
	return 0;
}

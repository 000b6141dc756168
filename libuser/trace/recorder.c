// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Puts events and mappings into the spool. spool.h has the protocol. */
#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "base/mappings.h"
#include "recorder.h"
#include "spool.h"

/* After this long the command is taken to be dead, and events are dropped until it shows life. */
#define PATIENCE_SECONDS 10
#define MAX_NOTED 4096

typedef uint64_t __attribute__((may_alias)) word_t;

struct recorder {
	struct buffer *buffer; /* NULL between chunks */
	uint32_t process, thread;
};

static struct spool *spool;
/* One for each ring. */
static struct recorder recorders[SPOOL_RINGS];

static struct {
	uint32_t lock;
	unsigned int count;
	struct noted {
		uint64_t start, end, offset, inode;
	} noted[MAX_NOTED];
	struct maps_buffers buffers;
} maps;

/* The path has a PID in it, so once the command has gone it can name any file. */
static struct spool *map_spool(const char *path)
{
	struct spool *mapped = MAP_FAILED;
	struct stat status;
	uint64_t magic;
	int fd;

	if (stat(path, &status) || status.st_size != sizeof(*mapped))
		return NULL;
	fd = open(path, O_RDWR | O_CLOEXEC);
	if (fd < 0)
		return NULL;
	if (read(fd, &magic, sizeof(magic)) == sizeof(magic) && magic == SPOOL_MAGIC)
		mapped = mmap(NULL, sizeof(*mapped), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	close(fd);
	if (mapped == MAP_FAILED)
		return NULL;
	/* A core dump would fill in every hole. */
	madvise(mapped, sizeof(*mapped), MADV_DONTDUMP);
	return mapped;
}

bool recorder_attach(void)
{
	const char *path = secure_getenv(SPOOL_VARIABLE);

	if (!path || !*path)
		return false;
	spool = map_spool(path);
	if (!spool)
		caution("this process will not be recorded: its 'htmemu record' has ended, is out of reach, or is another version");
	return spool;
}

void recorder_restart(void)
{
	maps.lock = 0;
	maps.count = 0;
}

struct recorder *recorder_open(void)
{
	for (uint32_t i = 0; spool && i < SPOOL_RINGS; i++) {
		uint32_t used;

		if (!spin_trylock(&spool->rings[i].taken))
			continue;
		do
			used = core_load(&spool->used);
		while (used <= i && !core_cas(&spool->used, used, i + 1));
		recorders[i] = (struct recorder){ .process = sys(getpid, 0),
						  .thread = sys(gettid, 0) };
		return &recorders[i];
	}
	return NULL;
}

static struct ring *ring_of(const struct recorder *recorder)
{
	return &spool->rings[recorder - recorders];
}

static void ring_bell(void)
{
	__atomic_fetch_add(&spool->bell, 1, __ATOMIC_SEQ_CST);
	sys(futex, &spool->bell, FUTEX_WAKE, 1);
}

static void hand_on(struct recorder *recorder)
{
	struct ring *ring = ring_of(recorder);

	if (!recorder->buffer)
		return;
	recorder->buffer = NULL;
	core_store(&ring->filled, ring->filled + 1);
	/* Half a ring at a time spares context switches, and leaves room to go on meanwhile. */
	if (ring->filled % (RING_BUFFERS / 2) == 0)
		ring_bell();
}

static bool command_is_dead(void)
{
	return core_load(&spool->closed) ||
	       core_load(&spool->given_up) == core_load(&spool->written);
}

static bool wait_for_room(const struct recorder *recorder)
{
	const struct timespec second = { .tv_sec = 1 };
	struct ring *ring = ring_of(recorder);
	unsigned int seconds = 0;
	uint32_t drained;

	while (ring->filled - (drained = core_load(&ring->drained)) >= RING_BUFFERS) {
		if (command_is_dead())
			return false;
		/* Either the command sees this, or the kernel sees the new @drained. */
		__atomic_store_n(&ring->waiting, 1, __ATOMIC_SEQ_CST);
		if (sys(futex, &ring->drained, FUTEX_WAIT, drained, &second) == -ETIMEDOUT &&
		    ++seconds >= PATIENCE_SECONDS)
			core_store(&spool->given_up, core_load(&spool->written));
		core_store(&ring->waiting, 0);
	}
	return true;
}

static __attribute__((noinline)) struct buffer *start_chunk(struct recorder *recorder,
							    enum chunk_kind kind)
{
	struct buffer *buffer;

	hand_on(recorder);
	if (!wait_for_room(recorder))
		return NULL;
	buffer = &spool->buffers[recorder - recorders][ring_of(recorder)->filled % RING_BUFFERS];
	buffer->header.kind = kind;
	buffer->header.process = recorder->process;
	buffer->header.thread = recorder->thread;
	recorder->buffer = buffer;
	return buffer;
}

void recorder_add(struct recorder *recorder, const struct htmemu_event *event)
{
	struct buffer *buffer = recorder ? recorder->buffer : NULL;
	/* Taken first, so that a wait for room does not count as the transaction's work. */
	uint64_t time = ticks_now();
	uint32_t words = event->size / sizeof(word_t);
	word_t *record;

	if (unlikely(!buffer ||
		     buffer->header.size > sizeof(buffer->data) - sizeof(struct recorded_event))) {
		buffer = recorder ? start_chunk(recorder, CHUNK_EVENTS) : NULL;
		if (!buffer) {
			if (spool)
				__atomic_fetch_add(&spool->lost, 1, __ATOMIC_RELAXED);
			return;
		}
	}
	record = (word_t *)(buffer->data + buffer->header.size);
	record[0] = time;
	for (uint32_t i = 0; i < words; i++)
		record[1 + i] = ((const word_t *)event)[i];
	core_store(&buffer->header.size, buffer->header.size + (1 + words) * sizeof(word_t));
}

void recorder_close(struct recorder *recorder)
{
	if (!recorder)
		return;
	hand_on(recorder);
	spin_unlock(&ring_of(recorder)->taken);
}

static bool add_mapping(struct recorder *recorder, const struct noted *noted, const char *path)
{
	struct buffer *buffer = start_chunk(recorder, CHUNK_MAPPING);
	struct recorded_mapping *mapping;
	struct stat status = { 0 };
	size_t length = 0;

	if (!buffer)
		return false;
	if (*path == '/')
		sys(stat, path, &status);
	mapping = (struct recorded_mapping *)buffer->data;
	mapping->start = noted->start;
	mapping->size = noted->end - noted->start;
	mapping->offset = noted->offset;
	mapping->file_size = status.st_size;
	mapping->file_time = status.st_mtime;
	while (*path)
		mapping->path[length++] = *path++;
	do
		mapping->path[length++] = '\0';
	while (length % sizeof(word_t));
	core_store(&buffer->header.size, sizeof(*mapping) + length);
	return true;
}

static bool was_noted(const struct noted *mapping)
{
	for (const struct noted *old = maps.noted; old < maps.noted + maps.count; old++) {
		if (old->start == mapping->start && old->end == mapping->end &&
		    old->offset == mapping->offset && old->inode == mapping->inode)
			return true;
	}
	return false;
}

static void note_mapping(const struct mapped *mapped, void *recorder)
{
	const struct noted mapping = { mapped->range.start,
				       mapped->range.start + mapped->range.size, mapped->offset,
				       mapped->inode };

	if (mapped->executable && *mapped->name && !was_noted(&mapping) &&
	    add_mapping(recorder, &mapping, mapped->name) && maps.count < MAX_NOTED)
		maps.noted[maps.count++] = mapping;
}

void recorder_note_mappings(void)
{
	struct recorder *recorder;

	if (!spool)
		return;
	spin_lock(&maps.lock);
	recorder = recorder_open();
	if (recorder)
		for_each_mapping(&maps.buffers, note_mapping, recorder);
	recorder_close(recorder);
	spin_unlock(&maps.lock);
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The feed for the embedded back end: a thread that drains the spool. spool.h has the protocol. */
#include <err.h>
#include <errno.h>
#include <limits.h>
#include <linux/futex.h>
#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "record.h"
#include "trace/spool.h"

#define NS_PER_SECOND 1000000000
#define CALIBRATION_NS 5000000
#define CLOCK_TRIES 8
/* Threads that end hand on buffers without ringing the bell. */
#define ROUND_NS 100000000

static struct spool *spool;
static pthread_t drainer;
static bool program_has_ended;

struct instant {
	uint64_t ticks, ns;
};

/* Of several tries, the quickest was not preempted between the two clocks. */
static struct instant read_clocks(void)
{
	uint64_t quickest = UINT64_MAX;
	struct instant best = { 0 };

	for (int i = 0; i < CLOCK_TRIES; i++) {
		uint64_t before = ticks_now(), span;
		struct timespec now;

		clock_gettime(CLOCK_MONOTONIC_RAW, &now);
		span = ticks_now() - before;
		if (span < quickest) {
			quickest = span;
			best.ticks = before + span / 2;
			best.ns = (uint64_t)now.tv_sec * NS_PER_SECOND + now.tv_nsec;
		}
	}
	return best;
}

static uint64_t measure_tick_rate(void)
{
	struct instant first = read_clocks(), last;

	nanosleep(&(struct timespec){ .tv_nsec = CALIBRATION_NS }, NULL);
	last = read_clocks();
	return (double)(last.ticks - first.ticks) * NS_PER_SECOND / (last.ns - first.ns);
}

static void futex(uint32_t *word, int op, uint32_t value, const struct timespec *timeout)
{
	syscall(SYS_futex, word, op, value, timeout);
}

/* A stray store by the program can put anything in the spool. */
static void write_buffer(struct recording *recording, const struct buffer *buffer)
{
	uint32_t size = __atomic_load_n(&buffer->header.size, __ATOMIC_ACQUIRE);
	struct chunk_header header = buffer->header;

	header.size = size;
	if (size && size <= sizeof(buffer->data))
		recording_add(recording, header, buffer->data);
}

/* A ring's worth at most, so that a busy thread does not starve the others. */
static void drain_ring(struct recording *recording, uint32_t index)
{
	struct ring *ring = &spool->rings[index];
	uint32_t filled = __atomic_load_n(&ring->filled, __ATOMIC_ACQUIRE);

	for (unsigned int i = 0; i < RING_BUFFERS && ring->drained != filled; i++) {
		struct buffer *buffer = &spool->buffers[index][ring->drained % RING_BUFFERS];

		write_buffer(recording, buffer);
		buffer->header.size = 0;
		__atomic_store_n(&spool->written, spool->written + 1, __ATOMIC_RELAXED);
		/* Pairs with the store to @waiting in wait_for_room(). */
		__atomic_store_n(&ring->drained, ring->drained + 1, __ATOMIC_SEQ_CST);
	}
	if (__atomic_load_n(&ring->waiting, __ATOMIC_SEQ_CST))
		futex(&ring->drained, FUTEX_WAKE, INT_MAX, NULL);
}

static uint32_t rings_in_use(void)
{
	uint32_t used = __atomic_load_n(&spool->used, __ATOMIC_ACQUIRE);

	return used < SPOOL_RINGS ? used : SPOOL_RINGS;
}

static void *drain(void *arg)
{
	struct recording *recording = arg;

	recording->ticks_per_second = measure_tick_rate();
	for (;;) {
		/* Read first, so that a bell during the round ends the sleep after it. */
		uint32_t bell = __atomic_load_n(&spool->bell, __ATOMIC_SEQ_CST);

		if (__atomic_load_n(&program_has_ended, __ATOMIC_SEQ_CST))
			return NULL;
		for (uint32_t i = 0; i < rings_in_use(); i++)
			drain_ring(recording, i);
		futex(&spool->bell, FUTEX_WAIT, bell, &(struct timespec){ .tv_nsec = ROUND_NS });
	}
}

/* Returns an errno value. A path survives a program that closes the descriptors it does not know. */
static int make_spool(void)
{
	int fd = memfd_create("htmemu-spool", MFD_CLOEXEC);
	sighandler_t on_limit = signal(SIGXFSZ, SIG_IGN);
	int error = fd < 0 || ftruncate(fd, sizeof(*spool)) ? errno : 0;

	signal(SIGXFSZ, on_limit);
	if (error)
		return error;
	spool = mmap(NULL, sizeof(*spool), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (spool == MAP_FAILED)
		return errno;
	madvise(spool, sizeof(*spool), MADV_DONTDUMP);
	spool->magic = SPOOL_MAGIC;
	spool->written = 1;
	export(SPOOL_VARIABLE, "/proc/%d/fd/%d", getpid(), fd);
	return 0;
}

/* Signals are for the thread that passes them on to the program. */
static int start_drainer(struct recording *recording)
{
	sigset_t all, old;
	int error;

	sigfillset(&all);
	pthread_sigmask(SIG_BLOCK, &all, &old);
	error = pthread_create(&drainer, NULL, drain, recording);
	pthread_sigmask(SIG_SETMASK, &old, NULL);
	return error;
}

static bool start(struct recording *recording)
{
	int error = make_spool() ?: start_drainer(recording);

	if (error)
		warnx("cannot set up the memory and the thread that collect the events: %s; "
		      "raise the limits in `ulimit -f -v -u`",
		      strerror(error));
	return !error;
}

/* A process that outlives the program may still be adding to its ring, so this buffer stays its. */
static void write_unfinished(struct recording *recording, uint32_t index)
{
	write_buffer(recording, &spool->buffers[index][spool->rings[index].drained % RING_BUFFERS]);
}

static bool finish(struct recording *recording)
{
	__atomic_store_n(&program_has_ended, true, __ATOMIC_SEQ_CST);
	__atomic_fetch_add(&spool->bell, 1, __ATOMIC_SEQ_CST);
	futex(&spool->bell, FUTEX_WAKE, 1, NULL);
	pthread_join(drainer, NULL);

	for (uint32_t i = 0; i < rings_in_use(); i++) {
		drain_ring(recording, i);
		write_unfinished(recording, i);
	}
	recording_lose(recording, __atomic_load_n(&spool->lost, __ATOMIC_RELAXED));
	__atomic_store_n(&spool->closed, 1, __ATOMIC_RELEASE);
	return true;
}

const struct feed spool_feed = {
	.start = start,
	.finish = finish,
	.cure_for_loss =
		"do not stop this command, record to a faster disk, or start fewer threads",
};

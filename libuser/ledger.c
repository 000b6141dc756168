// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The ledger: rows of counters, shared by all processes of a run.
 *
 * A claim takes a released row from a stack, or else the next row that was never used. Neither
 * takes a lock, so a process that dies at any point costs the others at most its own rows. Counts
 * are never cleared, and the total is the sum of all rows that were ever used.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "counters.h"

/* The file is sparse. Processes that crash or exec keep their rows, hence so many. */
#define SHARED_ROWS (1U << 20)
/* A child of fork also holds the rows that its parent had claimed. */
#define PRIVATE_ROWS (2 * HTMEMU_NR_CPUS)
/* The low half changes with the layout. */
#define MAGIC (0x68746d6cULL << 32 | 2 << 16 | NR_COUNTERS)
#define SEALS (F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL)
#define NEXT_TAG (1ULL << 32)

struct row {
	struct counters counters;
	uint32_t below; /* on the stack: 1 + the next row's index, or 0 */
} __attribute__((aligned(HTMEMU_LINE_SIZE)));

struct header {
	uint64_t magic;
	uint64_t processes;
	uint64_t uses_rtm;
	uint64_t used; /* claims of fresh rows, those that failed included */
	uint64_t stack; /* like row.below; above it, a tag that each push changes against ABA */
};

struct ledger_file {
	struct header header;
	struct row rows[SHARED_ROWS];
};

struct ledger {
	struct header *header;
	struct row *rows;
	uint32_t size;
};

static struct header private_header;
static struct row private_rows[PRIVATE_ROWS];
static struct ledger ledger = { &private_header, private_rows, PRIVATE_ROWS };
/* Given to every claim that finds no row, and never reported. */
static struct row overflow;

static struct row *pop_released(void)
{
	/* Acquire, paired with ledger_release(): the last owner's counts and link are visible. */
	uint64_t top = __atomic_load_n(&ledger.header->stack, __ATOMIC_ACQUIRE);

	for (;;) {
		uint32_t index = (uint32_t)top - 1;
		uint64_t rest;

		if (index >= ledger.size)
			return NULL;
		rest = (top & -NEXT_TAG) |
		       __atomic_load_n(&ledger.rows[index].below, __ATOMIC_RELAXED);
		if (__atomic_compare_exchange_n(&ledger.header->stack, &top, rest, false,
						__ATOMIC_ACQUIRE, __ATOMIC_ACQUIRE))
			return &ledger.rows[index];
	}
}

struct counters *ledger_claim(void)
{
	struct row *row = pop_released();
	uint64_t index;

	if (row)
		return &row->counters;
	/* Relaxed: nobody has written to a fresh row. */
	index = __atomic_fetch_add(&ledger.header->used, 1, __ATOMIC_RELAXED);
	return index < ledger.size ? &ledger.rows[index].counters : &overflow.counters;
}

void ledger_release(struct counters *row)
{
	struct row *released = (struct row *)row;
	uint64_t top = __atomic_load_n(&ledger.header->stack, __ATOMIC_RELAXED);
	uint64_t pushed;

	if (released == &overflow)
		return;
	do {
		__atomic_store_n(&released->below, (uint32_t)top, __ATOMIC_RELAXED);
		pushed = (top & -NEXT_TAG) + NEXT_TAG + (released - ledger.rows) + 1;
	} while (!__atomic_compare_exchange_n(&ledger.header->stack, &top, pushed, false,
					      __ATOMIC_RELEASE, __ATOMIC_RELAXED));
}

static bool map_ledger(int fd)
{
	struct ledger_file *file;

	file = mmap(NULL, sizeof(*file), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (file == MAP_FAILED)
		return false;
	/* A core dump would fill in every hole. */
	madvise(file, sizeof(*file), MADV_DONTDUMP);
	ledger = (struct ledger){ &file->header, file->rows, SHARED_ROWS };
	return true;
}

/* The path has a PID in it, so once the command has gone it can name any file. */
static bool attach_to(const char *path)
{
	struct stat status;
	uint64_t magic;
	bool attached;
	int fd;

	if (stat(path, &status) || status.st_size != sizeof(struct ledger_file))
		return false;
	fd = open(path, O_RDWR | O_CLOEXEC);
	if (fd < 0)
		return false;
	attached = read(fd, &magic, sizeof(magic)) == sizeof(magic) && magic == MAGIC &&
		   map_ledger(fd);
	close(fd);
	return attached;
}

bool ledger_attach(bool uses_rtm)
{
	const char *path = secure_getenv(LEDGER_VARIABLE);

	if (!path || !*path)
		return true;
	if (!attach_to(path))
		return false;
	__atomic_fetch_add(&ledger.header->processes, 1, __ATOMIC_RELAXED);
	__atomic_fetch_or(&ledger.header->uses_rtm, uses_rtm, __ATOMIC_RELAXED);
	return true;
}

bool ledger_is_shared(void)
{
	return ledger.header != &private_header;
}

int ledger_create(void)
{
	int fd = memfd_create("htmemu-ledger", MFD_CLOEXEC | MFD_ALLOW_SEALING);

	if (fd < 0)
		return -errno;
	if (ftruncate(fd, sizeof(struct ledger_file)) || fcntl(fd, F_ADD_SEALS, SEALS) ||
	    !map_ledger(fd)) {
		int cause = errno;

		close(fd);
		return -cause;
	}
	ledger.header->magic = MAGIC;
	return fd;
}

void ledger_total(struct ledger_totals *totals)
{
	uint64_t used = __atomic_load_n(&ledger.header->used, __ATOMIC_RELAXED);

	*totals = (struct ledger_totals){
		.processes = __atomic_load_n(&ledger.header->processes, __ATOMIC_RELAXED),
		.uses_rtm = __atomic_load_n(&ledger.header->uses_rtm, __ATOMIC_RELAXED),
		.incomplete = used > ledger.size,
	};
	for (uint64_t i = 0; i < used && i < ledger.size; i++)
		counters_add(&totals->counters, &ledger.rows[i].counters);
}

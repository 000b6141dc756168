// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Threads pull the mappings from under one another, so any access may raise a signal, which ends
 * that operation. Once they run, every mapping is made at a fixed address: the kernel would put any
 * other in one of the holes.
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/futex.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "../rig.h"
#include "chaos.h"
#include "system.h"

#define FEW_TIDS 6
#define READ_WRITE (PROT_READ | PROT_WRITE)
#define LENGTH(array) (sizeof(array) / sizeof(*(array)))
#define ANY_OF(array) ((array)[draw() % LENGTH(array)])

static struct chaos *chaos;
/* RIG_PAGES of address space, for mappings of any part of the file. */
static char *spare;
static int zeroes, own_memory;
static pthread_barrier_t all_started;
static __thread sigjmp_buf recovery;

static void count(enum outcome outcome)
{
	__sync_fetch_and_add(&chaos->outcomes[outcome], 1);
}

static void count_if(bool condition, enum outcome outcome)
{
	if (condition)
		count(outcome);
}

static void expect(bool condition, const char *what, long got)
{
	if (condition)
		return;
	dprintf(STDERR_FILENO, "# %s gave %ld\n", what, got);
	count(STRANGE);
}

static uint64_t any_value(void)
{
	switch (draw() % 6) {
	case 0:
		return 0;
	case 1:
		return draw() % 24;
	case 2:
		return ~0ULL << draw() % 64;
	case 3:
		return (uintptr_t)rig.view + draw() % (RIG_PAGES * PAGE);
	default:
		return draw() >> draw() % 64;
	}
}

static uint32_t any_tid(void)
{
	return draw() % (draw() % 8 ? FEW_TIDS : HTMEMU_NR_TIDS + 8);
}

static void scribble_on(void *start, size_t size)
{
	uint64_t *word = (uint64_t *)start + draw() % (size / sizeof(*word));

	core_store(word, draw() % 2 ? any_value() : core_load(word) ^ 1ULL << draw() % 64);
}

static void scribble(void)
{
	struct signature sig = sig_of(&rig.core, any_tid(), draw() % 2);
	char *base = (char *)rig.state;

	switch (draw() % 16) {
	case 0:
		scribble_on(rig.state, offsetof(struct htmemu_state, pad3));
		break;
	case 1:
		scribble_on(rig.state->cpu, 4 * sizeof(struct htmemu_cpu));
		break;
	case 2:
		scribble_on(base + HTMEMU_CLOSED_OFFSET, RIG_PAGES);
		break;
	case 3:
		scribble_on(rig.state, sizeof(*rig.state));
		break;
	case 4:
		scribble_on(base + sig.offset, 2 * 8 << SIG_MIN_ORDER);
		break;
	case 5:
		scribble_on(base + sig.offset + 8 * SIG_JOURNAL, LINE);
		break;
	case 6:
		core_store(&sig.shared->head, any_value());
		break;
	case 7:
		/* Rarely large, because a long journal is slow to walk. */
		core_store(&sig.shared->count, draw() % 64 ? draw() % 1024 : draw());
		break;
	case 8:
		core_store(&sig.shared->orders, draw());
		break;
	default:
		scribble_on(core_tmb(&rig.core, any_tid()), offsetof(struct htmemu_tmb, sig));
		break;
	}
	count(SCRIBBLED);
}

static bool is_among(int err, const int *errnos, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		if (err == -errnos[i])
			return true;
	}
	return false;
}

/* The answer to a call that is well formed, whatever its operands. */
static void note(int err)
{
	static const int known[] = { 0,	     EINVAL, ENOENT, ESRCH,  EBUSY,
				     ENOSPC, EPERM,  EAGAIN, ENOMEM, EOPNOTSUPP };

	expect(is_among(err, known, LENGTH(known)) || (chaos->failures && err == -EFAULT),
	       "an ioctl", err);
	count(err ? REFUSED : ACCEPTED);
}

static void any_instruction(void)
{
	struct htmemu_insn insn = {
		.size = sizeof(insn),
		.op = draw() % (HTMEMU_NR_OPS + 1),
		.tid = any_tid(),
		.other = draw() % 2 ? any_tid() : 0,
		.arg = draw() % 2 ? any_value() : 0,
		.arg2 = draw() % 8 ? 0 : any_value(),
	};

	note(device_call(rig.fd, HTMEMU_EXEC, &insn));
}

static void any_begin(void)
{
	RUN(ALLOC, .arg = FEW_TIDS);
	note(RUN(INCREASE_NL, .tid = any_tid(), .other = draw() % 2 ? any_tid() : 0));
}

static int any_page(void)
{
	return draw() % RIG_PAGES;
}

static void any_close(void)
{
	note(close_page(any_tid(), draw() % 8 ? (uint64_t)any_page() : any_value()));
}

static void any_seal_or_discard(void)
{
	note(draw() % 2 ? seal(any_tid()) : discard(any_page(), any_value()));
}

static unsigned long any_command(void)
{
	return draw() % 16 ? HTMEMU_INFO + draw() % 8 :
			     _IOC(draw() % 4, HTMEMU_IOC, draw() % 256, draw() % 256);
}

/* Any command, size and fields, from memory that may be missing, read-only or cut short. */
static void malformed_call(void)
{
	static const int documented[] = { ENOTTY, EPROTO, EFAULT, E2BIG, EALREADY };
	static const uint32_t sizes[] = { sizeof(struct htmemu_pages), sizeof(struct htmemu_insn),
					  sizeof(struct htmemu_event), PAGE };
	static __thread uint32_t words[PAGE / sizeof(uint32_t)];
	void *places[] = { NULL, (void *)(draw() | 1ULL << 63), (void *)sizes,
			   rig.alias + draw() % (RIG_PAGES * PAGE) };
	int err;

	words[0] = draw() % 4 ? ANY_OF(sizes) : any_value();
	for (size_t i = 1; i < sizeof(struct htmemu_event) / sizeof(*words) + 2; i++)
		words[i] = draw() % (4 * i) < 3 ? any_value() : 0;
	err = device_call(rig.fd, any_command(), draw() % 8 ? words : ANY_OF(places));
	if (is_among(err, documented, LENGTH(documented)))
		count(REFUSED);
	else
		note(err);
}

static void call_on_the_foreign_machine(void)
{
	struct htmemu_insn insn = { .size = sizeof(insn), .op = HTMEMU_OP_DOOM, .tid = 1 };
	unsigned long command = HTMEMU_EXEC + draw() % (HTMEMU_TRACE - HTMEMU_EXEC + 1);
	int err = device_call(chaos->foreign_fd, command, &insn);

	expect(err == -EIO, "another's machine", err);
}

static void any_seek(void)
{
	lseek(rig.fd, HTMEMU_VIEW_OFFSET + any_value(), draw() % (SEEK_HOLE + 2));
}

static void touch_the_view(void)
{
	count_if(touch(view_page(any_page()) + draw() % PAGE, draw() % 2).trapped, TRAPPED);
}

static void touch_elsewhere(void)
{
	touch((draw() % 4 ? rig.alias : spare) + any_page() * PAGE, draw() % 2);
}

/* Some pages of the view, of the alias or of the spare space. */
struct piece {
	char *start;
	size_t size;
	off_t offset; /* of what belongs there */
};

static struct piece any_piece(void)
{
	static const off_t areas[] = { HTMEMU_VIEW_OFFSET, HTMEMU_ALIAS_OFFSET,
				       HTMEMU_SIGS_OFFSET };
	char *const windows[] = { rig.view, rig.alias, spare };
	int which = draw() % LENGTH(windows), first = any_page();

	return (struct piece){ windows[which] + first * PAGE,
			       (draw() % (RIG_PAGES - first) + 1) * PAGE,
			       areas[which] + first * PAGE };
}

static void map_piece(struct piece piece, int prot, int flags)
{
	count_if(mmap(piece.start, piece.size, prot, flags | MAP_FIXED, rig.fd, piece.offset) !=
			 MAP_FAILED,
		 MAPPED);
}

static void put_back(struct piece piece)
{
	map_piece(piece, READ_WRITE, MAP_SHARED);
}

static void any_mmap(void)
{
	static const off_t edges[] = { HTMEMU_STATE_OFFSET, HTMEMU_CLOSED_OFFSET,
				       HTMEMU_CONTROL_SIZE, HTMEMU_VIEW_OFFSET,
				       HTMEMU_ALIAS_OFFSET, 3 * HTMEMU_GUARDED_SIZE };
	struct piece piece = { spare, (any_page() + 1) * PAGE,
			       ANY_OF(edges) + (any_page() - RIG_PAGES / 2) * PAGE };

	if (draw() % 2)
		put_back(any_piece());
	else
		map_piece(piece, draw() % 8, draw() % 8 ? MAP_SHARED : MAP_PRIVATE);
}

static void any_munmap(void)
{
	struct piece piece = any_piece();

	count_if(!munmap(piece.start, piece.size), UNMAPPED);
	if (draw() % 8)
		put_back(piece);
}

static void any_mremap(void)
{
	struct piece piece = any_piece();
	size_t size = draw() % 4 ? piece.size : (size_t)(any_page() + 1) * PAGE;

	count_if(mremap(piece.start, piece.size, size, MREMAP_MAYMOVE | MREMAP_FIXED, spare) ==
			 spare,
		 MOVED);
	put_back(piece);
}

static void any_mprotect(void)
{
	struct piece piece = any_piece();

	mprotect(piece.start, piece.size, draw() % 4 ? READ_WRITE : draw() % 8);
}

static void any_madvise(void)
{
	static const int advice[] = { MADV_DONTNEED, MADV_WILLNEED, MADV_REMOVE,   MADV_FREE,
				      MADV_DOFORK,   MADV_DONTFORK, MADV_HUGEPAGE, MADV_DODUMP,
				      MADV_COLD,     MADV_PAGEOUT };
	struct piece piece = any_piece();

	madvise(piece.start, piece.size, ANY_OF(advice));
}

/* Sets a machine up and drops it, or drops it half-way. */
static void another_machine(void)
{
	struct htmemu_setup setup = valid_setup();
	int fd = open(HTMEMU_DEVICE, O_RDWR);

	if (fd < 0)
		return;
	if (draw() % 4)
		note(device_call(fd, HTMEMU_SETUP, &setup));
	close(fd);
}

/* The child tries the descriptor, and whatever mappings MADV_DOFORK has left it. */
static void any_fork(void)
{
	pid_t child = _Fork();

	if (child) {
		count_if(child > 0, FORKED);
		return;
	}
	if (!sigsetjmp(recovery, false)) {
		expect(seal(0) == -EIO, "the parent's machine", 0);
		for (int i = 0; i < RIG_PAGES; i++)
			touch(any_piece().start, draw() % 2);
	}
	_exit(0);
}

/* Weights follow the cost, so that the dear operations do not take all the time. */
static const struct operation {
	unsigned int weight;
	void (*run)(void);
} menu[] = {
	{ 4000, any_instruction },
	{ 1500, malformed_call },
	{ 1200, scribble },
	{ 1200, touch_the_view },
	{ 500, touch_elsewhere },
	{ 600, any_begin },
	{ 400, any_close },
	{ 200, any_seal_or_discard },
	{ 200, call_on_the_foreign_machine },
	{ 100, any_seek },
	{ 40, any_mmap },
	{ 20, any_munmap },
	{ 20, any_mremap },
	{ 10, any_mprotect },
	{ 20, any_madvise },
	{ 2, another_machine },
	{ 2, any_fork },
};

static void any_operation(void)
{
	unsigned int total = 0, lot;
	size_t i;

	for (i = 0; i < LENGTH(menu); i++)
		total += menu[i].weight;
	lot = draw() % total;
	for (i = 0; lot >= menu[i].weight; i++)
		lot -= menu[i].weight;
	menu[i].run();
}

/* These may rightly wait for a long time, so they have a thread of their own. */
static void any_call_on_the_view(void)
{
	static const struct timespec no_time;
	char *page = view_page(any_page()), byte;
	bool copied;

	switch (draw() % 8) {
	case 0:
		copied = syscall(SYS_futex, page, draw() % 2 ? FUTEX_WAIT : FUTEX_WAIT_PRIVATE, -1,
				 &no_time) &&
			 errno != EFAULT;
		break;
	case 1:
		copied = pread(own_memory, &byte, 1, (off_t)page) > 0;
		break;
	case 2:
		copied = device_call(rig.fd, any_command(), page) != -EFAULT;
		break;
	default:
		copied = read(zeroes, page, LINE) > 0;
		break;
	}
	count(copied ? COPIED : NOT_COPIED);
	usleep(2000);
}

static void recover(int signal __maybe_unused)
{
	count(SIGNALLED);
	siglongjmp(recovery, 1);
}

static void run_one(void (*operation)(void))
{
	if (!sigsetjmp(recovery, false))
		operation();
	__sync_fetch_and_add(&chaos->operations, 1);
}

/* Keeps a failure pending, a little way ahead. */
static void renew_failure(int failures)
{
	if (failure_is_pending(failures))
		return;
	count(INJECTED);
	fail_nth(failures, draw() % 64 + 1);
}

static void repeat(void (*operation)(void), long times)
{
	int failures = chaos->failures ? failures_open() : -1;

	pthread_barrier_wait(&all_started);
	if (chaos->failures)
		fail_nth(failures, 1);
	for (long i = 0; i < times; i++) {
		if (chaos->failures && i % 16 == 0)
			renew_failure(failures);
		run_one(operation);
	}
	if (chaos->failures)
		fail_nth(failures, 0);
}

static void *operate_for_ever(void *seed)
{
	draw_from((uintptr_t)seed);
	repeat(any_operation, LONG_MAX);
	return NULL;
}

static void *call_for_ever(void *seed)
{
	draw_from((uintptr_t)seed);
	repeat(any_call_on_the_view, LONG_MAX);
	return NULL;
}

static void prepare(void)
{
	const struct sigaction action = { .sa_handler = recover, .sa_flags = SA_NODEFER };

	rig_start(draw() % 2 ? EXACT : BLOOM(64 << draw() % 8, draw() % 8 + 1), draw() % 2);
	spare = mmap(NULL, RIG_PAGES * PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	zeroes = open("/dev/zero", O_RDONLY);
	own_memory = open("/proc/self/mem", O_RDONLY);
	require(spare != MAP_FAILED && zeroes >= 0 && own_memory >= 0, "prepare the operations");
	sigaction(SIGSEGV, &action, NULL);
	sigaction(SIGBUS, &action, NULL);
	signal(SIGCHLD, SIG_IGN);
	pthread_barrier_init(&all_started, NULL, 3);
}

void chaos_run(struct chaos *shared, long operations)
{
	chaos = shared;
	prepare();
	start_thread(operate_for_ever, (void *)draw());
	start_thread(call_for_ever, (void *)draw());
	repeat(any_operation, operations);
	RUN(INCREASE_NL, .tid = RUN(ALLOC, .arg = HTMEMU_OUTSIDER - 1));
}

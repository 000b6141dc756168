// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The module trusts nothing in the mapped state. Threads write rubbish into it while they make
 * random ioctls and faults, and are then killed. The runner watches the kernel's log.
 */
#include <kselftest_harness.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include "rig.h"

#define ROUNDS 6
#define STEPS 40000
#define FEW_TIDS 6

/* Shared with the test, which checks that the run got somewhere. */
static struct progress {
	long steps, accepted, trapped, strange;
} * progress;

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
}

static void note(int err)
{
	static const int known[] = { EINVAL, ENOENT, ESRCH,  EBUSY,	ENOSPC,
				     EPERM,  EAGAIN, ENOMEM, EOPNOTSUPP };
	bool strange = err;

	for (size_t i = 0; i < ARRAY_SIZE(known); i++)
		strange &= err != -known[i];
	__sync_fetch_and_add(&progress->accepted, !err);
	__sync_fetch_and_add(&progress->strange, strange);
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

static void step(void)
{
	int page = draw() % RIG_PAGES;

	switch (draw() % 16) {
	case 0:
		note(close_page(any_tid(), draw() % 8 ? (uint64_t)page : any_value()));
		break;
	case 1:
		note(draw() % 2 ? seal(any_tid()) : discard(page, any_value()));
		break;
	case 2:
		RUN(ALLOC, .arg = FEW_TIDS);
		RUN(INCREASE_NL, .tid = any_tid(), .other = draw() % 2 ? any_tid() : 0);
		break;
	case 3:
	case 4:
		__sync_fetch_and_add(&progress->trapped,
				     touch(view_page(page) + draw() % PAGE, draw() % 2).trapped);
		break;
	case 5:
		core_store(&rig.alias[page * PAGE], 1);
		break;
	case 6:
	case 7:
		scribble();
		break;
	default:
		any_instruction();
		break;
	}
}

static void *step_for_ever(void *arg __maybe_unused)
{
	for (;; __sync_fetch_and_add(&progress->steps, 1))
		step();
	return NULL;
}

/* On a thread of its own, because a call may rightly wait for ever. */
static void *call_for_ever(void *arg __maybe_unused)
{
	static const struct timespec no_time;

	for (;; usleep(2000))
		syscall(SYS_futex, view_page(draw() % RIG_PAGES),
			draw() % 2 ? FUTEX_WAIT : FUTEX_WAIT_PRIVATE, -1, &no_time);
	return NULL;
}

static void run_amok(void)
{
	pthread_t thread;

	rig_start(draw() % 2 ? EXACT : BLOOM(64 << draw() % 8, draw() % 8 + 1), draw() % 2);
	require(!pthread_create(&thread, NULL, step_for_ever, NULL), "start a thread");
	require(!pthread_create(&thread, NULL, call_for_ever, NULL), "start a thread");
	step_for_ever(NULL);
}

FIXTURE(rubbish){};

FIXTURE_SETUP(rubbish)
{
	progress = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	ASSERT_NE(MAP_FAILED, progress);
}

FIXTURE_TEARDOWN(rubbish)
{
}

TEST_F_TIMEOUT(rubbish, at_random, 200)
{
	for (int round = 0; round < ROUNDS; round++) {
		long goal = progress->steps + STEPS;
		pid_t child;

		/* Each child goes on from another place in the sequence. */
		for (int skip = 0; skip < 20 * STEPS; skip++)
			draw();
		child = spawn(run_amok);
		(void)EVENTUALLY(core_load(&progress->steps) > goal);
		kill(child, SIGKILL);
		ASSERT_EQ(-SIGKILL, reap(child));
	}
	TH_LOG("%ld steps, %ld calls accepted, %ld traps", progress->steps, progress->accepted,
	       progress->trapped);
	EXPECT_EQ(0, progress->strange);
	EXPECT_GT(progress->accepted, STEPS / 10);
	EXPECT_GT(progress->trapped, 0);
}

/* Makes a table in which every probe runs to its limit, and a journal of the greatest length. */
static void crowd(int tid)
{
	for (enum htmemu_access kind = HTMEMU_READ; kind <= HTMEMU_WRITE; kind++) {
		struct signature sig = sig_of(&rig.core, tid, kind);

		sig.shared->head = SIG_MIN_ORDER;
		sig.shared->count = ~0U;
		for (uint32_t word = 0; word < 2U << SIG_MIN_ORDER; word++)
			sig_poke(&sig, word, SIG_EPOCH | word);
	}
}

static void merge_for_ever(void)
{
	int parent, child;

	rig_start(EXACT, 0);
	parent = begin(HTMEMU_ROOT);
	child = begin(parent);
	for (;;) {
		crowd(parent);
		crowd(child);
		core_store(&progress->steps, 1);
		RUN(MERGE, .tid = child, .other = parent);
	}
}

TEST_F(rubbish, that_makes_a_call_long_leaves_it_killable)
{
	pid_t child = spawn(merge_for_ever);

	EXPECT_TRUE(EVENTUALLY(core_load(&progress->steps)));
	usleep(20000);
	kill(child, SIGKILL);
	EXPECT_EQ(-SIGKILL, reap(child));
}

TEST_HARNESS_MAIN

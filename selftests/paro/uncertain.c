// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Nothing may come of forwarded data that its writer does not go on to commit. */
#include <fcntl.h>
#include <sys/syscall.h>

#include "../lib/test.h"

#define POISON 1
#define BLOCK_SIZE 200

enum {
	WRITER_ATTEMPTS,
	READER_ATTEMPTS,
	WRITTEN,
	COMMITTED,
	POISONED,
	READ,
	CANCELLED,
	FOLLOWED,
	SEEN,
	SEEN_BLOCK
};

enum fate {
	WITHDRAWN,
	REWRITTEN,
	CHILD_WITHDRAWN
};

struct trial {
	enum fate fate;
	void (*hazard)(void);
	bool cancels; /* the reader, once it has read sound data */
};

static struct line x, canary, pipe_end, pointer;

static void write_poison(enum fate fate)
{
	if (htm_begin() == HTM_CANCELLED)
		return;
	if (pass(WRITER_ATTEMPTS) == 1 && (fate != CHILD_WITHDRAWN || htm_begin() == HTM_STARTED)) {
		WRITE_ONCE(x.value, POISON);
		pass(WRITTEN);
		await(POISONED, 1);
		linger_until(READ, 1);
		if (fate != REWRITTEN)
			htm_cancel();
		x.value = 2;
	}
	htm_commit();
}

static void read_poison(const struct trial *trial)
{
	await(WRITTEN, 1);
	if (htm_begin() == HTM_CANCELLED) {
		pass(CANCELLED);
		return;
	}
	if (x.value == POISON) {
		pass(POISONED);
		trial->hazard();
	}
	note(SEEN, x.value);
	if (trial->cancels)
		htm_cancel();
	htm_commit();
}

static void play(long thread, void *arg)
{
	const struct trial *trial = arg;

	if (thread) {
		read_poison(trial);
		pass(READ);
	} else {
		write_poison(trial->fate);
	}
}

static void provoke(struct __test_metadata *_metadata, struct trial trial)
{
	start_counting();
	run_threads(2, play, &trial);
	EXPECT_EQ(trial.fate == REWRITTEN ? 2 : 0, peek(SEEN));
	EXPECT_EQ(trial.cancels, peek(CANCELLED));
	EXPECT_EQ(1, peek(WRITER_ATTEMPTS));
	EXPECT_GE(counted("forwarded"), 1);
	EXPECT_GE(counted("aborts_cascade") + counted("aborts_signal"), 1);
	EXPECT_EQ(0, counted("irrevocable"));
}

FIXTURE(poison){};

FIXTURE_VARIANT(poison)
{
	enum fate fate;
};

FIXTURE_VARIANT_ADD(poison, withdrawn){ WITHDRAWN };
FIXTURE_VARIANT_ADD(poison, rewritten){ REWRITTEN };
FIXTURE_VARIANT_ADD(poison, withdrawn_by_a_child){ CHILD_WITHDRAWN };

FIXTURE_SETUP(poison)
{
}

FIXTURE_TEARDOWN(poison)
{
}

#define PROVOKE(...) \
	provoke(_metadata, (struct trial){ .fate = variant->fate, .hazard = __VA_ARGS__ })

static void kill_canary(void)
{
	canary.value = 1;
}

TEST_F(poison, store_does_not_last)
{
	PROVOKE(kill_canary);
	EXPECT_EQ(0, canary.value);
}

static void write_to_pipe(void)
{
	syscall(SYS_write, pipe_end.value, "!", 1);
}

TEST_F(poison, system_call_is_not_made)
{
	int fds[2];
	char byte;

	ASSERT_EQ(0, pipe2(fds, O_NONBLOCK));
	pipe_end.value = fds[1];
	PROVOKE(write_to_pipe);
	EXPECT_EQ(-1, read(fds[0], &byte, 1));
}

TEST_F(poison, cancel_is_not_reported)
{
	PROVOKE(htm_cancel);
}

TEST_F(poison, abort_call_does_not_crash)
{
	PROVOKE(abort);
}

static void follow_null(void)
{
	WRITE_ONCE(*(long *)opaque(NULL), 1);
}

TEST_F(poison, fault_leaves_the_next_attempt_free_to_cancel)
{
	PROVOKE(follow_null, .cancels = true);
}

static void follow_null_in_child(void)
{
	htm_begin();
	follow_null();
	htm_commit();
}

TEST_F(poison, fault_in_a_child_does_not_crash)
{
	PROVOKE(follow_null_in_child, .cancels = true);
}

static void loop_for_ever(void)
{
	for (;;)
		asm volatile("");
}

TEST_F(poison, endless_loop_ends)
{
	PROVOKE(loop_for_ever);
}

static void commit_in_a_body(void)
{
	run_on_worker(htm_commit);
}

TEST_F(poison, misuse_is_not_reported)
{
	PROVOKE(commit_in_a_body);
}

static void free_the_canary(void)
{
	free(opaque(&canary));
}

TEST_F(poison, wild_free_is_not_made)
{
	PROVOKE(free_the_canary);
}

static void store_and_commit_late(void)
{
	htm_begin();
	x.value = 1;
	pass(WRITTEN);
	await(POISONED, 1);
	linger_until(READ, 1);
	pass(WRITER_ATTEMPTS);
	htm_commit();
}

static void load_and_turn_irrevocable(void)
{
	await(WRITTEN, 1);
	htm_begin();
	note(POISONED, x.value);
	htm_become_irrevocable();
	note(SEEN, peek(WRITER_ATTEMPTS));
	pass(READ);
	htm_commit();
}

TEST(reader_turns_irrevocable_only_after_its_writer_commits)
{
	start_counting();
	run_pair(store_and_commit_late, load_and_turn_irrevocable);
	EXPECT_EQ(1, peek(SEEN));
	EXPECT_EQ(1, counted("forwarded"));
	EXPECT_EQ(1, counted("irrevocable"));
	EXPECT_EQ(0, counted("aborts_cascade"));
}

static void load_with_barriers(void)
{
	await(WRITTEN, 1);
	pass(POISONED);
	htm_begin_barriers();
	if (htm_load(&x.value) == POISON)
		pass(SEEN);
	htm_commit();
	pass(READ);
}

static void withdraw_poison(void)
{
	write_poison(WITHDRAWN);
}

TEST(barriers_are_never_forwarded_anything)
{
	start_counting();
	run_pair(withdraw_poison, load_with_barriers);
	EXPECT_EQ(0, peek(SEEN));
	EXPECT_EQ(0, counted("forwarded"));
	EXPECT_EQ(1, counted("commits"));
}

static void follow_pointer(void)
{
	const long *target;

	await(WRITTEN, 1);
	htm_begin();
	first_attempt(READER_ATTEMPTS, COMMITTED);
	target = (const long *)pointer.value;
	pass(POISONED);
	note(SEEN, *target);
	pass(READ);
	htm_commit();
	pass(FOLLOWED);
}

/* As a condition variable's wait does. The frame is newer than the begin, so nothing tracks it. */
static __noinline void publish_a_local_and_commit(void)
{
	struct line locals[4];

	WRITE_ONCE(locals[1].value, POISON);
	pointer.value = (long)opaque(&locals[1].value);
	pass(WRITTEN);
	await(POISONED, 1);
	linger_until(READ, 1);
	WRITE_ONCE(locals[1].value, 2);
	htm_commit();
	pass(COMMITTED);
	await(FOLLOWED, 1);
}

static void begin_and_publish_a_local(void)
{
	htm_begin();
	publish_a_local_and_commit();
	opaque(NULL);
}

TEST(forwarded_pointer_does_not_expose_an_untracked_frame)
{
	start_counting();
	run_pair(begin_and_publish_a_local, follow_pointer);
	EXPECT_EQ(2, peek(SEEN));
	EXPECT_EQ(1, counted("forwarded"));
}

/* The allocator fills both blocks unseen, and hands out the same address twice. */
static void publish_one_address_twice(void)
{
	long *original = malloc(BLOCK_SIZE);

	*original = 2;
	htm_begin();
	WRITE_ONCE(pointer.value, 0);
	if (htm_begin() == HTM_STARTED) {
		note(SEEN_BLOCK, (long)calloc(1, BLOCK_SIZE));
		pointer.value = peek(SEEN_BLOCK);
		pass(WRITTEN);
		await(READ, 1);
		htm_cancel();
	}
	pointer.value = (long)realloc(original, BLOCK_SIZE);
	htm_commit();
	pass(COMMITTED);
}

TEST(forwarded_pointer_does_not_outlive_its_block)
{
	start_counting();
	run_pair(publish_one_address_twice, follow_pointer);
	EXPECT_EQ(2, peek(SEEN));
	EXPECT_GE(counted("forwarded"), 1);
	EXPECT_GE(counted("aborts_cascade"), 1);
}

TEST_HARNESS_MAIN

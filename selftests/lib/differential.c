// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include <htmemu/htm.h>

#include "differential.h"

#define FLAGS_MASK 0xd501
#define FLAGS_ALWAYS_SET 0x0200
/* The first pass through the code misses in the line cache, and the second hits. */
#define PASSES 2

uint8_t side_global[SIDE_BYTES] __attribute__((aligned(LINE_BYTES)));
__thread uint8_t side_tls[SIDE_BYTES] __attribute__((aligned(LINE_BYTES)));

struct state {
	struct registers regs[PASSES];
	uint8_t arena[ARENA_BYTES];
	uint8_t global[SIDE_BYTES];
	uint8_t tls[SIDE_BYTES];
};

struct trial {
	const struct subject *subject;
	uint8_t *arena;
	bool guarded;
	long round;
	struct state before, native, after;
};

enum way {
	NATIVELY,
	COMMITTED,
	CANCELLED
};

static char difference[256];

void call_with_registers(const void *code, struct registers *regs);
asm(".pushsection .text\n"
    "call_with_registers:\n"
    ".irp reg, rbx, rbp, r12, r13, r14, r15, rsi, rdi; push %\\reg; .endr\n"
    ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15\n"
    "	movdqu 128 + 16 * \\n(%rsi), %xmm\\n\n"
    ".endr\n"
    /* The addition overflows if AL is 1. */
    "	mov 120(%rsi), %rax; add $0x7f, %al; sahf\n"
    "	mov 0(%rsi), %rax; mov 8(%rsi), %rcx; mov 16(%rsi), %rdx; mov 24(%rsi), %rbx\n"
    ".irp n, 8, 9, 10, 11, 12, 13, 14, 15; mov 8 * \\n - 8(%rsi), %r\\n; .endr\n"
    "	mov 32(%rsi), %rbp; mov 48(%rsi), %rdi; mov 40(%rsi), %rsi\n"
    "	call *(%rsp)\n"
    "	mov %rsi, (%rsp); mov 8(%rsp), %rsi\n"
    "	mov %rax, 0(%rsi); mov %rcx, 8(%rsi); mov %rdx, 16(%rsi); mov %rbx, 24(%rsi)\n"
    ".irp n, 8, 9, 10, 11, 12, 13, 14, 15; mov %r\\n, 8 * \\n - 8(%rsi); .endr\n"
    "	mov %rbp, 32(%rsi); mov %rdi, 48(%rsi); pop %rax; mov %rax, 40(%rsi)\n"
    "	mov $0, %eax; lahf; seto %al; mov %rax, 120(%rsi)\n"
    ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15\n"
    "	movdqu %xmm\\n, 128 + 16 * \\n(%rsi)\n"
    ".endr\n"
    ".irp reg, rsi, r15, r14, r13, r12, rbp, rbx; pop %\\reg; .endr\n"
    "	ret\n"
    ".popsection");

static uint8_t *map_arena(bool guarded)
{
	uint8_t *arena = (uint8_t *)unguarded_pages(ARENA_BYTES + 2 * PAGE_BYTES) + PAGE_BYTES;

	if (mprotect(arena - PAGE_BYTES, PAGE_BYTES, PROT_NONE) ||
	    mprotect(arena + ARENA_BYTES, PAGE_BYTES, PROT_NONE))
		err(EXIT_FAILURE, "mprotect");
	if (guarded && htm_guard(arena, ARENA_BYTES))
		errx(EXIT_FAILURE, "cannot guard the arena");
	return arena;
}

static void randomize(struct trial *trial, uint64_t *random)
{
	struct state *state = &trial->before;

	for (size_t i = 0; i < sizeof(*state); i += sizeof(uint64_t)) {
		uint64_t bits = random_bits(random);

		if (trial->subject->traits & FILL_WITH_TEXT && i >= sizeof(state->regs))
			bits = (bits & 0x0303030303030303) + 0x6161616161616161;
		memcpy((char *)state + i, &bits, sizeof(bits));
	}
	for (int i = 0; i < PASSES; i++) {
		state->regs[i].rdi = (uintptr_t)trial->arena;
		state->regs[i].rsi = (uintptr_t)trial->arena + PAGE_BYTES;
		state->regs[i].flags = (state->regs[i].flags & FLAGS_MASK) | FLAGS_ALWAYS_SET;
	}
}

static void run_passes(const struct subject *subject, struct registers *regs)
{
	for (int i = 0; i < PASSES; i++) {
		if (subject->function)
			subject->function(&regs[i]);
		else
			call_with_registers(subject->code, &regs[i]);
	}
}

static void run(struct trial *trial, enum way way, struct state *result)
{
	/* On the stack, which both captures restore. */
	struct registers regs[PASSES];

	memcpy(regs, trial->before.regs, sizeof(regs));
	memcpy(trial->arena, trial->before.arena, ARENA_BYTES);
	memcpy(side_global, trial->before.global, SIDE_BYTES);
	memcpy(side_tls, trial->before.tls, SIDE_BYTES);

	if (way == NATIVELY) {
		run_passes(trial->subject, regs);
	} else if (htm_begin() == HTM_STARTED) {
		run_passes(trial->subject, regs);
		if (way == CANCELLED)
			htm_cancel();
		htm_commit();
	}

	memcpy(result->regs, regs, sizeof(regs));
	memcpy(result->arena, trial->arena, ARENA_BYTES);
	memcpy(result->global, side_global, SIDE_BYTES);
	memcpy(result->tls, side_tls, SIDE_BYTES);
}

static bool same(const struct trial *trial, const char *what, const char *when,
		 const void *expected, const void *actual, size_t size)
{
	const uint8_t *want = expected, *got = actual;
	size_t i = 0;

	if (!memcmp(want, got, size))
		return true;
	while (want[i] == got[i])
		i++;
	snprintf(difference, sizeof(difference),
		 "round %ld, %s arena: after %s, byte %zu of %s is %#x, not %#x", trial->round,
		 trial->guarded ? "guarded" : "unguarded", when, i, what, got[i], want[i]);
	return false;
}

static bool same_state(const struct trial *trial, const char *when, const struct state *want)
{
	const struct state *got = &trial->after;

	return same(trial, "struct registers[]", when, want->regs, got->regs, sizeof(got->regs)) &&
	       same(trial, "the arena", when, want->arena, got->arena, ARENA_BYTES) &&
	       same(trial, "side_global", when, want->global, got->global, SIDE_BYTES) &&
	       same(trial, "side_tls", when, want->tls, got->tls, SIDE_BYTES);
}

static bool can_cancel(const struct trial *trial)
{
	return !counted("irrevocable") && !(under_trap() && trial->subject->traits & USES_TLS);
}

static bool run_trial(struct trial *trial)
{
	run(trial, NATIVELY, &trial->native);

	start_counting();
	run(trial, COMMITTED, &trial->after);
	if (!same_state(trial, "a commit", &trial->native))
		return false;
	if (counted("commits") != 1 ||
	    (counted("irrevocable") && !(trial->subject->traits & MAY_BE_IRREVOCABLE))) {
		snprintf(difference, sizeof(difference), "round %ld: %ld commits, %ld irrevocable",
			 trial->round, counted("commits"), counted("irrevocable"));
		return false;
	}

	if (!can_cancel(trial))
		return true;
	run(trial, CANCELLED, &trial->after);
	return same_state(trial, "a cancel", &trial->before);
}

const char *find_difference(const struct subject *subject)
{
	/* Trap capture would see nothing of an unguarded arena. */
	uint8_t *arenas[] = { map_arena(true), under_trap() ? NULL : map_arena(false) };
	struct trial trial = { .subject = subject };
	uint64_t random = pick_seed();

	for (; trial.round < subject->rounds; trial.round++) {
		trial.guarded = trial.round % 2 == 0 || !arenas[1];
		trial.arena = arenas[!trial.guarded];
		randomize(&trial, &random);
		if (!run_trial(&trial))
			return difference;
	}
	return "";
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The string instructions, carried out a line at a time. */
#include "capture.h"

/* A page's worth of lines. Then a poll gets its turn, or a page that has opened. */
#define MAX_ROUNDS 64

static void done_with_lines(struct thread *thread)
{
	if (!thread->txn && thread->stepping)
		plain_release(thread);
}

static uint64_t load(struct thread *thread, uintptr_t address, unsigned int width)
{
	uint64_t value = 0;

	access_copy_in(thread, &value, address, width);
	done_with_lines(thread);
	return value;
}

/* The flags of a - b, which is the same whatever the width once both are at the top. */
static uint64_t compare(uint64_t a, uint64_t b, unsigned int width)
{
	unsigned int shift = 64 - 8 * width;
	uint64_t wide, low;

	__asm__("lea -128(%%rsp), %%rsp\n\t"
		"cmp %3, %2; pushfq; pop %0\n\t"
		"cmp %b5, %b4; pushfq; pop %1\n\t"
		"lea 128(%%rsp), %%rsp"
		: "=&r"(wide), "=&r"(low)
		: "r"(a << shift), "r"(b << shift), "r"(a), "r"(b)
		: "cc");
	/* Parity and the auxiliary carry come from the low byte. */
	return (wide & ARITHMETIC_FLAGS & ~0x14) | (low & 0x14);
}

/* How many elements can move at once without a load passing one of the stores before it. */
static uint64_t batch_size(const struct regs *regs, struct string_insn insn, uint64_t left)
{
	uint64_t room = LINE_SIZE, ahead = regs->gpr[RDI] - regs->gpr[RSI];

	if (regs->flags & DIRECTION_FLAG)
		ahead = -ahead;
	if (insn.op == STRING_MOVS && ahead && ahead < room)
		room = ahead < insn.width ? insn.width : ahead;
	return room / insn.width < left ? room / insn.width : left;
}

static uint64_t move(struct thread *thread, const struct regs *regs, struct string_insn insn,
		     uint64_t left)
{
	uint64_t count = batch_size(regs, insn, left), size = count * insn.width;
	uint64_t back = regs->flags & DIRECTION_FLAG ? size - insn.width : 0;
	uint8_t buffer[HTMEMU_LINE_SIZE];

	if (insn.op == STRING_MOVS) {
		access_copy_in(thread, buffer, regs->gpr[RSI] - back, size);
		done_with_lines(thread);
	} else {
		for (unsigned int i = 0; i < size; i++)
			buffer[i] = regs->gpr[RAX] >> 8 * (i & (insn.width - 1));
	}
	access_copy_out(thread, regs->gpr[RDI] - back, buffer, size);
	done_with_lines(thread);
	return count;
}

static void examine(struct thread *thread, struct regs *regs, struct string_insn insn)
{
	uint64_t value = insn.op == STRING_SCAS ? regs->gpr[RAX] :
						  load(thread, regs->gpr[RSI], insn.width);
	uint64_t kept = insn.width >= 4 ? 0 : regs->gpr[RAX] >> 8 * insn.width << 8 * insn.width;

	if (insn.op == STRING_LODS)
		regs->gpr[RAX] = kept | value;
	else
		regs->flags = (regs->flags & ~ARITHMETIC_FLAGS) |
			      compare(value, load(thread, regs->gpr[RDI], insn.width), insn.width);
}

static bool found_end(const struct regs *regs, struct string_insn insn)
{
	return (insn.op == STRING_SCAS || insn.op == STRING_CMPS) &&
	       !(regs->flags & ZERO_FLAG) == (insn.repeat == REPEAT_WHILE_EQUAL);
}

bool string_run(struct thread *thread, struct regs *regs, struct string_insn insn)
{
	int64_t stride = regs->flags & DIRECTION_FLAG ? -insn.width : insn.width;

	for (unsigned int round = 0; round < MAX_ROUNDS; round++) {
		uint64_t left = insn.repeat ? regs->gpr[RCX] : 1, count = 1;

		if (!left)
			return true;
		if (insn.op == STRING_MOVS || insn.op == STRING_STOS)
			count = move(thread, regs, insn, left);
		else
			examine(thread, regs, insn);

		if (insn.op != STRING_STOS && insn.op != STRING_SCAS)
			regs->gpr[RSI] += count * stride;
		if (insn.op != STRING_LODS)
			regs->gpr[RDI] += count * stride;
		if (!insn.repeat)
			return true;
		regs->gpr[RCX] -= count;
		/* A fault in a later round must not repeat this one. */
		if (thread->stepping)
			thread->step.regs = *regs;
		if (found_end(regs, insn))
			return true;
	}
	return !regs->gpr[RCX];
}

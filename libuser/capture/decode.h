/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The program's instructions, as the translator needs to know them. */
#ifndef HTMEMU_DECODE_H
#define HTMEMU_DECODE_H

#include <Zydis/Zydis.h>

#include "capture.h"

#pragma GCC visibility push(hidden)

#define MAX_REGION 192

/* A set of values: a bit for each general register, and above them the arithmetic flags. */
#define ALL_GPRS 0xffffU
#define FLAGS_SHIFT 16
#define ALL_FLAGS (0x8d5U << FLAGS_SHIFT)
#define EVERYTHING (ALL_GPRS | ALL_FLAGS)

enum kind {
	KIND_PLAIN, /* goes on to the next instruction */
	KIND_NOP,
	KIND_BRANCH,
	KIND_JUMP,
	KIND_CALL,
	KIND_RETURN,
	KIND_STRING,
	KIND_GATE,
	KIND_SPECIAL,
	KIND_NATIVE, /* the transaction has to become irrevocable */
};

struct insn {
	uintptr_t pc;
	uintptr_t target; /* of a direct branch, jump or call; otherwise 0 */
	enum kind kind;
	enum htmemu_irrevocable why;
	struct string_insn string;
	struct special_insn special;
	const ZydisDecodedOperand *memory; /* the operand that it loads or stores, if any */
	uint32_t access; /* its size and enum miss_flags */
	unsigned int pushes; /* bytes */
	bool moves_stack; /* by an amount that a doomed transaction could get wrong */
	bool movable; /* it does the same wherever it is, and goes on to the next */
	bool uses_vectors;

	uint32_t uses, kills, touches;
	uint32_t live; /* on entry */
	bool polls;
	bool is_target; /* of a jump, or of a call from outside the region */
	struct insn *taken, *next; /* within the region */
	uint8_t *code;

	ZydisDecodedInstruction decoded;
	ZydisDecodedOperand operands[ZYDIS_MAX_OPERAND_COUNT];
};

/* What can be reached from one address by direct jumps and branches, in address order. */
struct code_region {
	struct insn *entry;
	struct insn *sorted[MAX_REGION];
	unsigned int count;
	enum variant variant;
	struct insn insns[MAX_REGION];
};

static inline uintptr_t next_pc(const struct insn *insn)
{
	return insn->pc + insn->decoded.length;
}

static inline bool falls_through(const struct insn *insn)
{
	return insn->kind <= KIND_BRANCH;
}

/* The encoding of the general register that @reg is part of, or -1. */
int gpr_of(ZydisRegister reg);
/* @code is the mapping that @pc should be in. */
void insn_decode(struct insn *insn, uintptr_t pc, struct range code);
void region_build(struct code_region *region, uintptr_t pc, enum variant variant);

#pragma GCC visibility pop

#endif

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* A small assembler on top of Zydis's encoder. */
#ifndef HTMEMU_ASM_H
#define HTMEMU_ASM_H

#include "decode.h"

#pragma GCC visibility push(hidden)

enum prefix {
	PREFIX_FS = 1,
	PREFIX_GS = 2,
	PREFIX_LOCK = 4,
};

/* It has no padding, and is compared as two words. */
struct operand {
	uint8_t type; /* ZydisOperandType */
	uint8_t prefixes; /* enum prefix */
	uint8_t size, scale;
	uint16_t base, index; /* ZydisRegister; a register operand is its @base */
	int64_t value; /* an immediate, or a displacement */
};

/* The low four bits of a conditional jump's opcode. */
enum condition {
	IF_CARRY = 0x2,
	IF_NO_CARRY = 0x3,
	IF_EQUAL = 0x4,
	IF_NOT_EQUAL = 0x5,
	IF_ABOVE = 0x7,
	IF_NOT_LESS = 0xd,
	IF_GREATER = 0xf,
	ALWAYS = 0x10,
	AS_CALL,
};

#define NO_INDEX (-1)
#define NO_OPERAND ((struct operand){ .type = ZYDIS_OPERAND_TYPE_UNUSED })
#define FIRST_TWO(first, second, ...) first, second

static inline struct operand any_reg(ZydisRegister value)
{
	return (struct operand){ .type = ZYDIS_OPERAND_TYPE_REGISTER, .base = value };
}

static inline struct operand r64(int gpr)
{
	return any_reg(ZYDIS_REGISTER_RAX + gpr);
}

static inline struct operand r32(int gpr)
{
	return any_reg(ZYDIS_REGISTER_EAX + gpr);
}

static inline struct operand imm(int64_t value)
{
	return (struct operand){ .type = ZYDIS_OPERAND_TYPE_IMMEDIATE, .value = value };
}

/* @size bytes at @base + @index * @scale + @offset. */
static inline struct operand mem(int base, int index, int scale, int64_t offset, int size)
{
	return (struct operand){
		.type = ZYDIS_OPERAND_TYPE_MEMORY,
		.size = size,
		.scale = index == NO_INDEX ? 0 : scale,
		.base = base == NO_INDEX ? ZYDIS_REGISTER_NONE : ZYDIS_REGISTER_RAX + base,
		.index = index == NO_INDEX ? ZYDIS_REGISTER_NONE : ZYDIS_REGISTER_RAX + index,
		.value = offset,
	};
}

static inline struct operand prefixed(enum prefix prefix, struct operand operand)
{
	operand.prefixes |= prefix;
	return operand;
}

/* A field of the running thread, or the word at @base or @index * 8 bytes beyond it. */
#define FIELD_AT(field, base, index) \
	prefixed(PREFIX_GS, mem(base, index, 8, offsetof(struct thread, field), 8))
#define FIELD(field) FIELD_AT(field, NO_INDEX, NO_INDEX)

static inline struct operand sized(struct operand operand, int size)
{
	operand.size = size;
	return operand;
}

/* Each of these writes at *@at, and moves it on. The caller holds the code cache's lock. */
#define ASM(at, mnemonic, ...) \
	asm_insn(at, ZYDIS_MNEMONIC_##mnemonic, FIRST_TWO(__VA_ARGS__, NO_OPERAND, ))
void asm_insn(uint8_t **at, ZydisMnemonic mnemonic, struct operand first, struct operand second);
void asm_bytes(uint8_t **at, const void *bytes, size_t count);
/* Returns the end of the jump, for asm_aim(). */
uint8_t *asm_jump(uint8_t **at, enum condition condition, const void *target);
void asm_aim(uint8_t *jump_end, const void *target);
void asm_jump_through(uint8_t **at, const void *slot);
void asm_push_from(uint8_t **at, const void *literal);
/* The arithmetic flags go to AX, and come back from it. */
void asm_save_flags(uint8_t **at);
void asm_restore_flags(uint8_t **at);
/* @insn with its memory operand at the address in @gpr. False, with nothing written, if it fails. */
bool asm_rebased(uint8_t **at, const struct insn *insn, int gpr);

#pragma GCC visibility pop

#endif

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Encoding. */
#include "asm.h"

#define MODRM_REG_SHIFT 3
#define MODRM_SIB_OFFSET_SIZE 6

static bool encode(uint8_t **at, const ZydisEncoderRequest *request)
{
	ZyanUSize length = ZYDIS_MAX_INSTRUCTION_LENGTH;

	if (ZYAN_FAILED(ZydisEncoderEncodeInstruction(request, *at, &length)))
		return false;
	*at += length;
	return true;
}

/*
 * Zydis would give a move between RAX and a field the form with an address-size prefix, which
 * Intel's decoders stall on and valgrind gets wrong. So it is shown RCX, and the ModRM is mended.
 */
static bool disguise_rax(ZydisEncoderRequest *request)
{
	unsigned int reg = request->operands[0].type == ZYDIS_OPERAND_TYPE_MEMORY;
	const ZydisEncoderOperand *other = &request->operands[!reg];

	if (request->mnemonic != ZYDIS_MNEMONIC_MOV || other->type != ZYDIS_OPERAND_TYPE_MEMORY ||
	    other->mem.base || other->mem.index || gpr_of(request->operands[reg].reg.value) != RAX)
		return false;
	request->operands[reg].reg.value += RCX;
	return true;
}

void asm_insn(uint8_t **at, ZydisMnemonic mnemonic, const struct operand *operands, size_t count)
{
	ZydisEncoderRequest request = {
		.machine_mode = ZYDIS_MACHINE_MODE_LONG_64,
		.mnemonic = mnemonic,
		.operand_count = count,
	};
	bool disguised;

	for (size_t i = 0; i < count; i++) {
		request.operands[i] = operands[i].zydis;
		request.prefixes |= operands[i].segment;
	}
	disguised = disguise_rax(&request);
	if (!encode(at, &request))
		die("Zydis cannot encode the translator's %s; this is a bug",
		    ZydisMnemonicGetString(mnemonic));
	if (disguised)
		(*at)[-MODRM_SIB_OFFSET_SIZE] ^= RCX << MODRM_REG_SHIFT;
}

void asm_bytes(uint8_t **at, const void *bytes, size_t count)
{
	for (size_t i = 0; i < count; i++)
		*(*at)++ = ((const uint8_t *)bytes)[i];
}

void asm_aim(uint8_t *jump_end, const void *target)
{
	int32_t distance = (uintptr_t)target - (uintptr_t)jump_end;

	__builtin_memcpy(jump_end - sizeof(distance), &distance, sizeof(distance));
}

/* Always with 32 bits of distance, so that the target can be filled in later. */
static uint8_t *relative(uint8_t **at, const uint8_t *opcode, size_t length, const void *target)
{
	asm_bytes(at, opcode, length);
	*at += sizeof(int32_t);
	asm_aim(*at, target);
	return *at;
}

uint8_t *asm_jump(uint8_t **at, enum condition condition, const void *target)
{
	if (condition >= ALWAYS)
		return relative(at, &(uint8_t){ condition == ALWAYS ? 0xe9 : 0xe8 }, 1, target);
	return relative(at, (const uint8_t[]){ 0x0f, 0x80 | condition }, 2, target);
}

void asm_jump_through(uint8_t **at, const void *slot)
{
	relative(at, (const uint8_t[]){ 0xff, 0x25 }, 2, slot);
}

void asm_push_from(uint8_t **at, const void *literal)
{
	relative(at, (const uint8_t[]){ 0xff, 0x35 }, 2, literal);
}

void asm_save_flags(uint8_t **at)
{
	asm_insn(at, ZYDIS_MNEMONIC_LAHF, NULL, 0);
	ASM(at, SETO, any_reg(ZYDIS_REGISTER_AL));
}

void asm_restore_flags(uint8_t **at)
{
	/* Overflows just if AL is 1. */
	ASM(at, ADD, any_reg(ZYDIS_REGISTER_AL), imm(INT8_MAX));
	asm_insn(at, ZYDIS_MNEMONIC_SAHF, NULL, 0);
}

/* Another encoding of the same name could mean something else, so the result is read back. */
static bool is_same_operation(const uint8_t *code, const struct insn *insn)
{
	ZydisDecodedOperand operands[ZYDIS_MAX_OPERAND_COUNT];
	ZydisDecodedInstruction decoded;
	ZydisDecoder decoder;

	ZydisDecoderInit(&decoder, ZYDIS_MACHINE_MODE_LONG_64, ZYDIS_STACK_WIDTH_64);
	if (ZYAN_FAILED(ZydisDecoderDecodeFull(&decoder, code, ZYDIS_MAX_INSTRUCTION_LENGTH,
					       &decoded, operands)) ||
	    decoded.mnemonic != insn->decoded.mnemonic ||
	    decoded.operand_count != insn->decoded.operand_count)
		return false;
	for (unsigned int i = 0; i < decoded.operand_count; i++) {
		if (operands[i].type != ZYDIS_OPERAND_TYPE_IMMEDIATE &&
		    operands[i].size != insn->operands[i].size)
			return false;
	}
	return true;
}

bool asm_rebased(uint8_t **at, const struct insn *insn, int gpr)
{
	ZydisEncoderRequest request;
	uint8_t *start = *at;

	if (ZYAN_FAILED(ZydisEncoderDecodedInstructionToEncoderRequest(
		    &insn->decoded, insn->operands, insn->decoded.operand_count_visible, &request)))
		return false;
	for (unsigned int i = 0; i < request.operand_count; i++) {
		ZydisEncoderOperand *operand = &request.operands[i];

		if (operand->type == ZYDIS_OPERAND_TYPE_MEMORY)
			*operand = mem(gpr, NO_INDEX, 0, 0, operand->mem.size).zydis;
	}
	request.prefixes &= ~ZYDIS_ATTRIB_HAS_SEGMENT;
	request.address_size_hint = ZYDIS_ADDRESS_SIZE_HINT_NONE;
	if (encode(at, &request) && is_same_operation(start, insn))
		return true;
	*at = start;
	return false;
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Encoding. */
#include "asm.h"

#define MODRM_REG_SHIFT 3
#define MODRM_SIB_OFFSET_SIZE 6
#define ENCODING_BITS 11

/* Zydis's encoder is most of the cost of translating, and the same few instructions recur. */
static struct encoding {
	struct operand first, second;
	uint32_t mnemonic; /* ZydisMnemonic */
	uint8_t length;
	uint8_t bytes[ZYDIS_MAX_INSTRUCTION_LENGTH];
} encodings[1 << ENCODING_BITS];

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

static ZydisEncoderOperand for_zydis(struct operand operand)
{
	ZydisEncoderOperand zydis = { .type = operand.type };

	if (operand.type == ZYDIS_OPERAND_TYPE_REGISTER)
		zydis.reg.value = operand.base;
	else if (operand.type == ZYDIS_OPERAND_TYPE_IMMEDIATE)
		zydis.imm.s = operand.value;
	else
		zydis.mem = (struct ZydisEncoderOperandMem_){ operand.base, operand.index,
							      operand.scale, operand.value,
							      operand.size };
	return zydis;
}

static ZydisInstructionAttributes attributes_of(enum prefix prefixes)
{
	return (prefixes & PREFIX_FS ? ZYDIS_ATTRIB_HAS_SEGMENT_FS : 0) |
	       (prefixes & PREFIX_GS ? ZYDIS_ATTRIB_HAS_SEGMENT_GS : 0) |
	       (prefixes & PREFIX_LOCK ? ZYDIS_ATTRIB_HAS_LOCK : 0);
}

static void assemble(struct encoding *encoding, ZydisMnemonic mnemonic, struct operand first,
		     struct operand second)
{
	ZydisEncoderRequest request = {
		.machine_mode = ZYDIS_MACHINE_MODE_LONG_64,
		.mnemonic = mnemonic,
		.prefixes = attributes_of(first.prefixes | second.prefixes),
		.operand_count = !!first.type + !!second.type,
		.operands = { for_zydis(first), for_zydis(second) },
	};
	bool disguised = disguise_rax(&request);
	uint8_t *end = encoding->bytes;

	encoding->mnemonic = ZYDIS_MNEMONIC_INVALID;
	compiler_barrier();
	if (!encode(&end, &request))
		die("Zydis cannot encode the translator's %s; this is a bug",
		    ZydisMnemonicGetString(mnemonic));
	if (disguised)
		end[-MODRM_SIB_OFFSET_SIZE] ^= RCX << MODRM_REG_SHIFT;
	encoding->length = end - encoding->bytes;
	encoding->first = first;
	encoding->second = second;
	/* Last, because another thread may fork() meanwhile. */
	core_store(&encoding->mnemonic, mnemonic);
}

static uint64_t shape_of(struct operand operand)
{
	return word_at((const uint8_t *)&operand, 0);
}

static uint64_t mix(uint64_t hash, struct operand operand)
{
	hash = line_hash(hash + shape_of(operand));
	return line_hash((hash ^ hash >> 32) + operand.value);
}

static bool are_equal(struct operand a, struct operand b)
{
	return shape_of(a) == shape_of(b) && a.value == b.value;
}

void asm_insn(uint8_t **at, ZydisMnemonic mnemonic, struct operand first, struct operand second)
{
	struct encoding *known =
		&encodings[mix(mix(mnemonic, first), second) >> (64 - ENCODING_BITS)];

	if (known->mnemonic != mnemonic || !are_equal(known->first, first) ||
	    !are_equal(known->second, second))
		assemble(known, mnemonic, first, second);
	asm_bytes(at, known->bytes, known->length);
}

void asm_bytes(uint8_t **at, const void *bytes, size_t count)
{
	uint8_t *to = *at;

	for (size_t i = 0; i < count; i++)
		to[i] = ((const uint8_t *)bytes)[i];
	*at = to + count;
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
	ASM(at, LAHF, NO_OPERAND);
	ASM(at, SETO, any_reg(ZYDIS_REGISTER_AL));
}

void asm_restore_flags(uint8_t **at)
{
	/* Overflows just if AL is 1. */
	ASM(at, ADD, any_reg(ZYDIS_REGISTER_AL), imm(INT8_MAX));
	ASM(at, SAHF, NO_OPERAND);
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
			*operand = (ZydisEncoderOperand){
				.type = operand->type,
				.mem = { .base = ZYDIS_REGISTER_RAX + gpr,
					 .size = operand->mem.size },
			};
	}
	request.prefixes &= ~ZYDIS_ATTRIB_HAS_SEGMENT;
	request.address_size_hint = ZYDIS_ADDRESS_SIZE_HINT_NONE;
	if (encode(at, &request) && is_same_operation(start, insn))
		return true;
	*at = start;
	return false;
}

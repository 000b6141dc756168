// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Sorts an instruction by what the translator must do about it. What is not known runs natively. */
#include "decode.h"
#include "runtime/gates.h"

#define AUXILIARY_CARRY (ZYDIS_CPUFLAG_AF << FLAGS_SHIFT)
#define REPEATS (ZYDIS_ATTRIB_HAS_REP | ZYDIS_ATTRIB_HAS_REPE | ZYDIS_ATTRIB_HAS_REPNE)

#define IS_ONE_OF(insn, ...) \
	is_one_of(insn, (const ZydisMnemonic[]){ __VA_ARGS__, ZYDIS_MNEMONIC_INVALID })
#define M(name) ZYDIS_MNEMONIC_##name

static bool is_one_of(const struct insn *insn, const ZydisMnemonic *list)
{
	while (*list != ZYDIS_MNEMONIC_INVALID && *list != insn->decoded.mnemonic)
		list++;
	return *list != ZYDIS_MNEMONIC_INVALID;
}

int gpr_of(ZydisRegister reg)
{
	reg = ZydisRegisterGetLargestEnclosing(ZYDIS_MACHINE_MODE_LONG_64, reg);
	return reg >= ZYDIS_REGISTER_RAX && reg <= ZYDIS_REGISTER_R15 ?
		       (int)(reg - ZYDIS_REGISTER_RAX) :
		       -1;
}

static uint32_t bit_of(ZydisRegister reg)
{
	int gpr = gpr_of(reg);

	return gpr < 0 ? 0 : 1U << gpr;
}

static void note_register(struct insn *insn, const ZydisDecodedOperand *operand)
{
	uint32_t bit = bit_of(operand->reg.value);

	/* With a source of 0, these leave the destination as it was. */
	if (operand->actions == ZYDIS_OPERAND_ACTION_WRITE && operand->size >= 32 &&
	    !IS_ONE_OF(insn, M(BSF), M(BSR), M(TZCNT), M(LZCNT), M(RDSSPD), M(RDSSPQ), M(LAR),
		       M(LSL)))
		insn->kills |= bit;
	else
		insn->uses |= bit;
}

static bool zeroes_register(const struct insn *insn)
{
	const ZydisDecodedOperand *operands = insn->operands;

	return IS_ONE_OF(insn, M(XOR), M(SUB)) && operands[0].size >= 32 &&
	       operands[0].type == ZYDIS_OPERAND_TYPE_REGISTER &&
	       operands[1].type == ZYDIS_OPERAND_TYPE_REGISTER &&
	       operands[0].reg.value == operands[1].reg.value;
}

/* A shift by 0 leaves the flags alone, and so does a repeat of 0. */
static bool may_keep_flags(const struct insn *insn)
{
	ZydisInstructionCategory category = insn->decoded.meta.category;

	if (category == ZYDIS_CATEGORY_SHIFT || category == ZYDIS_CATEGORY_ROTATE) {
		const ZydisDecodedOperand *count =
			&insn->operands[insn->decoded.operand_count_visible - 1];

		return count->type != ZYDIS_OPERAND_TYPE_IMMEDIATE || !(count->imm.value.u & 31);
	}
	return insn->decoded.attributes & REPEATS;
}

static void note_values(struct insn *insn)
{
	const ZydisAccessedFlags *flags = insn->decoded.cpu_flags;

	for (unsigned int i = 0; i < insn->decoded.operand_count; i++) {
		const ZydisDecodedOperand *operand = &insn->operands[i];

		if (operand->type == ZYDIS_OPERAND_TYPE_REGISTER)
			note_register(insn, operand);
		else if (operand->type == ZYDIS_OPERAND_TYPE_MEMORY)
			insn->uses |= bit_of(operand->mem.base) | bit_of(operand->mem.index);
	}
	insn->touches = insn->uses | insn->kills;
	if (zeroes_register(insn)) {
		insn->kills = insn->uses;
		insn->uses = 0;
	}

	insn->uses |= (flags->tested & 0xfff) << FLAGS_SHIFT & ALL_FLAGS;
	if (!may_keep_flags(insn))
		insn->kills |= (((flags->modified | flags->set_0 | flags->set_1) & 0xfff)
					<< FLAGS_SHIFT &
				ALL_FLAGS) |
			       ((flags->undefined & 0xfff) << FLAGS_SHIFT & AUXILIARY_CARRY);
}

static bool is_masked_by_opmask(const struct insn *insn)
{
	return insn->decoded.avx.mask.reg >= ZYDIS_REGISTER_K1 &&
	       insn->decoded.avx.mask.reg <= ZYDIS_REGISTER_K7;
}

/* False if the mask does not simply say which of the operand's elements are touched. */
static bool note_mask(struct insn *insn)
{
	uint32_t element = insn->memory->element_size / 8;

	if (IS_ONE_OF(insn, M(VMASKMOVPS), M(VPMASKMOVD)))
		element = 4;
	else if (IS_ONE_OF(insn, M(VMASKMOVPD), M(VPMASKMOVQ)))
		element = 8;
	else if (!is_masked_by_opmask(insn))
		return true;
	else if (!IS_ONE_OF(insn, M(VMOVDQU8), M(VMOVDQU16), M(VMOVDQU32), M(VMOVDQU64),
			    M(VMOVDQA32), M(VMOVDQA64), M(VMOVUPS), M(VMOVUPD), M(VMOVAPS),
			    M(VMOVAPD), M(VMOVSS), M(VMOVSD), M(VPCMPB), M(VPCMPUB), M(VPCMPEQB)))
		return false;
	insn->access |= MISS_MASKED | element << MISS_ELEMENT_SHIFT;
	return true;
}

static bool note_access(struct insn *insn, const ZydisDecodedOperand *operand)
{
	if (insn->memory || operand->mem.type != ZYDIS_MEMOP_TYPE_MEM || operand->size < 8 ||
	    operand->mem.segment == ZYDIS_REGISTER_GS || operand->mem.base == ZYDIS_REGISTER_EIP)
		return false;
	insn->memory = operand;
	insn->access = operand->size / 8;
	if (insn->decoded.attributes & ZYDIS_ATTRIB_HAS_LOCK || IS_ONE_OF(insn, M(XCHG)))
		insn->access |= MISS_ATOMIC;
	if (IS_ONE_OF(insn, M(BT), M(BTS), M(BTR), M(BTC)) &&
	    insn->operands[1].type == ZYDIS_OPERAND_TYPE_REGISTER)
		insn->access |= MISS_BIT_OFFSET;
	if (operand->actions & ZYDIS_OPERAND_ACTION_MASK_WRITE)
		insn->access |= MISS_WRITE;
	if (insn->access & MISS_WRITE && operand->actions & ZYDIS_OPERAND_ACTION_MASK_READ)
		insn->access |= MISS_UPDATE;
	/* It does no harm to count too many bytes as read. */
	return note_mask(insn) || !(insn->access & MISS_WRITE);
}

static bool note_operand(struct insn *insn, const ZydisDecodedOperand *operand)
{
	bool writes = operand->actions & ZYDIS_OPERAND_ACTION_MASK_WRITE;

	if (operand->type == ZYDIS_OPERAND_TYPE_REGISTER) {
		if (writes && operand->reg.value == ZYDIS_REGISTER_RSP &&
		    operand->visibility == ZYDIS_OPERAND_VISIBILITY_EXPLICIT)
			insn->moves_stack = insn->operands[1].type != ZYDIS_OPERAND_TYPE_IMMEDIATE;
		return !writes ||
		       ZydisRegisterGetClass(operand->reg.value) != ZYDIS_REGCLASS_SEGMENT;
	}
	if (operand->type != ZYDIS_OPERAND_TYPE_MEMORY ||
	    operand->mem.type == ZYDIS_MEMOP_TYPE_AGEN)
		return operand->type != ZYDIS_OPERAND_TYPE_POINTER;
	if (operand->visibility != ZYDIS_OPERAND_VISIBILITY_HIDDEN)
		return note_access(insn, operand);

	/* What is popped was pushed by the same thread, so only pushes matter. */
	if (writes)
		insn->pushes = operand->size / 8;
	return operand->mem.base == ZYDIS_REGISTER_RSP || IS_ONE_OF(insn, M(LEAVE));
}

static bool note_string(struct insn *insn)
{
	static const enum string_op ops[] = { [0x4 / 2] = STRING_MOVS,
					      [0x6 / 2] = STRING_CMPS,
					      [0xa / 2] = STRING_STOS,
					      [0xc / 2] = STRING_LODS,
					      [0xe / 2] = STRING_SCAS };
	ZydisInstructionAttributes attributes = insn->decoded.attributes;

	insn->string = (struct string_insn){
		.op = ops[insn->decoded.opcode % 16 / 2],
		.repeat = attributes & ZYDIS_ATTRIB_HAS_REPNE ? REPEAT_WHILE_UNEQUAL :
			  attributes & REPEATS		      ? REPEAT_WHILE_EQUAL :
								REPEAT_NEVER,
		.width = insn->decoded.opcode % 2 ? insn->decoded.operand_width / 8 : 1,
		.length = insn->decoded.length,
	};
	return insn->decoded.address_width == 64 &&
	       !(attributes & (ZYDIS_ATTRIB_HAS_SEGMENT_FS | ZYDIS_ATTRIB_HAS_SEGMENT_GS));
}

static enum kind kind_of(const struct insn *insn)
{
	if (insn->decoded.attributes & ZYDIS_ATTRIB_IS_PRIVILEGED ||
	    insn->decoded.meta.branch_type == ZYDIS_BRANCH_TYPE_FAR ||
	    IS_ONE_OF(insn, M(UD0), M(UD1), M(UD2), M(IRET), M(IRETD), M(IRETQ), M(ENTER),
		      M(XBEGIN), M(XEND), M(XABORT), M(XTEST), M(WRFSBASE), M(WRGSBASE), M(CLZERO),
		      M(MOVDIR64B), M(ENQCMD), M(UIRET)))
		return KIND_NATIVE;
	if (IS_ONE_OF(insn, M(ENDBR64), M(CLFLUSH), M(CLFLUSHOPT), M(CLWB), M(CLDEMOTE)))
		return KIND_NOP;

	switch (insn->decoded.meta.category) {
	case ZYDIS_CATEGORY_NOP:
	case ZYDIS_CATEGORY_WIDENOP:
	case ZYDIS_CATEGORY_PREFETCH:
		return KIND_NOP;
	case ZYDIS_CATEGORY_COND_BR:
		return KIND_BRANCH;
	case ZYDIS_CATEGORY_UNCOND_BR:
		return KIND_JUMP;
	case ZYDIS_CATEGORY_CALL:
		return KIND_CALL;
	case ZYDIS_CATEGORY_RET:
		return KIND_RETURN;
	case ZYDIS_CATEGORY_STRINGOP:
		return KIND_STRING;
	case ZYDIS_CATEGORY_SYSCALL:
	case ZYDIS_CATEGORY_INTERRUPT:
	case ZYDIS_CATEGORY_IO:
	case ZYDIS_CATEGORY_IOSTRINGOP:
	case ZYDIS_CATEGORY_AMX_TILE:
		return KIND_NATIVE;
	default:
		return KIND_PLAIN;
	}
}

static bool uses_vectors(const struct insn *insn)
{
	for (unsigned int i = 0; i < insn->decoded.operand_count; i++) {
		ZydisRegister reg = insn->operands[i].reg.value;

		if (insn->operands[i].type == ZYDIS_OPERAND_TYPE_REGISTER && gpr_of(reg) < 0 &&
		    ZydisRegisterGetClass(reg) != ZYDIS_REGCLASS_FLAGS && reg != ZYDIS_REGISTER_RIP)
			return true;
	}
	return insn->decoded.attributes & (ZYDIS_ATTRIB_FPU_STATE_CW | ZYDIS_ATTRIB_XMM_STATE_CW) ||
	       insn->decoded.meta.isa_ext == ZYDIS_ISA_EXT_X87 ||
	       IS_ONE_OF(insn, M(VZEROUPPER), M(VZEROALL), M(EMMS), M(FEMMS), M(XRSTOR),
			 M(XRSTOR64), M(FXRSTOR), M(FXRSTOR64));
}

static void note_special(struct insn *insn)
{
	static const ZydisMnemonic mnemonics[] = {
		[SPECIAL_SYSCALL] = M(SYSCALL), [SPECIAL_PAUSE] = M(PAUSE),
		[SPECIAL_CPUID] = M(CPUID),	[SPECIAL_XBEGIN] = M(XBEGIN),
		[SPECIAL_XEND] = M(XEND),	[SPECIAL_XABORT] = M(XABORT),
		[SPECIAL_XTEST] = M(XTEST),
	};

	for (unsigned int op = SPECIAL_SYSCALL; op < ARRAY_SIZE(mnemonics); op++) {
		if (insn->decoded.mnemonic == mnemonics[op] &&
		    (op < SPECIAL_XBEGIN || options.rtm != RTM_OFF))
			insn->special = (struct special_insn){ insn->decoded.raw.imm[0].value.s, op,
							       insn->decoded.length };
	}
}

/* The slot is read-only by now, and the library is never unloaded. */
static void see_through_got(struct insn *insn)
{
	uintptr_t slot;

	if (!insn->memory || insn->memory->mem.base != ZYDIS_REGISTER_RIP ||
	    (insn->kind != KIND_CALL && insn->kind != KIND_JUMP))
		return;
	slot = next_pc(insn) + insn->memory->mem.disp.value;
	if (is_constant(slot, sizeof(uintptr_t)) && is_gate(*(const uintptr_t *)slot)) {
		insn->target = *(const uintptr_t *)slot;
		insn->memory = NULL;
	}
}

static bool analyse(struct insn *insn)
{
	const ZydisDecodedOperand *first = &insn->operands[0];

	note_special(insn);
	insn->kind = watching && insn->special.op ? KIND_SPECIAL : kind_of(insn);
	insn->movable = insn->kind == KIND_PLAIN &&
			!(insn->decoded.attributes & ZYDIS_ATTRIB_IS_RELATIVE);
	insn->uses_vectors = uses_vectors(insn);
	if (insn->kind == KIND_NOP || insn->kind == KIND_SPECIAL)
		return true;
	if (insn->kind == KIND_STRING)
		return note_string(insn);

	note_values(insn);
	for (unsigned int i = 0; i < insn->decoded.operand_count; i++) {
		if (!note_operand(insn, &insn->operands[i]))
			return false;
	}
	if (insn->decoded.operand_count && first->type == ZYDIS_OPERAND_TYPE_IMMEDIATE &&
	    first->imm.is_relative)
		insn->target = next_pc(insn) + first->imm.value.s;
	see_through_got(insn);
	return insn->kind == KIND_PLAIN || insn->decoded.operand_width != 16;
}

void insn_decode(struct insn *insn, uintptr_t pc, struct range code)
{
	ZydisDecoder decoder;

	__builtin_memset(insn, 0, offsetof(struct insn, decoded));
	insn->pc = pc;
	insn->why = HTMEMU_IRREVOCABLE_INSTRUCTION;
	insn->decoded.length = 0;
	if (is_gate(pc)) {
		insn->kind = KIND_GATE;
		return;
	}

	ZydisDecoderInit(&decoder, ZYDIS_MACHINE_MODE_LONG_64, ZYDIS_STACK_WIDTH_64);
	if (!in_range(code, pc) ||
	    ZYAN_FAILED(ZydisDecoderDecodeFull(&decoder, (const void *)pc,
					       code.start + code.size - pc, &insn->decoded,
					       insn->operands)) ||
	    !analyse(insn))
		insn->kind = KIND_NATIVE;
	if (insn->decoded.length && IS_ONE_OF(insn, M(SYSCALL)))
		insn->why = HTMEMU_IRREVOCABLE_SYSCALL;
}

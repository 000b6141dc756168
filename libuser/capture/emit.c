// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Control flow in the code cache. */
#include "emit.h"
#include "runtime/gates.h"

/* No two stacks' live frames are nearer than this. */
#define SURELY_SAME_STACK 256

void emit_exit(uint8_t **at, const struct emitter *emitter, struct exit exit)
{
	if (exit.reason != EXIT_LINK)
		exit.variant = emitter->variant;
	ASM(at, MOV, FIELD(user_sp), r64(RSP));
	ASM(at, MOV, r64(RSP), FIELD(stack));
	asm_jump(at, AS_CALL, exit_stub);
	asm_bytes(at, &exit, sizeof(exit));
}

void emit_go_native(uint8_t **at, const struct emitter *emitter, const struct insn *insn,
		    enum htmemu_irrevocable why)
{
	emit_exit(at, emitter,
		  (struct exit){ .reason = EXIT_IRREVOCABLE, .pc = insn->pc, .why = why });
}

void emit_constant(uint8_t **at, struct operand field, uint64_t value)
{
	struct operand half = sized(field, sizeof(uint32_t));

	ASM(at, MOV, half, imm((int32_t)value));
	half.value += sizeof(uint32_t);
	ASM(at, MOV, half, imm((int32_t)(value >> 32)));
}

/* Where to jump to get to @pc, if that is known now. */
static const void *known_code(uintptr_t pc, enum variant variant)
{
	if (is_gate(pc) && (variant == WATCHED || (variant == INNER && !watching)))
		return (const void *)pc;
	return variant == STEP ? NULL : translation_find(pc, variant);
}

static void leave_region(struct emitter *emitter, enum condition condition, uintptr_t pc,
			 enum variant variant)
{
	const void *code = known_code(pc, variant);
	uint8_t **at = condition == ALWAYS ? &emitter->hot : &emitter->cold;
	const uint8_t **slot;

	if (code || condition != ALWAYS)
		asm_jump(&emitter->hot, condition, code ? code : emitter->cold);
	if (code)
		return;
	if (variant == STEP) {
		emit_constant(at, FIELD(target), pc);
		asm_jump(at, ALWAYS, leave_stub);
		return;
	}
	slot = emitter->slots++;
	asm_jump_through(at, slot);
	*slot = emitter->cold;
	emit_exit(&emitter->cold, emitter,
		  (struct exit){ .reason = EXIT_LINK, .pc = pc, .slot = slot, .variant = variant });
}

/* A jump to an instruction that has not been written yet. */
struct fixup {
	uint8_t *jump_end;
	const struct insn *target;
};

static struct fixup fixups[2 * MAX_REGION];
static unsigned int nr_fixups;

static void go_to(struct emitter *emitter, enum condition condition, const struct insn *target,
		  uintptr_t pc)
{
	if (target)
		fixups[nr_fixups++] =
			(struct fixup){ asm_jump(&emitter->hot, condition, emitter->hot), target };
	else
		leave_region(emitter, condition, pc, emitter->variant);
}

static void repay_lookup(uint8_t **at)
{
	asm_restore_flags(at);
	ASM(at, MOV, r64(RAX), FIELD(spill[0]));
	ASM(at, MOV, r64(RCX), FIELD(spill[1]));
	ASM(at, MOV, r64(RDX), FIELD(spill[2]));
}

/*
 * Jumps to the program's address in RDX, whose own value is spilled. The key is twice the address,
 * plus 1 for INNER, which is right while the stack pointer is below that of the last OUTER call.
 * Watched code has a cache of its own, where the key is the address.
 */
static void look_up(struct emitter *emitter, enum variant variant)
{
	uint8_t **hot = &emitter->hot, **cold = &emitter->cold;

	if (variant == STEP) {
		ASM(hot, MOV, FIELD(target), r64(RDX));
		ASM(hot, MOV, r64(RDX), FIELD(spill[2]));
		asm_jump(hot, ALWAYS, leave_stub);
		return;
	}
	ASM(hot, MOV, FIELD(spill[0]), r64(RAX));
	ASM(hot, MOV, FIELD(spill[1]), r64(RCX));
	asm_save_flags(hot);
	if (variant == INNER) {
		ASM(hot, CMP, r64(RSP), FIELD(outer_sp));
		ASM(hot, ADC, r64(RDX), r64(RDX));
	} else if (variant == OUTER) {
		ASM(hot, ADD, r64(RDX), r64(RDX));
	}
	ASM(hot, MOV, r32(RCX), r32(RDX));
	ASM(hot, AND, r32(RCX), imm(JUMP_CACHE_SIZE - 1));
	ASM(hot, CMP, r64(RDX),
	    variant == WATCHED ? FIELD_AT(watch.jump_keys, NO_INDEX, RCX) :
				 FIELD_AT(jump_keys, NO_INDEX, RCX));
	asm_jump(hot, IF_NOT_EQUAL, *cold);
	ASM(hot, MOV, r64(RCX),
	    variant == WATCHED ? FIELD_AT(watch.jump_codes, NO_INDEX, RCX) :
				 FIELD_AT(jump_codes, NO_INDEX, RCX));
	ASM(hot, MOV, FIELD(next), r64(RCX));
	repay_lookup(hot);
	ASM(hot, JMP, FIELD(next));

	ASM(cold, MOV, FIELD(target), r64(RDX));
	repay_lookup(cold);
	emit_exit(cold, emitter, (struct exit){ .reason = EXIT_LOOKUP });
}

/* Leaves if @condition holds after the comparison that the caller has just written. */
static void exit_if(struct emitter *emitter, const struct insn *insn, const struct loan *loan,
		    enum condition condition, enum exit_reason reason)
{
	asm_jump(&emitter->hot, condition, emitter->cold);
	loan_restore_flags(&emitter->hot, insn, loan);
	loan_repay(&emitter->hot, loan);
	loan_restore_flags(&emitter->cold, insn, loan);
	loan_repay(&emitter->cold, loan);
	emit_exit(&emitter->cold, emitter,
		  (struct exit){ .reason = reason, .pc = insn->pc, .resume = emitter->hot });
}

/* Stops a doomed transaction that would otherwise go round for ever on lines that it has cached. */
static void emit_poll(struct emitter *emitter, const struct insn *insn)
{
	struct loan loan = loan_take(emitter, insn, 1, true);

	loan_save_flags(&emitter->hot, insn, &loan);
	ASM(&emitter->hot, MOV, r64(loan.gpr[0]), FIELD(poll));
	ASM(&emitter->hot, TEST, mem(loan.gpr[0], NO_INDEX, 0, 0, 1), imm(HTMEMU_ABT));
	exit_if(emitter, insn, &loan, IF_NOT_EQUAL, EXIT_POLL);
}

/* What is called writes below the stack pointer unchecked, so that must be dead or logged. */
static void emit_floor_check(struct emitter *emitter, const struct insn *insn)
{
	struct loan loan = loan_take(emitter, insn, 0, true);

	loan_save_flags(&emitter->hot, insn, &loan);
	ASM(&emitter->hot, CMP, r64(RSP), FIELD(floor));
	exit_if(emitter, insn, &loan, IF_ABOVE, EXIT_RAISE);
}

static bool is_revocable(const struct emitter *emitter)
{
	return emitter->variant == OUTER || emitter->variant == INNER;
}

static void emit_rtm_check(struct emitter *emitter, const struct insn *insn, struct operand field,
			   enum exit_reason reason)
{
	struct loan loan = loan_take(emitter, insn, 0, true);

	loan_save_flags(&emitter->hot, insn, &loan);
	ASM(&emitter->hot, CMP, sized(field, sizeof(uint32_t)), imm(0));
	exit_if(emitter, insn, &loan, IF_NOT_EQUAL, reason);
}

static void emit_rtm_checks(struct emitter *emitter, const struct insn *insn)
{
	emitter->vectors_kept &= !insn->is_target;
	if (insn->kind == KIND_GATE)
		emit_rtm_check(emitter, insn, FIELD(rtm.depth), EXIT_GATE);
	if (insn->uses_vectors && !emitter->vectors_kept)
		emit_rtm_check(emitter, insn, FIELD(rtm.vectors_at_risk), EXIT_VECTORS);
	emitter->vectors_kept |= insn->uses_vectors;
}

/* Watched code runs it as it is, while the thread counts as lapsed. */
static void emit_unchecked(struct emitter *emitter, const struct insn *insn)
{
	uint8_t *start = emitter->cold;

	asm_jump(&emitter->hot, ALWAYS, start);
	emit_exit(
		&emitter->cold, emitter,
		(struct exit){ .reason = EXIT_UNCHECKED, .pc = insn->pc, .resume = emitter->hot });
	asm_bytes(&emitter->hot, (const void *)insn->pc, insn->decoded.length);
	emit_constant(&emitter->hot, FIELD(target), next_pc(insn));
	asm_jump(&emitter->hot, ALWAYS, away_stub);
}

/* Follows @insn. Pushes and pops cannot be buffered, and only the thread's own stack never is. */
static void emit_switch_check(struct emitter *emitter, const struct insn *insn)
{
	const struct insn after = { .pc = next_pc(insn), .live = EVERYTHING };
	struct loan loan = loan_take(emitter, &after, 1, true);

	loan_save_flags(&emitter->hot, &after, &loan);
	ASM(&emitter->hot, MOV, r64(loan.gpr[0]), r64(RSP));
	ASM(&emitter->hot, SUB, r64(loan.gpr[0]), FIELD(own_stack.start));
	ASM(&emitter->hot, CMP, r64(loan.gpr[0]), FIELD(own_stack.size));
	exit_if(emitter, &after, &loan, IF_ABOVE, EXIT_SWITCH);
}

static void push_return_address(struct emitter *emitter, const struct insn *insn)
{
	uintptr_t address = next_pc(insn);

	if (emitter->variant == OUTER)
		ASM(&emitter->hot, MOV, FIELD(outer_sp), r64(RSP));
	emitter->cold = (uint8_t *)align_up((uintptr_t)emitter->cold, sizeof(address));
	asm_push_from(&emitter->hot, emitter->cold);
	asm_bytes(&emitter->cold, &address, sizeof(address));
}

static bool emit_jump_or_call(struct emitter *emitter, const struct insn *insn)
{
	bool call = insn->kind == KIND_CALL;
	enum variant variant = call && emitter->variant == OUTER ? INNER : emitter->variant;

	if (insn->target && !call) {
		go_to(emitter, ALWAYS, insn->taken, insn->target);
		return true;
	}
	if (call && emitter->variant == OUTER)
		emit_floor_check(emitter, insn);
	if (insn->memory && !emit_access(emitter, insn))
		return false;
	if (!insn->target) {
		ASM(&emitter->hot, MOV, FIELD(spill[2]), r64(RDX));
		ASM(&emitter->hot, MOV, r64(RDX),
		    insn->memory ? FIELD(target) : any_reg(insn->operands[0].reg.value));
	}
	if (call)
		push_return_address(emitter, insn);
	if (insn->target)
		leave_region(emitter, ALWAYS, insn->target, variant);
	else
		look_up(emitter, variant);
	return true;
}

static void emit_return(struct emitter *emitter, const struct insn *insn)
{
	ASM(&emitter->hot, MOV, FIELD(spill[2]), r64(RDX));
	ASM(&emitter->hot, POP, r64(RDX));
	if (insn->decoded.operand_count_visible)
		ASM(&emitter->hot, LEA, r64(RSP),
		    mem(RSP, NO_INDEX, 0, insn->operands[0].imm.value.u, 8));
	look_up(emitter, emitter->variant);
}

static void emit_branch(struct emitter *emitter, const struct insn *insn)
{
	uint8_t *over;

	if (insn->decoded.opcode < 0xe0) {
		go_to(emitter, insn->decoded.opcode % 16, insn->taken, insn->target);
		return;
	}
	/* LOOP and JRCXZ reach only 127 bytes, so they hop to a longer jump. */
	asm_bytes(&emitter->hot, (const void *)insn->pc, insn->decoded.length);
	emitter->hot[-1] = 1 + sizeof(int32_t);
	over = asm_jump(&emitter->hot, ALWAYS, emitter->hot);
	go_to(emitter, ALWAYS, insn->taken, insn->target);
	asm_aim(over, emitter->hot);
}

static bool emit_plain(struct emitter *emitter, const struct insn *insn)
{
	const ZydisDecodedOperand *operands = insn->operands;
	uintptr_t address = next_pc(insn) + operands[1].mem.disp.value;
	int gpr;

	if (insn->pushes && emitter->variant == OUTER)
		emit_push_check(emitter, insn);
	if (insn->memory)
		return emit_access(emitter, insn);
	if (!(insn->decoded.attributes & ZYDIS_ATTRIB_IS_RELATIVE)) {
		asm_bytes(&emitter->hot, (const void *)insn->pc, insn->decoded.length);
		return true;
	}
	if (insn->decoded.mnemonic != ZYDIS_MNEMONIC_LEA || operands[0].size < 32 ||
	    operands[1].mem.base != ZYDIS_REGISTER_RIP)
		return false;
	gpr = gpr_of(operands[0].reg.value);
	ASM(&emitter->hot, MOV, r64(gpr),
	    imm(operands[0].size == 32 ? (uint32_t)address : address));
	return true;
}

/* A gate is a function of the ABI's, so RAX and the flags are dead. */
static void emit_gate(struct emitter *emitter, const struct insn *insn)
{
	if (emitter->variant == OUTER && insn->pc == (uintptr_t)commit_gate) {
		ASM(&emitter->hot, LEA, r64(RAX), mem(RSP, NO_INDEX, 0, -1, 8));
		ASM(&emitter->hot, SUB, r64(RAX), FIELD(floor));
		ASM(&emitter->hot, CMP, r64(RAX), imm(SURELY_SAME_STACK));
		asm_jump(&emitter->hot, IF_CARRY, commit_below_floor);
	}
	if (emitter->variant == OUTER)
		emit_floor_check(emitter, insn);
	asm_jump(&emitter->hot, ALWAYS, (const void *)insn->pc);
}

static bool emit_insn(struct emitter *emitter, const struct insn *insn)
{
	if (insn->polls || (insn->moves_stack && is_revocable(emitter)))
		emit_poll(emitter, insn);
	if (watching && is_revocable(emitter))
		emit_rtm_checks(emitter, insn);

	switch (insn->kind) {
	case KIND_PLAIN:
		if (!emit_plain(emitter, insn))
			return false;
		if (insn->moves_stack && is_revocable(emitter) && process_policy->buffering)
			emit_switch_check(emitter, insn);
		return true;
	case KIND_NOP:
		return true;
	case KIND_BRANCH:
		emit_branch(emitter, insn);
		return true;
	case KIND_JUMP:
	case KIND_CALL:
		return emit_jump_or_call(emitter, insn);
	case KIND_RETURN:
		emit_return(emitter, insn);
		return true;
	case KIND_STRING:
		emit_exit(&emitter->hot, emitter,
			  (struct exit){
				  .reason = EXIT_STRING, .pc = insn->pc, .string = insn->string });
		return true;
	case KIND_SPECIAL:
		emit_exit(&emitter->hot, emitter,
			  (struct exit){ .reason = EXIT_SPECIAL,
					 .pc = insn->pc,
					 .special = insn->special });
		return true;
	case KIND_GATE:
		emit_gate(emitter, insn);
		return true;
	default:
		return false;
	}
}

static void emit_untranslated(struct emitter *emitter, const struct insn *insn)
{
	emitter->hot = insn->code;
	emitter->landmarks->spilled[0] = emitter->landmarks->spilled[1] = NR_GPRS;
	if (emitter->variant == WATCHED && insn->movable)
		emit_unchecked(emitter, insn);
	else
		emit_go_native(&emitter->hot, emitter, insn, insn->why);
}

const uint8_t *emit_region(struct emitter *emitter, struct code_region *region)
{
	nr_fixups = 0;
	for (unsigned int i = 0; i < region->count; i++) {
		struct insn *insn = region->sorted[i];
		const struct insn *following = i + 1 < region->count ? region->sorted[i + 1] : NULL;

		insn->code = emitter->hot;
		*emitter->landmarks = (struct landmark){ insn->pc,
							 insn->code - emitter->origin,
							 { NR_GPRS, NR_GPRS } };
		if (!emit_insn(emitter, insn))
			emit_untranslated(emitter, insn);
		else if (falls_through(insn) && (!insn->next || insn->next != following))
			go_to(emitter, ALWAYS, insn->next, next_pc(insn));
		emitter->vectors_kept &= insn->next == following && following;
		if (watching)
			core_store(&emitter->landmarks, emitter->landmarks + 1);
	}
	for (unsigned int i = 0; i < nr_fixups; i++)
		asm_aim(fixups[i].jump_end, fixups[i].target->code);
	return region->entry->code;
}

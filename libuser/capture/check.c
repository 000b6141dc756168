// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The look in the line cache that comes before a memory operand. For a load, with A and B borrowed:
 *
 *	lea	A, [operand]
 *	B = the entry's offset
 *	sub	A, tag[B]
 *	cmp	A, 64 - size	; also misses if the operand crosses a line
 *	ja	miss
 *	add	A, where[B]	; only if the bytes can be elsewhere; the instruction then uses [A]
 *
 * That makes the load wait for the look-up, which is dear in a chain of pointers. So where few lines
 * are elsewhere, a branch on WHERE_MOVED takes the place of the add, and A is worked out afresh.
 */
#include "emit.h"
#include "machine/guard.h"

#define SPECIAL (MISS_ATOMIC | MISS_MASKED | MISS_BIT_OFFSET)
#define RAX_SLOT 2
/* AH to BH cannot share an instruction with R8 to R15. */
#define LOW_GPRS 0xffU

static struct operand spill_slot(unsigned int slot)
{
	struct operand operand = FIELD(spill);

	operand.value += slot * sizeof(uint64_t);
	return operand;
}

static bool uses_high_byte(const struct insn *insn)
{
	for (unsigned int i = 0; i < insn->decoded.operand_count && insn->decoded.length; i++) {
		const ZydisDecodedOperand *operand = &insn->operands[i];

		if (operand->type == ZYDIS_OPERAND_TYPE_REGISTER &&
		    operand->reg.value >= ZYDIS_REGISTER_AH &&
		    operand->reg.value <= ZYDIS_REGISTER_BH)
			return true;
	}
	return false;
}

struct loan loan_take(struct emitter *emitter, const struct insn *insn, unsigned int count,
		      bool clobbers_flags)
{
	struct loan loan = { .count = count,
			     .saves_flags = clobbers_flags && insn->live & ALL_FLAGS };
	uint32_t usable = ALL_GPRS & ~(1U << RSP) & ~(loan.saves_flags ? 1U << RAX : 0);

	for (unsigned int i = 0; i < count; i++) {
		uint32_t fit = i == 0 && insn->memory && uses_high_byte(insn) ? usable & LOW_GPRS :
										usable;
		uint32_t dead = fit & ~insn->live;

		loan.gpr[i] = __builtin_ctz(dead ? dead : fit & ~insn->touches);
		usable &= ~(1U << loan.gpr[i]);
		if (!dead) {
			loan.spilled |= 1U << i;
			ASM(&emitter->hot, MOV, spill_slot(i), r64(loan.gpr[i]));
		}
	}
	return loan;
}

void loan_save_flags(uint8_t **at, const struct insn *insn, const struct loan *loan)
{
	if (!loan->saves_flags)
		return;
	if (insn->live & 1U << RAX)
		ASM(at, MOV, spill_slot(RAX_SLOT), r64(RAX));
	asm_save_flags(at);
}

void loan_restore_flags(uint8_t **at, const struct insn *insn, const struct loan *loan)
{
	if (!loan->saves_flags)
		return;
	asm_restore_flags(at);
	if (insn->live & 1U << RAX)
		ASM(at, MOV, r64(RAX), spill_slot(RAX_SLOT));
}

void loan_repay(uint8_t **at, const struct loan *loan)
{
	for (unsigned int i = 0; i < loan->count; i++) {
		if (loan->spilled >> i & 1)
			ASM(at, MOV, r64(loan->gpr[i]), spill_slot(i));
	}
}

static bool bytes_can_move(const struct emitter *emitter)
{
	return emitter->variant != WATCHED && (guarding() || process_policy->buffering);
}

struct check {
	struct emitter *emitter;
	const struct insn *insn;
	struct loan loan;
	uint32_t access;
	bool wants_address; /* in the first borrowed register, afterwards */
	bool expects_in_place;
};

static bool is_rip_relative(const struct insn *insn)
{
	return insn->memory->mem.base == ZYDIS_REGISTER_RIP;
}

static bool is_thread_local(const struct insn *insn)
{
	return insn->memory->mem.segment == ZYDIS_REGISTER_FS;
}

static bool is_absolute(const ZydisDecodedOperandMem *operand)
{
	return operand->base == ZYDIS_REGISTER_NONE && operand->index == ZYDIS_REGISTER_NONE;
}

static bool is_in_frame(const struct insn *insn)
{
	return insn->memory->mem.base == ZYDIS_REGISTER_RSP && !is_thread_local(insn) &&
	       insn->memory->mem.index == ZYDIS_REGISTER_NONE && !(insn->access & MISS_BIT_OFFSET);
}

/* Leaves the flags alone. A thread-local operand takes the second register too. */
static void load_address(uint8_t **at, const struct insn *insn, const struct loan *loan)
{
	const ZydisDecodedOperandMem *operand = &insn->memory->mem;
	struct operand source = mem(NO_INDEX, NO_INDEX, 0, operand->disp.value,
				    insn->decoded.address_width / 8);
	int address = loan->gpr[0];

	/* A pop works out its operand's address after it has moved the stack pointer. */
	if (insn->decoded.mnemonic == ZYDIS_MNEMONIC_POP && operand->base == ZYDIS_REGISTER_RSP)
		source.value += insn->access & MISS_SIZE;
	source.base = operand->base;
	source.index = operand->index;
	source.scale = operand->index == ZYDIS_REGISTER_NONE ? 0 : operand->scale;
	if (is_rip_relative(insn))
		ASM(at, MOV, r64(address), imm(next_pc(insn) + operand->disp.value));
	else if (is_absolute(operand) && insn->decoded.address_width == 32)
		ASM(at, MOV, r64(address), imm((uint32_t)operand->disp.value));
	else if (is_absolute(operand))
		ASM(at, MOV, r64(address), imm(operand->disp.value));
	else
		ASM(at, LEA, r64(address), source);

	if (is_thread_local(insn)) {
		ASM(at, MOV, r64(loan->gpr[1]),
		    prefixed(PREFIX_FS, mem(NO_INDEX, NO_INDEX, 0, 0, 8)));
		ASM(at, LEA, r64(address), mem(address, loan->gpr[1], 1, 0, 8));
	}
}

static void load_extra(uint8_t **at, const struct check *check)
{
	const struct insn *insn = check->insn;
	unsigned int element = check->access >> MISS_ELEMENT_SHIFT;
	struct operand second = any_reg(insn->operands[1].reg.value);
	int extra = check->loan.gpr[1];

	if (check->access & MISS_BIT_OFFSET)
		asm_insn(at,
			 insn->operands[1].size == 64 ? ZYDIS_MNEMONIC_MOV :
			 insn->operands[1].size == 32 ? ZYDIS_MNEMONIC_MOVSXD :
							ZYDIS_MNEMONIC_MOVSX,
			 r64(extra), second);
	else if (insn->decoded.encoding == ZYDIS_INSTRUCTION_ENCODING_VEX)
		asm_insn(at, element == 4 ? ZYDIS_MNEMONIC_VMOVMSKPS : ZYDIS_MNEMONIC_VMOVMSKPD,
			 r32(extra), second);
	else if (element <= 2)
		ASM(at, KMOVQ, r64(extra), any_reg(insn->decoded.avx.mask.reg));
	else
		ASM(at, KMOVW, r32(extra), any_reg(insn->decoded.avx.mask.reg));
	ASM(at, MOV, FIELD(extra), r64(extra));
}

static void call_miss_handler(uint8_t **at, const struct check *check)
{
	void (*stub)(void) = check->access & SPECIAL ? special_stub :
			     check->access & MISS_UPDATE && process_policy->buffering ?
						       update_stub :
			     check->access & MISS_WRITE ? write_stub :
							  read_stub;
	int address = check->loan.gpr[0];

	ASM(at, MOV, FIELD(user_sp), r64(RSP));
	ASM(at, MOV, r64(RSP), FIELD(stack));
	ASM(at, PUSH, r64(address));
	ASM(at, PUSH, imm(check->access & (stub == special_stub ? ~0U : MISS_SIZE)));
	asm_jump(at, AS_CALL, stub);
	ASM(at, MOV, r64(address), mem(RSP, NO_INDEX, 0, 8, 8));
	ASM(at, MOV, r64(RSP), FIELD(user_sp));
}

/* The handler answers 0 for an access that cannot be made here. */
static void handle_refusal(uint8_t **at, const struct check *check, uint8_t *back)
{
	ASM(at, TEST, r64(check->loan.gpr[0]), r64(check->loan.gpr[0]));
	asm_jump(at, IF_NOT_EQUAL, back);
	loan_restore_flags(at, check->insn, &check->loan);
	loan_repay(at, &check->loan);
	emit_go_native(at, check->emitter, check->insn,
		       check->access & MISS_ATOMIC ? HTMEMU_IRREVOCABLE_ATOMIC :
						     HTMEMU_IRREVOCABLE_INSTRUCTION);
}

static struct operand int_field(struct operand field)
{
	return sized(field, sizeof(int));
}

/* Returns the jump that is taken if the zone of @address lacks @flag. */
static uint8_t *test_zone(uint8_t **at, int address, int zone, enum zone_flags flag)
{
	ASM(at, MOV, r32(zone), r32(address));
	ASM(at, SHR, r32(zone), imm(ZONE_SHIFT));
	ASM(at, TEST, sized(FIELD_AT(watch.zones, zone, NO_INDEX), 1), imm(flag));
	return asm_jump(at, IF_EQUAL, *at);
}

static void find_read_entry(uint8_t **at, int address, int entry)
{
	ASM(at, MOV, r32(entry), r32(address));
	ASM(at, SHR, r32(entry), imm(HTMEMU_LINE_SHIFT - 3));
	ASM(at, AND, r32(entry), imm((READ_LINES - 1) * 8));
}

/* Returns the jump that a moved line takes, if there is one. */
static uint8_t *look_up_read(uint8_t **at, const struct check *check, uint8_t **miss)
{
	int address = check->loan.gpr[0], entry = check->loan.gpr[1];
	struct operand where = FIELD_AT(cache.read_where, entry, NO_INDEX);
	uint8_t *moved = NULL;

	find_read_entry(at, address, entry);
	ASM(at, SUB, r64(address), FIELD_AT(cache.read_tag, entry, NO_INDEX));
	ASM(at, CMP, r64(address), imm(LINE_SIZE - (check->access & MISS_SIZE)));
	asm_jump(at, IF_ABOVE, *miss);
	if (check->expects_in_place) {
		ASM(at, TEST, int_field(where), imm(WHERE_MOVED));
		moved = asm_jump(at, IF_NOT_EQUAL, *at);
	} else if (check->wants_address) {
		ASM(at, ADD, r64(address), where);
	}
	ASM(miss, ADD, r64(address), FIELD_AT(cache.read_tag, entry, NO_INDEX));
	return moved;
}

static void look_up_write(uint8_t **at, const struct check *check, uint8_t **miss)
{
	int address = check->loan.gpr[0], entry = check->loan.gpr[1];
	struct operand ready = FIELD_AT(cache.write[0].ready, entry, NO_INDEX);

	_Static_assert(sizeof(struct write_entry) == HTMEMU_LINE_SIZE, "indexed with no shift");
	ready.value += __builtin_ctz(check->access) * sizeof(uint64_t);
	ASM(at, MOV, r32(entry), r32(address));
	ASM(at, AND, r32(entry), imm((WRITE_LINES - 1) * LINE_SIZE));
	ASM(at, SUB, r64(address), FIELD_AT(cache.write[0].tag, entry, NO_INDEX));
	ASM(at, CMP, r64(address), imm(LINE_SIZE - 1));
	asm_jump(at, IF_ABOVE, *miss);
	ASM(at, BT, ready, r64(address));
	asm_jump(at, IF_NO_CARRY, *miss);
	if (check->wants_address)
		ASM(at, ADD, r64(address), FIELD_AT(cache.write[0].where, entry, NO_INDEX));
	ASM(miss, ADD, r64(address), FIELD_AT(cache.write[0].tag, entry, NO_INDEX));
}

/* Returns the jump that is taken if the line may have been announced. */
static uint8_t *mark_if_careful(uint8_t **at, int address, int other)
{
	struct operand mark = sized(FIELD_AT(cache.filled.marks, other, NO_INDEX), 1);
	uint8_t *carefree, *announced;

	ASM(at, CMP, sized(FIELD(cache.filled.careful), 1), imm(0));
	carefree = asm_jump(at, IF_EQUAL, *at);
	ASM(at, MOV, r32(other), r32(address));
	ASM(at, SHR, r32(other), imm(HTMEMU_LINE_SHIFT));
	ASM(at, AND, r32(other), imm(NR_MARKS - 1));
	ASM(at, OR, prefixed(PREFIX_LOCK, mark), imm(1));
	ASM(at, MOV, r32(other), r32(address));
	ASM(at, SHR, r32(other), imm(HTMEMU_LINE_SHIFT - 2));
	ASM(at, AND, r32(other), imm((NR_ANNOUNCEMENTS - 1) * sizeof(*announcements)));
	ASM(at, ADD, r64(other), FIELD(cache.filled.announcements));
	ASM(at, CMP, mem(other, NO_INDEX, 0, 0, sizeof(*announcements)), imm(0));
	announced = asm_jump(at, IF_NOT_EQUAL, *at);
	ASM(at, MOV, r32(other), int_field(FIELD(cache.filled.count)));
	asm_aim(carefree, *at);
	return announced;
}

/* lazy_read() and cache_set_read(). Goes on to the miss handler if the line cannot be listed. */
static void read_lazily(uint8_t **at, const struct check *check, uint8_t *back)
{
	int address = check->loan.gpr[0], other = check->loan.gpr[1];
	uint8_t *diverted = NULL, *uncovered = NULL, *announced = NULL, *crosses, *off, *asked;

	if (process_policy->buffering) {
		ASM(at, MOV, r32(other), r32(address));
		ASM(at, SHR, r32(other), imm(HTMEMU_LINE_SHIFT));
		ASM(at, AND, r32(other), imm(63));
		ASM(at, BT, FIELD(cache.diverted), r64(other));
		diverted = asm_jump(at, IF_CARRY, *at);
	}
	if (watching)
		uncovered = test_zone(at, address, other, ZONE_COVERED);
	ASM(at, LEA, r32(other), mem(address, NO_INDEX, 0, (check->access & MISS_SIZE) - 1, 8));
	ASM(at, XOR, r32(other), r32(address));
	ASM(at, CMP, r32(other), imm(LINE_SIZE - 1));
	crosses = asm_jump(at, IF_ABOVE, *at);

	ASM(at, MOV, r32(other), int_field(FIELD(cache.filled.count)));
	ASM(at, CMP, r32(other), int_field(FIELD(cache.filled.state)));
	off = asm_jump(at, IF_NOT_LESS, *at);
	ASM(at, MOV, FIELD_AT(cache.filled.lines, NO_INDEX, other), r64(address));
	ASM(at, INC, r32(other));
	ASM(at, MOV, int_field(FIELD(cache.filled.count)), r32(other));
	if (process_policy->is_passive)
		announced = mark_if_careful(at, address, other);
	ASM(at, CMP, r32(other), int_field(FIELD(cache.filled.state)));
	asked = asm_jump(at, IF_GREATER, *at);

	ASM(at, AND, r64(address), imm(-(int64_t)LINE_SIZE));
	find_read_entry(at, address, other);
	ASM(at, MOV, FIELD_AT(cache.read_tag, other, NO_INDEX), r64(address));
	ASM(at, MOV, FIELD_AT(cache.read_where, other, NO_INDEX), r64(address));
	asm_jump(at, ALWAYS, back);
	if (diverted)
		asm_aim(diverted, *at);
	if (uncovered)
		asm_aim(uncovered, *at);
	if (announced)
		asm_aim(announced, *at);
	asm_aim(crosses, *at);
	asm_aim(off, *at);
	asm_aim(asked, *at);
}

/* trace_note(). */
static void note_access(uint8_t **at, const struct check *check)
{
	uint64_t what = note_of(check->insn->pc, check->access & MISS_SIZE,
				check->access & MISS_WRITE);
	int address = check->loan.gpr[0], note = check->loan.gpr[1];

	ASM(at, MOV, r32(note), int_field(FIELD(tracer.noted)));
	ASM(at, AND, r32(note), imm((NR_NOTES - 1) * sizeof(struct note)));
	ASM(at, MOV, FIELD_AT(tracer.notes[0].address, note, NO_INDEX), r64(address));
	emit_constant(at, FIELD_AT(tracer.notes[0].what, note, NO_INDEX), what);
	ASM(at, ADD, int_field(FIELD(tracer.noted)), imm(sizeof(struct note)));
}

static bool can_hit(uint32_t access)
{
	uint32_t size = access & MISS_SIZE;

	if (access & (MISS_ATOMIC | MISS_BIT_OFFSET))
		return false;
	/* A masked access hits if the whole operand would. */
	if (access & MISS_WRITE)
		return !(size & (size - 1)) && size < 1U << WRITE_SIZES;
	return size <= LINE_SIZE;
}

/* Follows the miss handler, which refuses no load that could have hit. */
static void rejoin_with_address(const struct check *check, uint8_t *moved)
{
	uint8_t **hot = &check->emitter->hot, **cold = &check->emitter->cold;
	int address = check->loan.gpr[0], entry = check->loan.gpr[1];

	loan_restore_flags(hot, check->insn, &check->loan);
	load_address(hot, check->insn, &check->loan);
	loan_restore_flags(cold, check->insn, &check->loan);
	asm_jump(cold, ALWAYS, *hot);

	asm_aim(moved, *cold);
	ASM(cold, ADD, r64(address), FIELD_AT(cache.read_where, entry, NO_INDEX));
	ASM(cold, SUB, r64(address), imm(WHERE_MOVED));
	loan_restore_flags(cold, check->insn, &check->loan);
	asm_jump(cold, ALWAYS, *hot);
}

/* The address is in the first borrowed register. */
static void emit_check(const struct check *check)
{
	uint8_t **hot = &check->emitter->hot, **cold = &check->emitter->cold, *moved = NULL;
	uint8_t *open = NULL;

	if (check->access & MISS_BIT_OFFSET)
		load_extra(hot, check);
	loan_save_flags(hot, check->insn, &check->loan);
	if (check->emitter->traced)
		note_access(hot, check);
	if (check->emitter->skips_open_zones && !(check->access & MISS_BIT_OFFSET))
		open = test_zone(hot, check->loan.gpr[0], check->loan.gpr[1], ZONE_CLOSED);
	if (!can_hit(check->access))
		asm_jump(hot, ALWAYS, *cold);
	else if (check->access & MISS_WRITE)
		look_up_write(hot, check, cold);
	else
		moved = look_up_read(hot, check, cold);

	if (open)
		asm_aim(open, *hot);

	if (check->emitter->skips_open_zones)
		emit_constant(cold, FIELD(tracer.ip), check->insn->pc);
	else if (lazy_allowed && check->access <= LINE_SIZE &&
		 (!check->wants_address || check->expects_in_place))
		read_lazily(cold, check, *hot);
	if (check->access & MISS_MASKED)
		load_extra(cold, check);
	call_miss_handler(cold, check);
	if (moved) {
		rejoin_with_address(check, moved);
		return;
	}
	if (bytes_can_move(check->emitter) ||
	    (check->access & MISS_ATOMIC && check->emitter->variant != WATCHED))
		handle_refusal(cold, check, *hot);
	else
		asm_jump(cold, ALWAYS, *hot);
	loan_restore_flags(hot, check->insn, &check->loan);
}

/* The bytes are always in place, but the check may leave anything in the borrowed registers. */
static void emit_watched_check(struct check check)
{
	bool wants_address = check.wants_address;

	check.wants_address = check.expects_in_place = false;
	emit_check(&check);
	if (wants_address)
		load_address(&check.emitter->hot, check.insn, &check.loan);
}

void emit_push_check(struct emitter *emitter, const struct insn *insn)
{
	const struct check check = {
		.emitter = emitter,
		.insn = insn,
		.loan = loan_take(emitter, insn, 2, true),
		.access = insn->pushes | MISS_WRITE,
	};

	ASM(&emitter->hot, LEA, r64(check.loan.gpr[0]),
	    mem(RSP, NO_INDEX, 0, -(int)insn->pushes, 8));
	emit_check(&check);
	loan_repay(&emitter->hot, &check.loan);
}

/* How compilers write a full barrier. It changes nothing. */
static bool is_fence(const struct insn *insn)
{
	return (insn->decoded.mnemonic == ZYDIS_MNEMONIC_OR ||
		insn->decoded.mnemonic == ZYDIS_MNEMONIC_ADD) &&
	       insn->access & MISS_ATOMIC && insn->memory->mem.disp.value <= 0 &&
	       insn->operands[1].type == ZYDIS_OPERAND_TYPE_IMMEDIATE &&
	       !insn->operands[1].imm.value.u;
}

/* How much these write depends on the CPU. */
static bool saves_state(const struct insn *insn)
{
	return insn->decoded.meta.category == ZYDIS_CATEGORY_XSAVE ||
	       insn->decoded.meta.category == ZYDIS_CATEGORY_XSAVEOPT;
}

static bool needs_check(const struct emitter *emitter, const struct insn *insn)
{
	const ZydisDecodedOperandMem *operand = &insn->memory->mem;
	bool simple_read = !(insn->access & ~MISS_SIZE);

	if (emitter->solo && !(insn->access & MISS_WRITE) && !saves_state(insn))
		return false;
	if (is_in_frame(insn) && emitter->variant == WATCHED)
		return !is_fence(insn) && !saves_state(insn);
	if (is_in_frame(insn))
		return emitter->variant == OUTER && !is_fence(insn);
	/* libc's own words about the thread, such as the stack protector's. */
	if (is_thread_local(insn))
		return !(simple_read && is_absolute(operand) && operand->disp.value >= 0);
	return !(simple_read && is_rip_relative(insn) &&
		 is_constant(next_pc(insn) + operand->disp.value, insn->access));
}

bool emit_access(struct emitter *emitter, const struct insn *insn)
{
	bool checked = needs_check(emitter, insn), loads_target = insn->kind != KIND_PLAIN;
	bool stays_put = is_in_frame(insn) || is_thread_local(insn);
	struct check check = {
		.emitter = emitter,
		.insn = insn,
		.access = insn->access,
		.wants_address = loads_target || is_rip_relative(insn) ||
				 (bytes_can_move(emitter) && !stays_put),
	};

	check.expects_in_place = check.wants_address && !guarding();
	if (checked && saves_state(insn))
		return false;

	if (checked || check.wants_address) {
		check.loan = loan_take(emitter, insn, checked || is_thread_local(insn) ? 2 : 1,
				       checked);
		load_address(&emitter->hot, insn, &check.loan);
	}
	if (checked && emitter->variant == WATCHED)
		emit_watched_check(check);
	else if (checked)
		emit_check(&check);
	for (unsigned int slot = 0; slot < check.loan.count; slot++) {
		if (check.loan.spilled >> slot & 1)
			emitter->landmarks->spilled[slot] = check.loan.gpr[slot];
	}

	if (loads_target) {
		ASM(&emitter->hot, MOV, r64(check.loan.gpr[0]),
		    mem(check.loan.gpr[0], NO_INDEX, 0, 0, 8));
		ASM(&emitter->hot, MOV, FIELD(target), r64(check.loan.gpr[0]));
	} else if (!check.wants_address) {
		asm_bytes(&emitter->hot, (const void *)insn->pc, insn->decoded.length);
	} else if (!asm_rebased(&emitter->hot, insn, check.loan.gpr[0])) {
		return false;
	}
	loan_repay(&emitter->hot, &check.loan);
	return true;
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Finds a region, and which registers and flags are live in it. A region is translated whole, so
 * its branches are direct and no code is ever patched.
 */
#include "decode.h"

static struct insn *find(struct code_region *region, uintptr_t pc)
{
	for (unsigned int i = region->count; i-- > 0;) {
		if (region->insns[i].pc == pc)
			return &region->insns[i];
	}
	return NULL;
}

static struct insn *add(struct code_region *region, uintptr_t pc, struct range code)
{
	struct insn *insn = &region->insns[region->count];
	enum variant variant = region->variant;
	unsigned int place = region->count++;

	insn_decode(insn, pc, code);
	if (insn->special.op == SPECIAL_PAUSE && variant == WATCHED)
		insn->kind = KIND_PLAIN;
	for (; place && region->sorted[place - 1]->pc > pc; place--)
		region->sorted[place] = region->sorted[place - 1];
	region->sorted[place] = insn;
	return insn;
}

static struct insn *reach(struct code_region *region, uintptr_t pc, struct range code)
{
	struct insn *insn = find(region, pc);

	if (insn || region->count == MAX_REGION || !in_range(code, pc))
		return insn;
	return add(region, pc, code);
}

static bool has_local_target(const struct insn *insn)
{
	return insn->target && (insn->kind == KIND_BRANCH || insn->kind == KIND_JUMP);
}

static void explore(struct code_region *region, struct range code)
{
	for (unsigned int i = 0; i < region->count; i++) {
		struct insn *insn = &region->insns[i];

		if (falls_through(insn))
			insn->next = reach(region, next_pc(insn), code);
		if (has_local_target(insn))
			insn->taken = reach(region, insn->target, code);
		if (insn->taken)
			insn->taken->is_target = true;
		/* Every loop has a backward edge, or leaves the region and comes to an entry. */
		if (insn->taken && insn->target <= insn->pc)
			insn->taken->polls = true;
	}
}

static uint32_t live_at(const struct insn *successor)
{
	return successor ? successor->live : EVERYTHING;
}

static uint32_t live_before(const struct insn *insn)
{
	uint32_t after = 0;

	if (insn->kind == KIND_GATE)
		return ALL_GPRS;
	if (!falls_through(insn) && !has_local_target(insn))
		return EVERYTHING;
	if (falls_through(insn))
		after |= live_at(insn->next);
	if (has_local_target(insn))
		after |= live_at(insn->taken);
	return (after & ~insn->kills) | insn->uses;
}

static void find_live_values(struct code_region *region)
{
	for (bool changed = true; changed;) {
		changed = false;
		for (unsigned int i = region->count; i-- > 0;) {
			struct insn *insn = region->sorted[i];
			uint32_t live = live_before(insn);

			changed |= live != insn->live;
			insn->live = live;
		}
	}
}

void region_build(struct code_region *region, uintptr_t pc, enum variant variant)
{
	struct range code = code_around(pc);

	region->count = 0;
	region->variant = variant;
	region->entry = add(region, pc, code);
	region->entry->is_target = true;
	if (variant != STEP) {
		region->entry->polls = region->entry->kind != KIND_GATE;
		explore(region, code);
	}
	find_live_values(region);
}

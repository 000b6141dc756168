/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Writing a region's translation. */
#ifndef HTMEMU_EMIT_H
#define HTMEMU_EMIT_H

#include "asm.h"

#pragma GCC visibility push(hidden)

/* No instruction's translation takes more of either part of the cache. */
#define MAX_BYTES_PER_INSN 1024
#define MAX_SLOTS_PER_INSN 2

/* What runs on a hit goes in @hot, and the rest in @cold. */
struct emitter {
	uint8_t *hot;
	uint8_t *cold;
	const uint8_t **slots;
	struct landmark *landmarks; /* the next to be filled in */
	const uint8_t *origin; /* of their offsets */
	enum variant variant;
	bool traced;
	bool solo;
	bool skips_open_zones;
	bool vectors_kept; /* since the last instruction that can be jumped to */
};

/* Registers borrowed from the program, and what it takes to give them back. */
struct loan {
	int gpr[2];
	unsigned int count;
	uint32_t spilled;
	bool saves_flags;
};

/* emit.c. Returns the entry. */
const uint8_t *emit_region(struct emitter *emitter, struct code_region *region);
void emit_exit(uint8_t **at, const struct emitter *emitter, struct exit exit);
void emit_go_native(uint8_t **at, const struct emitter *emitter, const struct insn *insn,
		    enum htmemu_irrevocable why);

/* Stores @value in a field of the thread, with no register to help. */
void emit_constant(uint8_t **at, struct operand field, uint64_t value);

/* check.c */
struct loan loan_take(struct emitter *emitter, const struct insn *insn, unsigned int count,
		      bool clobbers_flags);
/* The flags are saved apart, so that an address can still be worked out from RAX. */
void loan_save_flags(uint8_t **at, const struct insn *insn, const struct loan *loan);
void loan_restore_flags(uint8_t **at, const struct insn *insn, const struct loan *loan);
void loan_repay(uint8_t **at, const struct loan *loan);
void emit_push_check(struct emitter *emitter, const struct insn *insn);
/*
 * An instruction with a memory operand. A jump or a call only loads its target into the thread.
 * False if it cannot be translated.
 */
bool emit_access(struct emitter *emitter, const struct insn *insn);

/* cache.c. NULL if there is none yet. */
const uint8_t *translation_find(uintptr_t pc, enum variant variant);

#pragma GCC visibility pop

#endif

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The program's registers, as the stubs save them. */
#ifndef HTMEMU_REGS_H
#define HTMEMU_REGS_H

#include <signal.h>
#include <stdint.h>

#define ZERO_FLAG 0x40
#define DIRECTION_FLAG 0x400
#define ARITHMETIC_FLAGS 0x8d5

/* The general registers in the order of their encodings. */
enum gpr {
	RAX,
	RCX,
	RDX,
	RBX,
	RSP,
	RBP,
	RSI,
	RDI,
	R8,
	R9,
	R10,
	R11,
	NR_GPRS = 16
};

struct regs {
	uint64_t gpr[NR_GPRS];
	uint64_t flags;
};

/* An assignment would be a loop over bytes. */
static inline void regs_copy(struct regs *to, const struct regs *from)
{
	_Pragma("GCC unroll 16") for (unsigned int gpr = 0; gpr < NR_GPRS; gpr++)
		to->gpr[gpr] = from->gpr[gpr];
	to->flags = from->flags;
}

static inline greg_t *context_gpr(ucontext_t *context, unsigned int gpr)
{
	static const uint8_t places[NR_GPRS] = { REG_RAX, REG_RCX, REG_RDX, REG_RBX,
						 REG_RSP, REG_RBP, REG_RSI, REG_RDI,
						 REG_R8,  REG_R9,  REG_R10, REG_R11,
						 REG_R12, REG_R13, REG_R14, REG_R15 };

	return &context->uc_mcontext.gregs[places[gpr]];
}

static inline void context_set(ucontext_t *context, const struct regs *regs, uintptr_t sp,
			       uintptr_t pc)
{
	for (unsigned int gpr = 0; gpr < NR_GPRS; gpr++)
		*context_gpr(context, gpr) = gpr == RSP ? sp : regs->gpr[gpr];
	context->uc_mcontext.gregs[REG_RIP] = pc;
	context->uc_mcontext.gregs[REG_EFL] = regs->flags;
}

#endif

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Runs the same code natively and inside transactions, and compares what it leaves behind. */
#ifndef SELFTESTS_DIFFERENTIAL_H
#define SELFTESTS_DIFFERENTIAL_H

#include <stdint.h>

#include "setting.h"

/* The arena lies between two inaccessible pages. */
#define ARENA_BYTES (2 * PAGE_BYTES)
#define SIDE_BYTES 256

/* Random on entry, except that RDI points to the arena and RSI to its second page. */
struct registers {
	uint64_t rax, rcx, rdx, rbx, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15;
	uint64_t flags; /* bit 0 is OF, and bits 8 to 15 are as LAHF gives them */
	uint64_t xmm[16][2];
};

/* Besides the arena and its stack, the code may use these. */
extern uint8_t side_global[SIDE_BYTES];
extern __thread uint8_t side_tls[SIDE_BYTES];

enum trait {
	FILL_WITH_TEXT = 1 << 0, /* the arena holds a few different letters, and no NUL */
	USES_TLS = 1 << 1, /* which trap capture does not restore */
	MAY_BE_IRREVOCABLE = 1 << 2,
};

struct subject {
	/* Either a C function, or machine code that is called with every register loaded. */
	void (*function)(struct registers *regs);
	const void *code;
	unsigned int traits;
	long rounds;
};

/* Describes the first difference, or returns "". */
const char *find_difference(const struct subject *subject);

/* For tests made of machine code. The test is skipped unless @supported. */
#define CODE_TEST(name, supported, its_traits, text)                                    \
	asm(".pushsection .text\n" #name "_code:\n" text "\nret\n.popsection");         \
	extern const char name##_code[] __attribute__((visibility("hidden")));          \
	TEST(name)                                                                      \
	{                                                                               \
		struct subject subject = { NULL, name##_code, its_traits, scaled(48) }; \
                                                                                        \
		if (!(supported))                                                       \
			SKIP(return, "the CPU lacks what %s needs", #name);             \
		EXPECT_STREQ("", find_difference(&subject));                            \
	}

#endif

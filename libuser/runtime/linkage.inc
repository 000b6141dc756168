/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Macros for the assembly files. */

.macro label name
	.globl	\name
	.hidden	\name
\name:
.endm

.macro exported name
	.globl	\name
	.type	\name, @function
	.p2align 4
\name:
	.cfi_startproc
.endm

.macro hidden name
	.hidden	\name
	exported \name
.endm

.macro end name
	.cfi_endproc
	.size	\name, . - \name
.endm

/* A new thread inherits GS, so code that any thread may run asks FS for the context. */
.macro load_current reg
	mov	current@gottpoff(%rip), \reg
	mov	%fs:(\reg), \reg
.endm

	.section .note.GNU-stack, "", @progbits

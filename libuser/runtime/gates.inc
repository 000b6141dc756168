/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Macros for the assembly files that make gates. All that follows `gates` runs natively. */
#include "layout.h"
#include "linkage.inc"

.macro gates
	.section htmemu_gates, "ax", @progbits
.endm

.macro save_checkpoint at, return_slot
	mov	%rbx, CHECKPOINT_RBX(\at)
	mov	%rbp, CHECKPOINT_RBP(\at)
	mov	%r12, CHECKPOINT_R12(\at)
	mov	%r13, CHECKPOINT_R13(\at)
	mov	%r14, CHECKPOINT_R14(\at)
	mov	%r15, CHECKPOINT_R15(\at)
	lea	\return_slot + 8(%rsp), %rax
	mov	%rax, CHECKPOINT_RSP(\at)
	mov	\return_slot(%rsp), %rax
	mov	%rax, CHECKPOINT_RIP(\at)
	stmxcsr	CHECKPOINT_MXCSR(\at)
	fnstcw	CHECKPOINT_FCW(\at)
.endm

/* Looks up the program's address in %rdx, in the same way as translated code, and goes there. */
.macro enter_translation
	cmp	%gs:THREAD_OUTER_SP, %rsp
	adc	%rdx, %rdx
	mov	%edx, %ecx
	and	$JUMP_CACHE_SIZE - 1, %ecx
	cmp	%gs:THREAD_JUMP_KEYS(, %rcx, 8), %rdx
	jne	lookup_missed
	jmp	*%gs:THREAD_JUMP_CODES(, %rcx, 8)
.endm

/* The same, for code outside transactions. */
.macro enter_watched
	mov	%edx, %ecx
	and	$JUMP_CACHE_SIZE - 1, %ecx
	cmp	%gs:THREAD_WATCH_KEYS(, %rcx, 8), %rdx
	jne	lookup_missed
	jmp	*%gs:THREAD_WATCH_CODES(, %rcx, 8)
.endm

.macro return_to_program
	load_current %rcx
	jrcxz	1f
	cmpl	$ASM_MODE_TRANSLATED, THREAD_MODE(%rcx)
	je	2f
	cmpl	$ASM_MODE_WATCHED, THREAD_MODE(%rcx)
	je	return_watched
1:	ret
2:	pop	%rdx
	enter_translation
.endm

.macro gate name, kind=exported
	\kind \name
	sub	$8, %rsp
	.cfi_adjust_cfa_offset 8
	call	gate_\name
	add	$8, %rsp
	.cfi_adjust_cfa_offset -8
	return_to_program
	end	\name
.endm

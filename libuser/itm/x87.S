/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The barriers for long double and its complex type, which the library's C is compiled without. */
#include "runtime/linkage.inc"

#define PART_SIZE 16
#define FRAME_SIZE (2 * PART_SIZE + 8)

.macro also name, function
	.globl	\name
	.type	\name, @function
	.set	\name, \function
.endm

/* The value is returned on the x87 stack with its real part on top, and passed in memory. */
.macro barriers type, parts
	exported _ITM_R\type
	sub	$FRAME_SIZE, %rsp
	.cfi_adjust_cfa_offset FRAME_SIZE
	mov	%rdi, %rsi
	mov	%rsp, %rdi
	mov	$\parts * PART_SIZE, %edx
	mov	FRAME_SIZE(%rsp), %rcx
	dec	%rcx
	call	barrier_read
.if \parts == 2
	fldt	PART_SIZE(%rsp)
.endif
	fldt	(%rsp)
	add	$FRAME_SIZE, %rsp
	.cfi_adjust_cfa_offset -FRAME_SIZE
	ret
	end	_ITM_R\type

	exported _ITM_W\type
	lea	8(%rsp), %rsi
	mov	$\parts * PART_SIZE, %edx
	mov	(%rsp), %rcx
	dec	%rcx
	jmp	barrier_write
	end	_ITM_W\type

	also	_ITM_RaR\type, _ITM_R\type
	also	_ITM_RaW\type, _ITM_R\type
	also	_ITM_RfW\type, _ITM_R\type
	also	_ITM_WaR\type, _ITM_W\type
	also	_ITM_WaW\type, _ITM_W\type
.endm

	.text
	barriers E, 1
	barriers CE, 2

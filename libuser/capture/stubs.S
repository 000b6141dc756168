/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The ways between the program's code and the library's. None changes a register unasked. */
#include <asm/unistd.h>

#include "runtime/layout.h"
#include "runtime/linkage.inc"

#define PR_SET_SYSCALL_USER_DISPATCH 59
#define DIRECTION_BIT 0x400
#define OVERFLOW_BIT 0x800
#define CLOBBERED_SIZE 72

.macro push_clobbered
.irp reg, rax, rcx, rdx, rsi, rdi, r8, r9, r10, r11
	push	%\reg
.endr
.endm

.macro pop_clobbered
.irp reg, r11, r10, r9, r8, rdi, rsi, rdx, rcx, rax
	pop	%\reg
.endr
.endm

/* Makes a struct regs, with the stack pointer still to be filled in. */
.macro push_regs
	pushfq
.irp reg, r15, r14, r13, r12, r11, r10, r9, r8, rdi, rsi, rbp, rax, rbx, rdx, rcx, rax
	push	%\reg
.endr
	cld
.endm

.macro pop_gprs
.irp reg, rax, rcx, rdx, rbx, rbp, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15
	pop	%\reg
.endr
.endm

.macro pop_regs
	pop_gprs
	popfq
.endm

/* Calls \function on a stack of unknown alignment. */
.macro call_aligned function
	push	%rbp
	mov	%rsp, %rbp
	and	$-16, %rsp
	call	\function
	leave
.endm

.macro stub name
	hidden	\name
	.cfi_undefined %rip
.endm

/* On the library's stack, under the address and then the size. The answer replaces the address. */
.macro miss_stub name, function
	stub	\name
	push_clobbered
	mov	%gs:THREAD_SELF, %rdi
	mov	CLOBBERED_SIZE + 16(%rsp), %rsi
	mov	CLOBBERED_SIZE + 8(%rsp), %edx
	call	\function
	mov	%rax, CLOBBERED_SIZE + 16(%rsp)
	pop_clobbered
	ret
	end	\name
.endm

	.text
	miss_stub read_stub, access_read
	miss_stub write_stub, access_write
	miss_stub update_stub, access_update
	miss_stub special_stub, capture_special

	/* On the library's stack. The return address points to a struct exit. */
	stub	exit_stub
	push_regs
	mov	%gs:THREAD_SELF, %rdi
	mov	%rsp, %rsi
	mov	REGS_SIZE(%rsp), %rdx
	call	capture_exit
1:	/* POPF is slow, and is needed only if the program had set the direction flag. */
	testl	$DIRECTION_BIT, REGS_FLAGS(%rsp)
	jnz	2f
	mov	REGS_FLAGS(%rsp), %eax
	xchg	%al, %ah
	and	$OVERFLOW_BIT >> 8, %al
	/* Overflows just if AL is not 0. */
	add	$0x7f, %al
	sahf
	pop_gprs
	mov	%gs:THREAD_USER_SP, %rsp
	jmp	*%gs:THREAD_NEXT
2:	pop_regs
	mov	%gs:THREAD_USER_SP, %rsp
	jmp	*%gs:THREAD_NEXT
	label	exit_return
	mov	%rdi, %rsp
	jmp	1b
	end	exit_stub

	/* From a gate, with the key in %rdx. */
	stub	lookup_missed
	mov	%rdx, %gs:THREAD_TARGET
	label	watch_entry
	mov	%rsp, %gs:THREAD_USER_SP
	mov	%gs:THREAD_STACK, %rsp
	push	lookup_exit(%rip)
	jmp	exit_stub
	end	lookup_missed

	/* On the program's stack, because handlers may run as soon as the mode changes. */
	stub	leave_stub
	lea	-RED_ZONE(%rsp), %rsp
	push	%gs:THREAD_TARGET
	pushfq
	push_clobbered
	cld
	mov	%gs:THREAD_SELF, %rdi
	call_aligned capture_leave
	pop_clobbered
	popfq
	ret	$RED_ZONE
	end	leave_stub

	/* Makes a struct away. Unwinders take it for a signal's frame, which keeps every register. */
	stub	away_stub
	lea	-RED_ZONE(%rsp), %rsp
	push	%gs:THREAD_TARGET
.Laway:
	push_regs
	mov	%rsp, %rbp
	.cfi_signal_frame
	.cfi_def_cfa %rbp, REGS_SIZE + 8 + RED_ZONE
	.cfi_rel_offset %rip, REGS_SIZE
	.cfi_rel_offset %rbp, REGS_RBP
	mov	%rsp, %rdi
	and	$-16, %rsp
	call	away_run
	mov	%rbp, %rsp
	.cfi_undefined %rip
	pop_regs
	ret	$RED_ZONE
	end	away_stub

	/* What the CPU does for an xend outside transactions. */
	hidden	protection_fault
	hlt
	end	protection_fault

	/* After a fault on a closed page, with the index of its record in %rax. */
	stub	trap_entry
	lea	-RED_ZONE(%rsp), %rsp
	push_regs
	mov	%rsp, %rdi
	call_aligned trap_handle
	pop_regs
	lea	RED_ZONE(%rsp), %rsp
	jmp	*%gs:THREAD_NEXT
	end	trap_entry

	/* On the way to a function of libc that takes a lock, whose address is in %r11. */
	hidden	locking_entry
	push_clobbered
	.cfi_adjust_cfa_offset CLOBBERED_SIZE
	mov	CLOBBERED_SIZE(%rsp), %rdi
	call	locking_reached
	pop_clobbered
	.cfi_adjust_cfa_offset -CLOBBERED_SIZE
	jmp	*%r11
	end	locking_entry

.macro jump_to_site
	mov	syscall_site@gottpoff(%rip), %rcx
	jmp	*%fs:(%rcx)
.endm

	/* System calls that a signal handler cannot make for the program. They clobber %rcx anyway. */
	stub	syscall_then_jump
	syscall
	jump_to_site
	end	syscall_then_jump

	stub	vfork_then_jump
	syscall
	test	%rax, %rax
	jz	1f
	lock decl pages_held_open(%rip)
1:	jump_to_site
	end	vfork_then_jump

	/* The child of a vfork() runs natively. A new thread finds the site on top of its stack. */
	stub	vfork_then_away
	syscall
	mov	%rax, %rcx
	jrcxz	2f
1:	mov	syscall_site@gottpoff(%rip), %rcx
	lea	-RED_ZONE(%rsp), %rsp
	push	%fs:(%rcx)
	jmp	.Laway
2:	jump_to_site
	label	clone_then_away
	syscall
	mov	%rax, %rcx
	jrcxz	3f
	jmp	1b
3:	jmp	.Laway
	end	vfork_then_away

	/* A new thread has its calls watched too, and finds the site on top of its stack. */
	stub	syscall_then_return
	syscall
	test	%rax, %rax
	jz	1f
	jump_to_site
1:	push_clobbered
	mov	$__NR_prctl, %eax
	mov	$PR_SET_SYSCALL_USER_DISPATCH, %edi
	mov	$1, %esi
	mov	library_image(%rip), %rdx
	mov	library_image + 8(%rip), %r10
	xor	%r8d, %r8d
	syscall
	pop_clobbered
	ret
	end	syscall_then_return

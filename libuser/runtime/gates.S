/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The gates that gates.h describes, and checkpoints. */
#include <asm/unistd.h>

#include "gates.inc"

/* Leaves the registers and the stack as they were on entry to the function that saved them. */
.macro load_checkpoint at
	fninit
	fldcw	CHECKPOINT_FCW(\at)
	ldmxcsr	CHECKPOINT_MXCSR(\at)
	mov	CHECKPOINT_RBX(\at), %rbx
	mov	CHECKPOINT_RBP(\at), %rbp
	mov	CHECKPOINT_R12(\at), %r12
	mov	CHECKPOINT_R13(\at), %r13
	mov	CHECKPOINT_R14(\at), %r14
	mov	CHECKPOINT_R15(\at), %r15
	mov	CHECKPOINT_RIP(\at), %rax
	mov	CHECKPOINT_RSP(\at), %rsp
	push	%rax
.endm

	gates

	exported htm_begin_barriers
	mov	$ASM_BEGIN_BARRIERS, %edi
	jmp	.Lbegin
	end	htm_begin_barriers

	exported htm_begin
	xor	%edi, %edi
.Lbegin:
	sub	$CHECKPOINT_SIZE, %rsp
	.cfi_adjust_cfa_offset CHECKPOINT_SIZE
	save_checkpoint %rsp, CHECKPOINT_SIZE
	mov	%rsp, %rsi
	call	txn_begin
	add	$CHECKPOINT_SIZE, %rsp
	.cfi_adjust_cfa_offset -CHECKPOINT_SIZE
	return_to_program
	end	htm_begin

	.p2align 4
	label	commit_gate
.irp name, commit, cancel, restart, release, become_irrevocable, parallel_for, spawn, sync, \
	guard, unguard, enqueue, enqueue_hinted, timestamp, subdomain, run_tasks
	gate	htm_\name
.endr
.irp name, enqueue_call, fractal_work, thread_exit, code_unloaded, before_fork, parent_after_fork, \
	child_after_fork, library_look, library_finish
	gate	\name, hidden
.endr
	gate	__gmon_start__
.irp name, route, run, loop, next, barrier, lock, fact, refuse
	gate	team_\name, hidden
.endr

	label	harmless_gates
.irp name, depth, is_irrevocable, escape, option, counter, malloc, free
	gate	htm_\name
.endr
.irp name, malloc, calloc, realloc, memalign, free, malloc_usable_size
	gate	\name
.endr
	label	harmless_gates_end

	/*
	 * htm_commit(), by a tail call from a frame that is older than the transaction. It works below
	 * the floor, so that the frames which have just returned need not be logged.
	 */
	hidden	commit_below_floor
	mov	%rsp, %rax
	.cfi_def_cfa_register %rax
	mov	%gs:THREAD_FLOOR, %rsp
	and	$-16, %rsp
	push	%rax
	push	%rax
	/* The CFA is 8 above the word on top of the stack. */
	.cfi_escape 0x0f, 5, 0x77, 0, 0x06, 0x23, 8
	call	gate_htm_commit
	pop	%rsp
	.cfi_def_cfa %rsp, 8
	return_to_program
	end	commit_below_floor

	hidden	return_watched
	pop	%rdx
	enter_watched
	end	return_watched

	/* A gate of sorts: translated code that returns here comes out of the code cache. */
	hidden	call_program
	push	%rbp
	.cfi_adjust_cfa_offset 8
	.cfi_rel_offset %rbp, 0
	mov	%rsp, %rbp
	.cfi_def_cfa_register %rbp
	mov	%rcx, %rsp
	cmpl	$ASM_MODE_TRANSLATED, %gs:THREAD_MODE
	je	3f
	cmpl	$ASM_MODE_WATCHED, %gs:THREAD_MODE
	je	5f
	call	*%rdx
4:	.cfi_remember_state
	leave
	.cfi_def_cfa %rsp, 8
	ret
	.cfi_restore_state
3:	lea	4b(%rip), %rax
	push	%rax
	enter_translation
5:	lea	4b(%rip), %rax
	push	%rax
	enter_watched
	end	call_program

	.text

	hidden	checkpoint_save
	save_checkpoint %rdi, 0
	xor	%eax, %eax
	ret
	end	checkpoint_save

	hidden	checkpoint_return
	load_checkpoint %rdi
	mov	$1, %eax
	ret
	end	checkpoint_return

	hidden	checkpoint_retry
	load_checkpoint %rdi
	mov	%rsi, %rdi
	jmp	.Lbegin
	end	checkpoint_retry

	hidden	checkpoint_call
	load_checkpoint %rdi
	mov	%rsi, %rdi
	mov	%rdx, %rsi
	jmp	*%rcx
	end	checkpoint_call

	hidden	run_on_stack
	.cfi_undefined %rip
	cld
	mov	%rcx, %rsp
	call	*%rdx
	ud2
	end	run_on_stack

	/* With no CFI, unwinders know a signal frame by exactly these two instructions. */
	nop
	label	signal_restorer
	mov	$__NR_rt_sigreturn, %rax
	syscall

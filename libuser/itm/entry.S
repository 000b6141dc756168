/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The gates of libitm's ABI. */
#include "runtime/gates.inc"

	gates

	exported _ITM_beginTransaction
	xor	%esi, %esi
	label	itm_begin_again
	sub	$CHECKPOINT_SIZE, %rsp
	.cfi_adjust_cfa_offset CHECKPOINT_SIZE
	save_checkpoint %rsp, CHECKPOINT_SIZE
	mov	%rsp, %rdx
	call	itm_begin
	add	$CHECKPOINT_SIZE, %rsp
	.cfi_adjust_cfa_offset -CHECKPOINT_SIZE
	return_to_program
	end	_ITM_beginTransaction

.irp name, commitTransaction, abortTransaction, changeTransactionMode, inTransaction, \
	getTransactionId, addUserCommitAction, addUserUndoAction, dropReferences, malloc, calloc, \
	free, error, getTMCloneSafe, getTMCloneOrIrrevocable
	gate	_ITM_\name
.endr
.irp name, find, defer_delete, admit_exception
	gate	cxx_\name, hidden
.endr

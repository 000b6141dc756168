/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What assembly code knows of the runtime's structures. thread.c checks each value. */
#ifndef HTMEMU_LAYOUT_H
#define HTMEMU_LAYOUT_H

/* struct thread, which GS points to */
#define THREAD_SELF 0
#define THREAD_MODE 8
#define THREAD_NEXT 16
#define THREAD_TARGET 24
#define THREAD_USER_SP 32
#define THREAD_STACK 40
#define THREAD_OUTER_SP 48
#define THREAD_FLOOR 64
#define THREAD_JUMP_KEYS 256
#define JUMP_CACHE_SIZE 2048
#define THREAD_JUMP_CODES (THREAD_JUMP_KEYS + 8 * JUMP_CACHE_SIZE)
#define THREAD_WATCH_KEYS (THREAD_JUMP_CODES + 8 * JUMP_CACHE_SIZE)
#define THREAD_WATCH_CODES (THREAD_WATCH_KEYS + 8 * JUMP_CACHE_SIZE)

/* enum mode */
#define ASM_MODE_WATCHED 1
#define ASM_MODE_TRANSLATED 5

/* enum begin_flags */
#define ASM_BEGIN_BARRIERS 1

/* struct checkpoint */
#define CHECKPOINT_RBX 0
#define CHECKPOINT_RBP 8
#define CHECKPOINT_R12 16
#define CHECKPOINT_R13 24
#define CHECKPOINT_R14 32
#define CHECKPOINT_R15 40
#define CHECKPOINT_RSP 48
#define CHECKPOINT_RIP 56
#define CHECKPOINT_MXCSR 64
#define CHECKPOINT_FCW 68
#define CHECKPOINT_SIZE 72

/* struct regs */
#define REGS_RBP 40
#define REGS_FLAGS 128
#define REGS_SIZE 136

#define RED_ZONE 128

#endif

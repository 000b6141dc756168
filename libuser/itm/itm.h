/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The ABI of GCC's libitm: its constants, and what stands behind the gates in entry.S. */
#ifndef HTMEMU_ITM_H
#define HTMEMU_ITM_H

#include "runtime/runtime.h"

#pragma GCC visibility push(hidden)

#define SAME_AS(function) __attribute__((alias(#function)))

#define ITM_ABI_VERSION 90
#define ITM_NO_TRANSACTION_ID 1

/* What the compiler says of a block. */
enum itm_property {
	ITM_HAS_BARRIER_CODE = 0x1,
	ITM_HAS_PLAIN_CODE = 0x2,
	ITM_NEVER_CANCELS = 0x8,
	ITM_STAYS_REVOCABLE = 0x20,
	ITM_GOES_IRREVOCABLE = 0x40,
};

/* What a begin tells the compiled code to do. */
enum itm_order {
	ITM_RUN_BARRIER_CODE = 0x1,
	ITM_RUN_PLAIN_CODE = 0x2,
	ITM_SAVE_LOCALS = 0x4,
	ITM_RESTORE_LOCALS = 0x8,
	ITM_SKIP_BLOCK = 0x10,
};

enum itm_abort_reason {
	ITM_CANCEL = 0x1,
	ITM_RETRY = 0x2,
	ITM_OUTER = 0x10,
};

enum itm_state {
	ITM_OUTSIDE,
	ITM_REVOCABLE,
	ITM_IRREVOCABLE,
};

struct itm_location {
	uint32_t unused[4];
	const char *source;
};

/* entry.S: _ITM_beginTransaction(), with a struct attempt as its second argument. */
void itm_begin_again(void);

/* blocks.c */
uint32_t itm_begin(uint32_t properties, struct attempt attempt,
		   const struct checkpoint *checkpoint);
void gate__ITM_commitTransaction(void);
noreturn void gate__ITM_abortTransaction(uint32_t reason);

/* services.c */
void gate__ITM_changeTransactionMode(uint32_t mode);
enum itm_state gate__ITM_inTransaction(void);
uint64_t gate__ITM_getTransactionId(void);
void gate__ITM_addUserCommitAction(void (*fn)(void *arg), uint64_t id, void *arg);
void gate__ITM_addUserUndoAction(void (*fn)(void *arg), void *arg);
void gate__ITM_dropReferences(const void *addr, size_t size);
void *gate__ITM_malloc(size_t size);
void *gate__ITM_calloc(size_t count, size_t size);
void gate__ITM_free(void *block);
noreturn void gate__ITM_error(const struct itm_location *location, int code);
EXPORT int _ITM_versionCompatible(int version);
EXPORT const char *_ITM_libraryVersion(void);
/* For the program's call to @function at @caller. It may abort the transaction instead. */
void itm_become_irrevocable(const char *function, uintptr_t caller);

/* clones.c */
struct itm_clone_pair {
	void *function;
	void *clone;
};

EXPORT void _ITM_registerTMCloneTable(const struct itm_clone_pair *table, size_t count);
EXPORT void _ITM_deregisterTMCloneTable(const struct itm_clone_pair *table);
void *gate__ITM_getTMCloneSafe(void *function);
void *gate__ITM_getTMCloneOrIrrevocable(void *function);

/* memory.c: takes the bytes as if to store to them, so that an abort puts them back. */
void itm_claim(const void *addr, size_t size, uintptr_t ip);

#pragma GCC visibility pop

#endif

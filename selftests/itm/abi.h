/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What the tests call of libitm's ABI by hand. GCC installs no header for it. */
#ifndef SELFTESTS_ITM_ABI_H
#define SELFTESTS_ITM_ABI_H

#include <stddef.h>
#include <stdint.h>

#ifdef __clang__
#define __pure_tm
#else
#define __pure_tm __attribute__((transaction_pure))
#endif

#define HAS_BARRIER_CODE 0x1
#define HAS_PLAIN_CODE 0x2
#define GOES_IRREVOCABLE 0x40
#define RUN_BARRIER_CODE 0x1
#define SKIP_BLOCK 0x10
#define USER_ABORT 0x1
#define USER_RETRY 0x2
#define NO_TRANSACTION_ID 1

enum how_executing {
	OUTSIDE,
	REVOCABLE,
	IRREVOCABLE,
};

struct location {
	uint32_t unused[4];
	const char *source;
};

uint32_t _ITM_beginTransaction(uint32_t properties, ...) __attribute__((returns_twice));
void _ITM_commitTransaction(void);
__pure_tm void _ITM_abortTransaction(uint32_t reason) __attribute__((noreturn));
__pure_tm enum how_executing _ITM_inTransaction(void);
__pure_tm uint64_t _ITM_getTransactionId(void);
__pure_tm void _ITM_addUserCommitAction(void (*fn)(void *arg), uint64_t id, void *arg);
__pure_tm void _ITM_addUserUndoAction(void (*fn)(void *arg), void *arg);
__pure_tm void _ITM_dropReferences(const void *addr, size_t size);
void _ITM_error(const struct location *location, int code) __attribute__((noreturn));
int _ITM_versionCompatible(int version);
const char *_ITM_libraryVersion(void);

#endif

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The interface of /dev/htmemu. docs/ioctls.md is the manual.
 *
 * Each open file is one machine: a set of transactional metadata blocks (TMBs), as in "Making
 * Nested Parallel Transactions Practical using Lightweight Hardware Support", and the guarded
 * memory that they watch.
 */
#ifndef _UAPI_LINUX_HTMEMU_H
#define _UAPI_LINUX_HTMEMU_H

#include <linux/ioctl.h>
#include <linux/types.h>

#define HTMEMU_DEVICE "/dev/htmemu"
#define HTMEMU_ABI 1

#define HTMEMU_LINE_SHIFT 6
#define HTMEMU_LINE_SIZE (1 << HTMEMU_LINE_SHIFT)
#define HTMEMU_PAGE_SHIFT 12
#define HTMEMU_PAGE_SIZE (1 << HTMEMU_PAGE_SHIFT)

/* A TID names a TMB. Neither of the two below has one. */
#define HTMEMU_NR_TIDS 512
#define HTMEMU_ROOT 0 /* in every family */
#define HTMEMU_OUTSIDER (HTMEMU_NR_TIDS - 1) /* in no family: code outside transactions */
#define HTMEMU_FV_WORDS (HTMEMU_NR_TIDS / 64)

#define HTMEMU_NR_CPUS 4096
#define HTMEMU_NR_TRAPS 1024

enum htmemu_abort {
	HTMEMU_ABORT_CONFLICT, /* another transaction took a line that this one had used */
	HTMEMU_ABORT_NACKED, /* another transaction kept a line that this one asked for */
	HTMEMU_ABORT_PLAIN, /* code outside transactions wanted a line or a page */
	HTMEMU_ABORT_ANCESTOR, /* an enclosing transaction was undone */
	HTMEMU_ABORT_LIVELOCK, /* a descendant was nacked again and again */
	HTMEMU_ABORT_SERIAL, /* a transaction had to run alone */
	HTMEMU_ABORT_SIGNAL, /* a signal handler had to run, or the code faulted */
	HTMEMU_ABORT_CANCEL,
	HTMEMU_ABORT_RESTART,
	HTMEMU_ABORT_CASCADE, /* it had used data that was then undone */
	HTMEMU_ABORT_RETIME, /* virtual times had to be zoomed or compacted */
	HTMEMU_ABORT_CYCLE, /* it had to come both before and after another */
	/* These four end only RTM transactions. */
	HTMEMU_ABORT_CAPACITY, /* its lines did not fit the model of a cache */
	HTMEMU_ABORT_INSTRUCTION, /* it came to a system call, or another thing that RTM forbids */
	HTMEMU_ABORT_INJECTED, /* the user asked for aborts */
	HTMEMU_ABORT_UNCOVERED, /* strong isolation could not be kept up */
	HTMEMU_NR_ABORTS,
};

enum htmemu_irrevocable {
	HTMEMU_IRREVOCABLE_SYSCALL,
	HTMEMU_IRREVOCABLE_ATOMIC, /* a locked instruction or a lock */
	HTMEMU_IRREVOCABLE_INSTRUCTION, /* code or a stack that capture cannot handle */
	HTMEMU_IRREVOCABLE_FAULT,
	HTMEMU_IRREVOCABLE_REQUEST,
	HTMEMU_NR_IRREVOCABLE,
};

enum htmemu_filter_kind {
	HTMEMU_FILTER_EXACT,
	HTMEMU_FILTER_BLOOM,
	HTMEMU_FILTER_NONE, /* finds no conflict; shows that a test can fail */
};

#define HTMEMU_BLOOM_MIN_BITS 64
#define HTMEMU_BLOOM_MAX_BITS (1 << 20)
#define HTMEMU_BLOOM_MAX_HASHES 8

struct htmemu_filter {
	__u32 kind;
	__u32 bits; /* Bloom: a power of two. Otherwise 0. */
	__u32 hashes; /* Bloom: at least 1. Otherwise 0. */
	__u32 reserved;
};

/* Signatures and requests are of these two kinds. */
enum htmemu_access {
	HTMEMU_READ, /* a shared load; the read signature */
	HTMEMU_WRITE, /* an exclusive load; the write signature */
};

/*
 * A TMB's state word. Its owner sets the flags. Anyone sets HTMEMU_ABT, together with the cause and
 * CTID, by a compare-and-swap that the incarnation keeps from reaching a later transaction.
 */
#define HTMEMU_ACT 0x001ULL /* a transaction occupies the TMB */
#define HTMEMU_ABT 0x002ULL /* it has a pending abort */
#define HTMEMU_NACKABLE 0x004ULL /* its requests can be nacked */
#define HTMEMU_RSIG_ON 0x008ULL
#define HTMEMU_WSIG_ON 0x010ULL
#define HTMEMU_RSIG_NACKS_WRITES 0x020ULL /* without these three, a hit aborts the TMB */
#define HTMEMU_WSIG_NACKS_READS 0x040ULL
#define HTMEMU_WSIG_NACKS_WRITES 0x080ULL
#define HTMEMU_TRAPPING 0x100ULL /* it finds its accesses by faults, so no page may open */
#define HTMEMU_PLAIN 0x200ULL /* it holds lines for one access by code outside transactions */
#define HTMEMU_IRREVOCABLE 0x400ULL /* it may be waiting for a system call, so those go first */
#define HTMEMU_ORDERED 0x800ULL /* its owner settles conflicts: its requests abort nobody */
#define HTMEMU_CAUSE_SHIFT 16 /* 4 bits: enum htmemu_abort */
#define HTMEMU_CTID_SHIFT 20 /* 12 bits */
#define HTMEMU_INCARNATION_SHIFT 32

enum htmemu_op {
	/* Table 3. The TMB is @tid. */
	HTMEMU_OP_RSIG_RESET,
	HTMEMU_OP_WSIG_RESET,
	HTMEMU_OP_RSIG_INSERT, /* @arg: address */
	HTMEMU_OP_WSIG_INSERT,
	HTMEMU_OP_RSIG_ENABLE,
	HTMEMU_OP_WSIG_ENABLE,
	HTMEMU_OP_RSIG_DISABLE,
	HTMEMU_OP_WSIG_DISABLE,
	HTMEMU_OP_RSIG_ENABLE_NACK, /* @arg: a mask of 1 << enum htmemu_access */
	HTMEMU_OP_WSIG_ENABLE_NACK,
	HTMEMU_OP_FETCH_SHARED, /* @arg: address. @result: a response */
	HTMEMU_OP_FETCH_EXCLUSIVE,
	HTMEMU_OP_GET_TID, /* @arg: CPU. @result: its TID */
	HTMEMU_OP_SET_TID, /* @arg: CPU, which the calling thread takes */
	HTMEMU_OP_GET_CONF_TID, /* @result: CTID */
	HTMEMU_OP_SET_NACKABLE,
	HTMEMU_OP_RESET_NACKABLE,
	HTMEMU_OP_LOCAL_FV_SET, /* @arg: the TID to add to the family */
	HTMEMU_OP_LOCAL_FV_RESET,
	HTMEMU_OP_INCREASE_NL, /* @other: the parent. @arg: extra state flags */
	HTMEMU_OP_DECREASE_NL,
	/* Table 3's instructions that send Table 2's messages. The destination is @other. */
	HTMEMU_OP_RSIG_MERGE, /* exact signatures leave out @arg2 bytes at address @arg */
	HTMEMU_OP_WSIG_MERGE,
	HTMEMU_OP_REMOTE_FV_SET, /* adds @tid to the family of @other */
	HTMEMU_OP_REMOTE_FV_RESET,
	/* Additions. */
	HTMEMU_OP_ALLOC, /* @arg: the highest TID wanted. @result: a free TID */
	HTMEMU_OP_FREE,
	HTMEMU_OP_LOAD, /* an insert, then a fetch. @arg: address. @result: a response */
	HTMEMU_OP_STORE,
	HTMEMU_OP_RELEASE, /* @arg: the address to take out of an exact read signature */
	HTMEMU_OP_MERGE, /* both merges, with their arguments */
	HTMEMU_OP_MERGE_AS_READS, /* likewise, but both into the read signature */
	/* Aborts @tid and its descendants. @other: CTID. @arg: cause. @arg2: incarnation, or 0. */
	HTMEMU_OP_DOOM,
	HTMEMU_OP_SET_IRREVOCABLE, /* @arg: HTMEMU_TRAPPING or 0, which replaces that flag */
	HTMEMU_OP_GET_STATE, /* @result: the state word */
	/* @arg: address. @result: word @arg2 of the set of TIDs that a fetch would meet. */
	HTMEMU_OP_PROBE_SHARED,
	HTMEMU_OP_PROBE_EXCLUSIVE,
	HTMEMU_NR_OPS,
};

/* A response is a verdict, and above it the TID that caused it. */
enum htmemu_verdict {
	HTMEMU_ACK,
	HTMEMU_NACK,
	HTMEMU_WAIT, /* an aborted TMB has stores to undo; ask again */
};

#define HTMEMU_VERDICT(response) ((response)&0xff)
#define HTMEMU_RESPONDER(response) ((response) >> 8)

/* Each argument starts with its own size. Bytes beyond those that the module knows must be 0. */
struct htmemu_info {
	__u32 size;
	__u32 abi; /* out */
	__u64 ops; /* out: bit N is set if the module has enum htmemu_op N */
	__u64 features; /* out */
};

#define HTMEMU_FEATURE_TRACE 0x1 /* the tracepoints, HTMEMU_TRACE, and htmemu_cpu.traced */

struct htmemu_setup {
	__u32 size;
	__u32 abi;
	__u32 flags;
	__u32 reserved;
	struct htmemu_filter filter;
	__u64 handler; /* where a thread goes after a fault on a closed page; 0 sends SIGBUS */
};

#define HTMEMU_SETUP_STRONG 0x1 /* faults outside transactions are requests too */

struct htmemu_insn {
	__u32 size;
	__u32 op;
	__u32 tid;
	__u32 other;
	__u64 arg;
	__u64 arg2;
	__u64 result; /* out */
};

/* A range of guarded memory, in pages from its start. */
struct htmemu_pages {
	__u32 size;
	__u32 tid; /* HTMEMU_CLOSE and HTMEMU_SEAL: the TMB that asks. Otherwise 0. */
	__u64 first;
	__u64 count;
};

enum htmemu_event_type {
	HTMEMU_EVENT_BEGIN,
	HTMEMU_EVENT_COMMIT,
	HTMEMU_EVENT_ABORT,
	HTMEMU_EVENT_CONFLICT, /* an access aborted the other party */
	HTMEMU_EVENT_NACK, /* the other party nacked an access */
	HTMEMU_EVENT_FAULT, /* an access found its page closed */
	HTMEMU_EVENT_IRREVOCABLE,
	HTMEMU_NR_EVENTS,
};

enum htmemu_sharing {
	HTMEMU_SHARING_UNKNOWN,
	HTMEMU_SHARING_TRUE, /* both parties used the same bytes */
	HTMEMU_SHARING_FALSE, /* different bytes of one line */
	HTMEMU_SHARING_PHANTOM, /* a false positive: the other party never used the line */
};

/* What a tracepoint reports. A field that does not apply, or is not known, is 0. */
struct htmemu_event {
	__u32 size;
	__u8 type; /* enum htmemu_event_type */
	__u8 cause; /* abort: enum htmemu_abort. irrevocable: enum htmemu_irrevocable */
	__u16 depth;
	/* Names one attempt at a transaction, uniquely in its process. 0 outside transactions. */
	__u64 txn;
	__u64 parent;
	/* Begin, commit and abort: within the call to htm_begin(). Otherwise the instruction. */
	__u64 ip;
	__u32 reads, writes; /* lines in the transaction's sets */

	/* Begin and commit have nothing from here on. */
	__u64 other; /* the other party's @txn; abort: the one that caused it */
	__u64 other_ip; /* where it used the line; abort: the instruction behind it */
	__u64 address; /* of the line */
	__u64 bytes, other_bytes; /* a bit for each byte of the line that the parties used */
	__u64 block; /* the heap block that holds the first of @bytes */
	__u64 block_ip; /* within the call that allocated it */
	__u32 other_thread; /* as from gettid() */
	__u8 access; /* enum htmemu_access */
	__u8 sharing; /* enum htmemu_sharing */
	__u16 reserved;
};

#define HTMEMU_IOC 0xb9
#define HTMEMU_INFO _IO(HTMEMU_IOC, 0x80) /* struct htmemu_info */
#define HTMEMU_SETUP _IO(HTMEMU_IOC, 0x81) /* struct htmemu_setup */
#define HTMEMU_EXEC _IO(HTMEMU_IOC, 0x82) /* struct htmemu_insn */
#define HTMEMU_CLOSE _IO(HTMEMU_IOC, 0x83) /* struct htmemu_pages: one page */
#define HTMEMU_SEAL _IO(HTMEMU_IOC, 0x84) /* struct htmemu_pages: all, so the range is 0, 0 */
#define HTMEMU_DISCARD _IO(HTMEMU_IOC, 0x85) /* struct htmemu_pages */
#define HTMEMU_TRACE _IO(HTMEMU_IOC, 0x86) /* struct htmemu_event */

/*
 * The mapped state. The process may write anything anywhere in it: the module reads each value
 * once, and bounds it before use.
 */

/* Written by the TMB's owner, read by every snooper. 0 in @head's low byte means empty. */
struct htmemu_sig {
	__u64 head; /* see kmod/core/signature.h */
	__u64 pad0[7];
	__u32 count; /* the owner's */
	__u32 orders; /* the owner's: a bit for each table size used since the epoch wrapped */
	__u32 recent_count; /* the owner's: the largest count of late. It sizes the next table. */
	__u32 pad1[13];
};

struct htmemu_tmb {
	__u64 state;
	__u32 level; /* written by the owner before HTMEMU_ACT; 1 at the top */
	__u32 nested; /* set by a child, before its own HTMEMU_ACT */
	__u32 lock; /* taken by threads that add to the signatures at the same time */
	__u32 shared; /* set by the owner before it lets them; the fault handler then locks too */
	__u64 txn, parent_txn; /* for events; written by the owner while anyone traces */
	__u64 pad[3];
	__u64 fv[HTMEMU_FV_WORDS]; /* two TMBs are family if either one names the other */
	struct htmemu_sig sig[2]; /* by enum htmemu_access */
	__u64 pad2[16];
};

/* Written by the thread that has taken the CPU, and read when that thread faults. */
struct htmemu_cpu {
	__u64 thread; /* its FS base */
	__u32 tid;
	__u32 unseen; /* non-zero: its faults are acked with no request */
	__u32 traced; /* non-zero: its faults get HTMEMU_WAIT, and it makes the requests itself */
	__u32 pad[11];
};

/* Filled in by the module, which puts its index in RAX and points RIP at the handler. */
struct htmemu_trap {
	__u64 busy; /* cleared by the handler */
	__u64 rip;
	__u64 rax;
	__u64 address;
	__u32 access; /* enum htmemu_access */
	__u32 response;
	__u64 pad[3];
};

struct htmemu_state {
	__u64 merges; /* bumped between a merge and the child's end; snoopers then scan again */
	__u32 top_word; /* the highest word of @used that was ever non-zero */
	__u32 tracing; /* the module's: bit N is set while the tracepoint for event N is on */
	__u64 used[HTMEMU_FV_WORDS]; /* allocated TIDs */
	__u64 pad1[6];
	__u32 nr_cpus; /* above the highest CPU ever taken */
	__u32 sealed; /* the module's: non-zero while all guarded pages are closed */
	__u32 ajar; /* the module's: non-zero if a page has been left ajar since the last seal */
	__u32 pad2[13];
	__u64 faults; /* the module's: entries to its fault handler */
	__u64 pad3[487];
	struct htmemu_tmb tmb[HTMEMU_NR_TIDS];
	struct htmemu_cpu cpu[HTMEMU_NR_CPUS];
	struct htmemu_trap trap[HTMEMU_NR_TRAPS];
};

/* Offsets in the file. Pages come into being when they are first touched. */
#define HTMEMU_STATE_OFFSET 0ULL
/* A mark for each guarded page, written by the module. Any value but these two means closed. */
#define HTMEMU_CLOSED_OFFSET (1ULL << 26)
#define HTMEMU_MARK_OPEN 0
#define HTMEMU_MARK_AJAR 0xff /* opened for a system call, though its caller holds lines there */
/* The contents of signature (2 * TID + enum htmemu_access). */
#define HTMEMU_SIGS_OFFSET (1ULL << 27)
#define HTMEMU_SIG_SIZE (1ULL << 26)
#define HTMEMU_CONTROL_SIZE (HTMEMU_SIGS_OFFSET + HTMEMU_SIG_SIZE * 2 * HTMEMU_NR_TIDS)
/* Guarded memory as the program sees it, and the same pages, always open. */
#define HTMEMU_GUARDED_SIZE (1ULL << 38)
#define HTMEMU_VIEW_OFFSET HTMEMU_GUARDED_SIZE
#define HTMEMU_ALIAS_OFFSET (2 * HTMEMU_GUARDED_SIZE)

#endif

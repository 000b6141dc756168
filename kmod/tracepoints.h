/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The tracepoints. Each has those fields of struct htmemu_event that apply to it. */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM htmemu

#if !defined(HTMEMU_TRACEPOINTS_H) || defined(TRACE_HEADER_MULTI_READ)
#define HTMEMU_TRACEPOINTS_H

#include <linux/htmemu.h>
#include <linux/tracepoint.h>

/* clang-format off */

/* Puts numbers in place of these names in the print formats, so that perf can parse them. */
TRACE_DEFINE_ENUM(HTMEMU_ABORT_CONFLICT);
TRACE_DEFINE_ENUM(HTMEMU_ABORT_NACKED);
TRACE_DEFINE_ENUM(HTMEMU_ABORT_PLAIN);
TRACE_DEFINE_ENUM(HTMEMU_ABORT_ANCESTOR);
TRACE_DEFINE_ENUM(HTMEMU_ABORT_LIVELOCK);
TRACE_DEFINE_ENUM(HTMEMU_ABORT_SERIAL);
TRACE_DEFINE_ENUM(HTMEMU_ABORT_SIGNAL);
TRACE_DEFINE_ENUM(HTMEMU_ABORT_CANCEL);
TRACE_DEFINE_ENUM(HTMEMU_ABORT_RESTART);
TRACE_DEFINE_ENUM(HTMEMU_ABORT_CASCADE);
TRACE_DEFINE_ENUM(HTMEMU_ABORT_RETIME);
TRACE_DEFINE_ENUM(HTMEMU_ABORT_CYCLE);
TRACE_DEFINE_ENUM(HTMEMU_ABORT_CAPACITY);
TRACE_DEFINE_ENUM(HTMEMU_ABORT_INSTRUCTION);
TRACE_DEFINE_ENUM(HTMEMU_ABORT_INJECTED);
TRACE_DEFINE_ENUM(HTMEMU_ABORT_UNCOVERED);
TRACE_DEFINE_ENUM(HTMEMU_IRREVOCABLE_SYSCALL);
TRACE_DEFINE_ENUM(HTMEMU_IRREVOCABLE_ATOMIC);
TRACE_DEFINE_ENUM(HTMEMU_IRREVOCABLE_INSTRUCTION);
TRACE_DEFINE_ENUM(HTMEMU_IRREVOCABLE_FAULT);
TRACE_DEFINE_ENUM(HTMEMU_IRREVOCABLE_REQUEST);
TRACE_DEFINE_ENUM(HTMEMU_READ);
TRACE_DEFINE_ENUM(HTMEMU_WRITE);
TRACE_DEFINE_ENUM(HTMEMU_SHARING_UNKNOWN);
TRACE_DEFINE_ENUM(HTMEMU_SHARING_TRUE);
TRACE_DEFINE_ENUM(HTMEMU_SHARING_FALSE);
TRACE_DEFINE_ENUM(HTMEMU_SHARING_PHANTOM);

#define show_abort(cause)						\
	__print_symbolic(cause,						\
			 { HTMEMU_ABORT_CONFLICT, "conflict" },		\
			 { HTMEMU_ABORT_NACKED, "nacked" },		\
			 { HTMEMU_ABORT_PLAIN, "plain" },		\
			 { HTMEMU_ABORT_ANCESTOR, "ancestor" },		\
			 { HTMEMU_ABORT_LIVELOCK, "livelock" },		\
			 { HTMEMU_ABORT_SERIAL, "serial" },		\
			 { HTMEMU_ABORT_SIGNAL, "signal" },		\
			 { HTMEMU_ABORT_CANCEL, "cancel" },		\
			 { HTMEMU_ABORT_RESTART, "restart" },		\
			 { HTMEMU_ABORT_CASCADE, "cascade" },		\
			 { HTMEMU_ABORT_RETIME, "retime" },		\
			 { HTMEMU_ABORT_CYCLE, "cycle" },		\
			 { HTMEMU_ABORT_CAPACITY, "capacity" },		\
			 { HTMEMU_ABORT_INSTRUCTION, "instruction" },	\
			 { HTMEMU_ABORT_INJECTED, "injected" },		\
			 { HTMEMU_ABORT_UNCOVERED, "uncovered" })

#define show_irrevocable(cause)							\
	__print_symbolic(cause,							\
			 { HTMEMU_IRREVOCABLE_SYSCALL, "syscall" },		\
			 { HTMEMU_IRREVOCABLE_ATOMIC, "atomic" },		\
			 { HTMEMU_IRREVOCABLE_INSTRUCTION, "instruction" },	\
			 { HTMEMU_IRREVOCABLE_FAULT, "fault" },			\
			 { HTMEMU_IRREVOCABLE_REQUEST, "request" })

#define show_access(access) \
	__print_symbolic(access, { HTMEMU_READ, "read" }, { HTMEMU_WRITE, "write" })

#define show_sharing(sharing)						\
	__print_symbolic(sharing,					\
			 { HTMEMU_SHARING_UNKNOWN, "unknown" },		\
			 { HTMEMU_SHARING_TRUE, "true" },		\
			 { HTMEMU_SHARING_FALSE, "false" },		\
			 { HTMEMU_SHARING_PHANTOM, "phantom" })

#define TXN_FORMAT "txn=%#llx parent=%#llx depth=%u ip=%#llx"
#define SET_FORMAT " reads=%u writes=%u"
#define LINE_FORMAT " access=%s address=%#llx bytes=%#llx"
#define PARTY_FORMAT " sharing=%s other=%#llx other_thread=%u other_ip=%#llx other_bytes=%#llx"

TRACE_EVENT_FN(begin,
	TP_PROTO(const struct htmemu_event *event),
	TP_ARGS(event),
	TP_STRUCT__entry(
		__field(u64, txn)
		__field(u64, parent)
		__field(u64, ip)
		__field(u16, depth)
	),
	TP_fast_assign(
		__entry->txn = event->txn;
		__entry->parent = event->parent;
		__entry->ip = event->ip;
		__entry->depth = event->depth;
	),
	TP_printk(TXN_FORMAT,
		  __entry->txn, __entry->parent, __entry->depth, __entry->ip),
	begin_on, begin_off
);

TRACE_EVENT_FN(commit,
	TP_PROTO(const struct htmemu_event *event),
	TP_ARGS(event),
	TP_STRUCT__entry(
		__field(u64, txn)
		__field(u64, parent)
		__field(u64, ip)
		__field(u16, depth)
		__field(u32, reads)
		__field(u32, writes)
	),
	TP_fast_assign(
		__entry->txn = event->txn;
		__entry->parent = event->parent;
		__entry->ip = event->ip;
		__entry->depth = event->depth;
		__entry->reads = event->reads;
		__entry->writes = event->writes;
	),
	TP_printk(TXN_FORMAT SET_FORMAT,
		  __entry->txn, __entry->parent, __entry->depth, __entry->ip,
		  __entry->reads, __entry->writes),
	commit_on, commit_off
);

TRACE_EVENT_FN(abort,
	TP_PROTO(const struct htmemu_event *event),
	TP_ARGS(event),
	TP_STRUCT__entry(
		__field(u64, txn)
		__field(u64, parent)
		__field(u64, ip)
		__field(u16, depth)
		__field(u8, cause)
		__field(u32, reads)
		__field(u32, writes)
		__field(u64, other)
		__field(u64, other_ip)
	),
	TP_fast_assign(
		__entry->txn = event->txn;
		__entry->parent = event->parent;
		__entry->ip = event->ip;
		__entry->depth = event->depth;
		__entry->cause = event->cause;
		__entry->reads = event->reads;
		__entry->writes = event->writes;
		__entry->other = event->other;
		__entry->other_ip = event->other_ip;
	),
	TP_printk(TXN_FORMAT " cause=%s" SET_FORMAT " other=%#llx other_ip=%#llx",
		  __entry->txn, __entry->parent, __entry->depth, __entry->ip,
		  show_abort(__entry->cause), __entry->reads, __entry->writes, __entry->other,
		  __entry->other_ip),
	abort_on, abort_off
);

DECLARE_EVENT_CLASS(request,
	TP_PROTO(const struct htmemu_event *event),
	TP_ARGS(event),
	TP_STRUCT__entry(
		__field(u64, txn)
		__field(u64, parent)
		__field(u64, ip)
		__field(u16, depth)
		__field(u32, reads)
		__field(u32, writes)
		__field(u8, access)
		__field(u64, address)
		__field(u64, bytes)
		__field(u64, other)
		__field(u64, other_ip)
		__field(u64, other_bytes)
		__field(u64, block)
		__field(u64, block_ip)
		__field(u32, other_thread)
		__field(u8, sharing)
	),
	TP_fast_assign(
		__entry->txn = event->txn;
		__entry->parent = event->parent;
		__entry->ip = event->ip;
		__entry->depth = event->depth;
		__entry->reads = event->reads;
		__entry->writes = event->writes;
		__entry->access = event->access;
		__entry->address = event->address;
		__entry->bytes = event->bytes;
		__entry->other = event->other;
		__entry->other_ip = event->other_ip;
		__entry->other_bytes = event->other_bytes;
		__entry->block = event->block;
		__entry->block_ip = event->block_ip;
		__entry->other_thread = event->other_thread;
		__entry->sharing = event->sharing;
	),
	TP_printk(TXN_FORMAT SET_FORMAT LINE_FORMAT PARTY_FORMAT " block=%#llx block_ip=%#llx",
		  __entry->txn, __entry->parent, __entry->depth, __entry->ip,
		  __entry->reads, __entry->writes,
		  show_access(__entry->access), __entry->address, __entry->bytes,
		  show_sharing(__entry->sharing), __entry->other, __entry->other_thread,
		  __entry->other_ip, __entry->other_bytes, __entry->block, __entry->block_ip)
);

DEFINE_EVENT_FN(request, conflict,
	TP_PROTO(const struct htmemu_event *event),
	TP_ARGS(event),
	conflict_on, conflict_off
);

DEFINE_EVENT_FN(request, nack,
	TP_PROTO(const struct htmemu_event *event),
	TP_ARGS(event),
	nack_on, nack_off
);

TRACE_EVENT_FN(fault,
	TP_PROTO(const struct htmemu_event *event),
	TP_ARGS(event),
	TP_STRUCT__entry(
		__field(u64, txn)
		__field(u64, parent)
		__field(u64, ip)
		__field(u16, depth)
		__field(u8, access)
		__field(u64, address)
		__field(u64, bytes)
	),
	TP_fast_assign(
		__entry->txn = event->txn;
		__entry->parent = event->parent;
		__entry->ip = event->ip;
		__entry->depth = event->depth;
		__entry->access = event->access;
		__entry->address = event->address;
		__entry->bytes = event->bytes;
	),
	TP_printk(TXN_FORMAT LINE_FORMAT,
		  __entry->txn, __entry->parent, __entry->depth, __entry->ip,
		  show_access(__entry->access), __entry->address, __entry->bytes),
	fault_on, fault_off
);

TRACE_EVENT_FN(irrevocable,
	TP_PROTO(const struct htmemu_event *event),
	TP_ARGS(event),
	TP_STRUCT__entry(
		__field(u64, txn)
		__field(u64, parent)
		__field(u64, ip)
		__field(u16, depth)
		__field(u8, cause)
		__field(u32, reads)
		__field(u32, writes)
	),
	TP_fast_assign(
		__entry->txn = event->txn;
		__entry->parent = event->parent;
		__entry->ip = event->ip;
		__entry->depth = event->depth;
		__entry->cause = event->cause;
		__entry->reads = event->reads;
		__entry->writes = event->writes;
	),
	TP_printk(TXN_FORMAT " cause=%s" SET_FORMAT,
		  __entry->txn, __entry->parent, __entry->depth, __entry->ip,
		  show_irrevocable(__entry->cause), __entry->reads, __entry->writes),
	irrevocable_on, irrevocable_off
);

/* clang-format on */

#endif

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#undef TRACE_INCLUDE_FILE
#define TRACE_INCLUDE_FILE tracepoints
#include <trace/define_trace.h>

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The USDT probes. Each has one site, so that tools see one event. */
#include "trace.h"

/* Sparse lacks a built-in that the header needs. */
#ifdef __CHECKER__
#define STAP_PROBEV(provider, name, ...) ((void)0)
#else
#define _SDT_HAS_SEMAPHORES 1
#define SDT_USE_VARIADIC
#include <sys/sdt.h>
#endif

#define PROBE(name, e, ...) \
	STAP_PROBEV(htmemu, name, (e)->txn, (e)->parent, (e)->depth, (e)->ip, ##__VA_ARGS__)

unsigned short trace_semaphore __attribute__((section(".probes")));

/* The probes share it, so that one load tells whether anyone listens. */
#define SEMAPHORE(probe) \
	extern unsigned short htmemu_##probe##_semaphore __attribute__((alias("trace_semaphore")))
SEMAPHORE(begin);
SEMAPHORE(commit);
SEMAPHORE(abort);
SEMAPHORE(conflict);
SEMAPHORE(nack);
SEMAPHORE(fault);
SEMAPHORE(irrevocable);

void fire_probe(const struct htmemu_event *e)
{
	switch (e->type) {
	case HTMEMU_EVENT_BEGIN:
		PROBE(begin, e);
		break;
	case HTMEMU_EVENT_COMMIT:
		PROBE(commit, e, e->reads, e->writes);
		break;
	case HTMEMU_EVENT_ABORT:
		PROBE(abort, e, e->reads, e->writes, e->cause, e->other, e->other_ip);
		break;
	case HTMEMU_EVENT_CONFLICT:
		PROBE(conflict, e, e->address, e->access, e->other, e->other_ip, e->sharing);
		break;
	case HTMEMU_EVENT_NACK:
		PROBE(nack, e, e->address, e->access, e->other, e->other_ip, e->sharing);
		break;
	case HTMEMU_EVENT_FAULT:
		PROBE(fault, e, e->address, e->access);
		break;
	default:
		PROBE(irrevocable, e, e->cause);
	}
}

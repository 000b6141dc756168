// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The kernel's accesses for a watched thread. It asks no transaction, and may sleep first, so what
 * the common calls read or write goes through a buffer, and is copied as the program's own access.
 */
#include <errno.h>
#include <linux/futex.h>
#include <sys/single_threaded.h>
#include <sys/socket.h>

#include "capture.h"

#define BUFFER_SIZE (1 << 20)

/* False if the program's memory faults. */
static bool copy(struct thread *thread, uint8_t *buffer, struct range range,
		 enum htmemu_access access)
{
	struct checkpoint checkpoint;
	bool faulted;

	runtime_enter(thread);
	runtime_leave(thread);
	faulted = checkpoint_save(&checkpoint);
	thread->watch.copying = &checkpoint;
	compiler_barrier();
	if (!faulted && access == HTMEMU_READ)
		access_copy_in(thread, buffer, range.start, range.size);
	else if (!faulted)
		access_copy_out(thread, range.start, buffer, range.size);
	compiler_barrier();
	thread->watch.copying = NULL;
	runtime_enter(thread);
	signals_let_in(thread);
	return !faulted;
}

static long call_with(const uint64_t *gpr, const uint8_t *buffer)
{
	return raw_syscall(gpr[RAX], gpr[RDI], (long)buffer, gpr[RDX], gpr[R10], gpr[R8], gpr[R9]);
}

static long call_through(struct thread *thread, const uint64_t *gpr, uint8_t *buffer,
			 enum htmemu_access access)
{
	struct range range = { gpr[RSI], gpr[RDX] };
	uintptr_t site = thread->tracer.ip;
	long result;

	if (access == HTMEMU_READ)
		return copy(thread, buffer, range, access) ? call_with(gpr, buffer) :
							     syscall_of(gpr);
	result = call_with(gpr, buffer);
	if (result <= 0)
		return result;
	if ((uintptr_t)result < range.size)
		range.size = result;
	thread->tracer.ip = site;
	return copy(thread, buffer, range, access) ? result : -EFAULT;
}

/* A handler may make a call of its own meanwhile, or never return. */
static long transfer(struct thread *thread, const uint64_t *gpr, enum htmemu_access access)
{
	uint8_t *buffer = __atomic_exchange_n(&thread->watch.buffer, NULL, __ATOMIC_RELAXED);
	long result;

	if (!buffer)
		buffer = map_private(BUFFER_SIZE);
	result = call_through(thread, gpr, buffer, access);
	buffer = __atomic_exchange_n(&thread->watch.buffer, buffer, __ATOMIC_RELAXED);
	if (buffer)
		sys(munmap, buffer, BUFFER_SIZE);
	return result;
}

/* The kernel may compare the word with a store that is then undone. */
static long wait_on_futex(struct watch *watch, const uint64_t *gpr)
{
	uintptr_t outer = watch->futex;
	long result;

	core_store(&watch->futex, gpr[RDI]);
	result = syscall_of(gpr);
	core_store(&watch->futex, outer);
	return result;
}

static bool is_futex_wait(const uint64_t *gpr)
{
	int command = (int)gpr[RSI] & FUTEX_CMD_MASK;

	return gpr[RAX] == SYS_futex && (command == FUTEX_WAIT || command == FUTEX_WAIT_BITSET);
}

/* With these flags the kernel goes on reading the buffer, or may leave it unwritten. */
static bool suits_buffer(const uint64_t *gpr)
{
	if ((gpr[RAX] == SYS_sendto && gpr[R10] & MSG_ZEROCOPY) ||
	    (gpr[RAX] == SYS_recvfrom && gpr[R10] & MSG_TRUNC))
		return false;
	return gpr[RSI] && gpr[RDX] - 1 < BUFFER_SIZE;
}

long transfer_call(struct thread *thread, const uint64_t *gpr)
{
	/* A new thread may not have a context yet, so this asks libc. */
	if (options.isolation != ISOLATION_STRONG ||
	    (__libc_single_threaded && core_load(&nr_threads) == 1))
		return syscall_of(gpr);
	if (is_futex_wait(gpr))
		return wait_on_futex(&thread->watch, gpr);
	if (!suits_buffer(gpr))
		return syscall_of(gpr);

	switch (gpr[RAX]) {
	case SYS_read:
	case SYS_pread64:
	case SYS_recvfrom:
		return transfer(thread, gpr, HTMEMU_WRITE);
	case SYS_write:
	case SYS_pwrite64:
	case SYS_sendto:
		return transfer(thread, gpr, HTMEMU_READ);
	default:
		return syscall_of(gpr);
	}
}

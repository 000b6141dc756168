// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The two back ends: the module's machine, or the same core on private memory. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "guard.h"

/* Valgrind finds no room for the state in the addresses that it hands out unasked. */
#define ABOVE_VALGRIND (1UL << 40)

struct machine machine = { .fd = -1 };
struct demand demands[HTMEMU_NR_TIDS];
static uint64_t faults_counted;
static char device[PATH_MAX];

static int set_up(int fd, void (*fault_handler)(void))
{
	struct htmemu_setup setup = {
		.size = sizeof(setup),
		.abi = HTMEMU_ABI,
		.flags = options.isolation == ISOLATION_STRONG ? HTMEMU_SETUP_STRONG : 0,
		.filter = options.filter,
		.handler = (uintptr_t)fault_handler,
	};
	long err = sys(ioctl, fd, HTMEMU_SETUP, &setup);

	if (err)
		refuse("the module cannot set up a machine: %s; try --backend embedded",
		       strerrordesc_np(-err));
	return fd_move_aside(fd);
}

static int open_module(void)
{
	char error[OPTION_ERROR_SIZE];
	int fd = device_open(error);

	if (fd < 0)
		refuse("%s", error);
	snprintf(device, sizeof(device), "%s", device_path());
	return fd;
}

/* The child of a fork() has no heap or globals yet, and may have lost the right to the device. */
static int reopen_module(void)
{
	static const char warning[] = "htmemu: cannot open " HTMEMU_DEVICE
				      " after fork(); this child uses the embedded back end\n";
	int fd = sys(open, device, O_RDWR | O_CLOEXEC);

	sys(close, machine.fd);
	if (fd < 0) {
		sys(write, STDERR_FILENO, warning, sizeof(warning) - 1);
		options.backend = BACKEND_EMBEDDED;
		if (guarding() && options.capture != CAPTURE_TRAP)
			options.isolation = ISOLATION_WEAK;
	}
	return fd;
}

static long map_state(uintptr_t address, int flags)
{
	flags |= MAP_NORESERVE | (machine.fd >= 0 ? MAP_SHARED : MAP_PRIVATE | MAP_ANONYMOUS);
	return sys(mmap, address, HTMEMU_CONTROL_SIZE, PROT_READ | PROT_WRITE, flags, machine.fd,
		   HTMEMU_STATE_OFFSET);
}

void machine_start(void (*fault_handler)(void))
{
	int fd = -1;
	long state;

	if (options.backend == BACKEND_KMOD)
		fd = machine.core.state ? reopen_module() : open_module();
	machine.fd = fd < 0 ? -1 : set_up(fd, fault_handler);
	state = map_state((uintptr_t)machine.core.state, machine.core.state ? MAP_FIXED : 0);
	if (state == -EINVAL)
		state = map_state(ABOVE_VALGRIND, 0);
	if (state < 0)
		refuse("cannot reserve %llu GiB of address space: %s; raise `ulimit -v`, and keep vm.overcommit_memory below 2",
		       HTMEMU_CONTROL_SIZE >> 30, strerrordesc_np(-state));
	sys(madvise, state, HTMEMU_CONTROL_SIZE, MADV_DONTDUMP);
	sys(madvise, state, HTMEMU_CONTROL_SIZE, MADV_NOHUGEPAGE);

	machine.core.state = (struct htmemu_state *)state;
	machine.core.filter = options.filter;
	machine.fastpath = options.fastpath;
	faults_counted = 0;
}

int machine_ioctl(struct cpu *cpu, unsigned long command, void *arg)
{
	long err = sys(ioctl, machine.fd, command, arg);

	if (cpu)
		count(cpu, COUNT_IOCTLS);
	if (err == -EBADF || err == -ENOTTY)
		die("the program closed descriptor %d, which is " HTMEMU_DEVICE
		    "; leave it open, or use --backend embedded",
		    machine.fd);
	return err;
}

static bool involves_others(enum htmemu_op op)
{
	return op == HTMEMU_OP_FETCH_SHARED || op == HTMEMU_OP_FETCH_EXCLUSIVE ||
	       op == HTMEMU_OP_DOOM;
}

static int execute(struct cpu *cpu, struct htmemu_insn *insn)
{
	insn->size = sizeof(*insn);
	if (machine.fd < 0 || (machine.fastpath && !involves_others(insn->op)))
		return core_exec(&machine.core, insn, thread_pointer());
	return machine_ioctl(cpu, HTMEMU_EXEC, insn);
}

NOINLINE long machine_try(struct cpu *cpu, struct htmemu_insn insn)
{
	int err = execute(cpu, &insn);

	return err ? err : (long)insn.result;
}

NOINLINE uint64_t machine_do(struct cpu *cpu, struct htmemu_insn insn)
{
	int err = execute(cpu, &insn);

	if (err)
		die("instruction %u on TMB %u failed: %s; the program may have overwritten the TMBs",
		    insn.op, insn.tid, strerrordesc_np(-err));
	return insn.result;
}

void machine_count_faults(struct cpu *cpu)
{
	uint64_t counted = core_load(&faults_counted);
	uint64_t faults = core_load(&machine.core.state->faults);

	if (faults > counted && core_cas(&faults_counted, counted, faults))
		cpu->counters->value[COUNT_FAULTS] += faults - counted;
}

void machine_insert_slowly(struct cpu *cpu, uint32_t tid, uintptr_t address,
			   enum htmemu_access access)
{
	enum htmemu_op op = access == HTMEMU_WRITE ? HTMEMU_OP_WSIG_INSERT : HTMEMU_OP_RSIG_INSERT;
	struct htmemu_tmb *tmb = tmb_of(tid);
	bool shared = tmb->shared;

	if (shared)
		spin_lock(&tmb->lock);
	machine_do(cpu, (struct htmemu_insn){ .op = op, .tid = tid, .arg = address });
	if (shared)
		spin_unlock(&tmb->lock);
}

static void demand_lines(uint32_t tid, uint32_t holder)
{
	if (state_of(holder) & HTMEMU_PLAIN && !(state_of(tid) & HTMEMU_PLAIN))
		core_store(&demands[holder].word, HTMEMU_ABT);
}

uint32_t machine_fetch_slowly(struct cpu *cpu, uint32_t tid, uintptr_t address,
			      enum htmemu_access access)
{
	enum htmemu_op op = access == HTMEMU_WRITE ? HTMEMU_OP_FETCH_EXCLUSIVE :
						     HTMEMU_OP_FETCH_SHARED;
	const struct htmemu_insn insn = { .op = op, .tid = tid, .arg = address };
	uint32_t response = cpu->tracer ? machine.observe_fetch(cpu, insn) : machine_do(cpu, insn);

	if (HTMEMU_VERDICT(response) == HTMEMU_NACK)
		demand_lines(tid, HTMEMU_RESPONDER(response));
	return response;
}

bool machine_probe(struct cpu *cpu, uint32_t tid, uintptr_t address, enum htmemu_access access,
		   struct tids *holders)
{
	enum htmemu_op op = access == HTMEMU_WRITE ? HTMEMU_OP_PROBE_EXCLUSIVE :
						     HTMEMU_OP_PROBE_SHARED;
	struct htmemu_insn insn = { .op = op, .tid = tid, .arg = address };
	uint64_t merges, any;
	uint32_t holder;

	/* A merge could take the line behind the scan. */
	do {
		merges = core_load(&machine.core.state->merges);
		holders->nr_words = core_nr_words(&machine.core);
		for (any = insn.arg2 = 0; insn.arg2 < holders->nr_words; insn.arg2++) {
			holders->words[insn.arg2] = machine_do(cpu, insn);
			any |= holders->words[insn.arg2];
		}
	} while (core_load(&machine.core.state->merges) != merges);
	for_each_in(holder, holders)
		demand_lines(tid, holder);
	return any;
}

bool machine_doom(struct cpu *cpu, uint32_t tid, uint64_t state, uint32_t ctid,
		  enum htmemu_abort cause)
{
	const struct htmemu_insn insn = {
		.op = HTMEMU_OP_DOOM,
		.tid = tid,
		.other = ctid,
		.arg = cause,
		.arg2 = state >> HTMEMU_INCARNATION_SHIFT,
	};
	long err;

	do
		err = machine_try(cpu, insn);
	while (err == -EAGAIN);
	return err != -EPERM;
}

void machine_set_privileged(struct cpu *cpu, uint32_t tid, bool privileged)
{
	machine_do(cpu, (struct htmemu_insn){ .op = HTMEMU_OP_RSIG_ENABLE_NACK,
					      .tid = tid,
					      .arg = privileged << HTMEMU_WRITE });
}

void machine_set_tid(struct cpu *cpu, uint32_t tid)
{
	if (cpu->tid == tid)
		return;
	if (machine.fastpath && cpu->tid != HTMEMU_NR_TIDS)
		core_store(&machine.core.state->cpu[cpu->index].tid, tid);
	else
		machine_do(cpu, (struct htmemu_insn){
					.op = HTMEMU_OP_SET_TID, .tid = tid, .arg = cpu->index });
	cpu->tid = tid;
}

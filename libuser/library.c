// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Starting the library with the process, and reporting when it exits. */
#include <link.h>
#include <stdio.h>
#include <string.h>

#include "capture/capture.h"
#include "machine/guard.h"
#include "runtime/runtime.h"

static const struct policy *const policies[] = {
	[POLICY_FANTM] = &fantm_policy,
	[POLICY_FRACTAL] = &fractal_policy,
	[POLICY_PARO] = &paro_policy,
	[POLICY_CWSTM] = &cwstm_policy,
	[POLICY_NEPALTM] = &nepaltm_policy,
	[POLICY_REQUESTER_WINS] = &requester_wins_policy,
	[POLICY_REQUESTER_STALLS] = &requester_stalls_policy,
	[POLICY_COMMITTER_WINS] = &committer_wins_policy,
};

static long first_process;

/* The executable comes first. What the loader makes read-only after relocating is left out. */
static int guard_globals(struct dl_phdr_info *object, size_t size UNUSED, void *arg UNUSED)
{
	struct range relro = relro_of(object);

	for (const ElfW(Phdr) *part = object->dlpi_phdr;
	     part < object->dlpi_phdr + object->dlpi_phnum; part++) {
		uintptr_t start = align_down(object->dlpi_addr + part->p_vaddr, PAGE_BYTES);
		uintptr_t end = align_up(object->dlpi_addr + part->p_vaddr + part->p_memsz,
					 PAGE_BYTES);

		if (part->p_type != PT_LOAD || (part->p_flags & (PF_W | PF_X)) != PF_W)
			continue;
		if (in_range(relro, start))
			start = relro.start + relro.size;
		if (start < end && guard_add((struct range){ start, end - start }))
			refuse("cannot guard the program's globals; use --capture translate and --isolation weak");
	}
	return 1;
}

static __attribute__((constructor)) void start(void)
{
	char error[OPTION_ERROR_SIZE];

	if (options_load(&options, error))
		refuse("%s", error);
	process_policy = policies[options.policy];
	first_process = sys(getpid, 0);

	ledger_attach();
	machine_start(trap_entry);
	threads_start();
	if (options.capture == CAPTURE_TRAP || options.isolation == ISOLATION_STRONG) {
		guard_start();
		dl_iterate_phdr(guard_globals, NULL);
	}
	trace_start();
	lazy_start(!guarding() && !options.hit_rates);
	if (options.timing)
		timing_start();
	malloc_start();
	signals_start();
	capture_start();
	openmp_start();
	if (process_policy->start)
		process_policy->start();
	fork_start();
}

static __attribute__((destructor)) void finish(void)
{
	struct counters total;
	int err;

	if (current)
		resume_phase(current);
	if (machine.fd >= 0)
		machine_count_faults(&this_thread()->cpu);
	if (options.stats && !ledger_is_shared() && sys(getpid, 0) == first_process) {
		threads_total(&total);
		err = counters_save(&total, &options);
		if (err)
			dprintf(2, "htmemu: cannot write the statistics to '%s': %s\n",
				options.stats, strerror(-err));
	}
	trace_new_code();
	threads_release_rows();
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Starting the library with the process, and reporting when it exits. If it has been preloaded, it
 * lies dormant until an object needs it, and only passes calls on to libc.
 */
#include <link.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "capture/capture.h"
#include "fork.h"
#include "machine/guard.h"
#include "objects.h"
#include "openmp/team.h"
#include "rtm/rtm.h"
#include "runtime/gates.h"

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

static struct needs needs;
static bool constructed;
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

/* Page protection can do without the translator, and the module makes it cheap. */
static bool wants_watching(void)
{
	if (needs.rtm && options.capture == CAPTURE_TRAP)
		refuse("RTM needs --capture translate");
	return needs.rtm ||
	       (options.isolation == ISOLATION_STRONG && options.backend == BACKEND_EMBEDDED &&
		options.capture == CAPTURE_TRANSLATE);
}

/* In place, because other threads may be reading the environment. `htmemu run` puts it last. */
static void spare_children(void)
{
	char *list = getenv("LD_PRELOAD"), *last = list ? strrchr(list, ':') ?: list : NULL;

	if (last && strstr(last, "libhtmemu.so"))
		*last = '\0';
}

static void start(void)
{
	char error[OPTION_ERROR_SIZE];

	if (options_load(&options, error))
		refuse("%s", error);
	if (needs.rtm)
		options_meet_rtm(&options);
	if (!needs.linked)
		spare_children();
	process_policy = policies[options.policy];
	first_process = sys(getpid, 0);
	image_start();
	capture_install();
	rtm_install();
	team_install();

	if (!ledger_attach(needs.rtm))
		caution("this process's counts will not be reported: its 'htmemu run' has ended, is out of reach, or is another version");
	machine_start(trap_entry);
	threads_start();
	crowd_start();
	if (wants_watching()) {
		watch_start();
	} else if (options.capture == CAPTURE_TRAP || options.isolation == ISOLATION_STRONG) {
		guard_start();
		dl_iterate_phdr(guard_globals, NULL);
	}
	trace_start();
	lazy_start(!guarding() && !options.hit_rates);
	solo_allowed = options.solo && lazy_allowed && !options.timing;
	bare_allowed = !needs.linked && !watching;
	if (options.timing)
		timing_start();
	malloc_start();
	signals_start(fork_repair);
	capture_start();
	if (needs.linked)
		openmp_start();
	fork_start();
	if (!watching)
		return;
	runtime_enter(this_thread());
	/* The process may have forked already. */
	mappings_shared_with_child();
	takeover_threads();
	runtime_leave(current);
}

void library_wake(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, start);
}

static void look(void)
{
	char error[OPTION_ERROR_SIZE];
	struct options given;

	/* A mistake is reported if the library starts. */
	options_read(&given, error);
	needs.rtm |= given.rtm == RTM_ON;
	objects_examine(&needs, given.rtm == RTM_AUTO);
}

void gate_library_look(void)
{
	if (machine.core.state)
		return;
	look();
	constructed = true;
	/* The sanitizer was preloaded with the library, and would report the children's leaks. */
	if (needs.asan && !needs.linked)
		spare_children();
	if (needs.linked || needs.gcc_tm || needs.rtm)
		library_wake();
}

/*
 * Every object calls this hook of gprof's before its constructors, at start-up and in dlopen().
 * Those may ask CPUID about RTM, so the watch has to begin here.
 */
void gate___gmon_start__(void)
{
	if (machine.core.state || object_is_ours(gate_caller()))
		return;
	look();
	if (needs.rtm || (constructed && (needs.linked || needs.gcc_tm)))
		library_wake();
}

void gate_library_finish(void)
{
	struct counters total;
	int err;

	if (!machine.core.state)
		return;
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

/* Both are gates, because the thread is watched from the first on. */
static __attribute__((section(".init_array"), used)) void (*constructor)(void) = library_look;
static __attribute__((section(".fini_array"), used)) void (*destructor)(void) = library_finish;

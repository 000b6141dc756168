// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Starting to watch the threads that are running already. Each is sent a signal, and joins from it. */
#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "capture.h"

#define SUMMONS SIGILL
#define PATIENCE_NS 2000000000ULL
#define NAP_US 500

/* Its address tells the summons from a signal of the program's. */
static const char seal;

static bool has_joined(int system_id)
{
	for (unsigned int i = 0; i < core_load(&nr_threads); i++) {
		if (threads[i]->system_id == system_id && core_load(&threads[i]->watch.joined))
			return true;
	}
	return false;
}

/* The main thread is listed even after it has ended. */
static bool is_dead(DIR *tasks, int system_id)
{
	char path[32];

	snprintf(path, sizeof(path), "%d/exe", system_id);
	return sys(readlinkat, dirfd(tasks), path, path, 1) == -ENOENT;
}

/* True if there was nobody to summon. */
static bool summon(DIR *tasks)
{
	siginfo_t info = { .si_signo = SUMMONS, .si_code = SI_QUEUE };
	bool all_joined = true;

	info.si_value.sival_ptr = (void *)&seal;
	rewinddir(tasks);
	for (const struct dirent *task; (task = readdir(tasks));) {
		int system_id = strtol(task->d_name, NULL, 10);

		if (system_id && system_id != gettid() && !has_joined(system_id) &&
		    !is_dead(tasks, system_id))
			all_joined &= sys(rt_tgsigqueueinfo, getpid(), system_id, SUMMONS, &info) !=
				      0;
	}
	return all_joined;
}

void takeover_threads(void)
{
	DIR *tasks = opendir("/proc/self/task");
	uint64_t deadline = now_ns() + PATIENCE_NS;

	if (!tasks)
		refuse("cannot list the threads in /proc/self/task; mount /proc");
	/* A thread may have made another between the listing and its own joining. */
	for (int clean = 0; (clean = summon(tasks) ? clean + 1 : 0) < 2;) {
		if (clean)
			continue;
		usleep(NAP_US);
		if (now_ns() > deadline) {
			caution("a thread that blocks SIGILL cannot be taken over, so xbegin will always abort; use --rtm on");
			__sync_fetch_and_add(&nr_lapsed, 1);
			break;
		}
	}
	closedir(tasks);
}

bool takeover_signal(int signal, const siginfo_t *info, ucontext_t *context)
{
	if (signal != SUMMONS || info->si_code != SI_QUEUE || info->si_value.sival_ptr != &seal)
		return false;
	/* A gate may have chosen to return natively already. The summons comes again. */
	if (in_range(library_image, context->uc_mcontext.gregs[REG_RIP]))
		return true;
	if (this_thread()->mode == MODE_NATIVE && !current->watch.joined) {
		context->uc_sigmask.__val[0] &= ~signals_needed();
		capture_rejoin(current, context);
	}
	return true;
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A program with no RTM of its own, which opens the plugin once it has a thread and a handler. */
#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

static long *volatile data;
static volatile sig_atomic_t handled;

static void note_signal(int signal)
{
	handled = signal;
}

/* It makes no call that could bring it to the library. */
static void *store_later(void *arg)
{
	while (!data)
		;
	usleep(100000);
	*(volatile long *)data = 1;
	return arg;
}

int main(void)
{
	unsigned int (*await_abort)(void);
	int (*commits)(int count);
	pthread_t thread;
	void *plugin;

	signal(SIGUSR1, note_signal);
	pthread_create(&thread, NULL, store_later, NULL);
	plugin = dlopen("$ORIGIN/plugin.so", RTLD_NOW);
	commits = dlsym(plugin, "plugin_commits");
	await_abort = dlsym(plugin, "plugin_await_abort");
	raise(SIGUSR1);
	printf("%d %d ", handled == SIGUSR1, commits(10));
	data = dlsym(plugin, "plugin_data");
	printf("%#x\n", await_abort());
	return pthread_join(thread, NULL);
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A program with no RTM of its own, which opens the plugin once it has a thread and a handler. */
#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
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

static pthread_t main_thread;

static void *open_late(void *path)
{
	long *shared = mmap(NULL, sizeof(*shared), PROT_READ, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	unsigned int (*read_word)(const long *word);

	if (!fork())
		_exit(0);
	pthread_join(main_thread, NULL);
	read_word = dlsym(dlopen(path, RTLD_NOW), "plugin_read");
	printf("%#x %#x\n", read_word(&(long){ 0 }), read_word(shared));
	exit(0);
}

/* Given the plugin's path, it opens it only after a fork(), and once the main thread has ended. */
int main(int argc, char **argv)
{
	unsigned int (*await_abort)(void);
	int (*commits)(int count);
	pthread_t thread;
	void *plugin;

	if (argc > 1) {
		main_thread = pthread_self();
		pthread_create(&thread, NULL, open_late, argv[1]);
		pthread_exit(NULL);
	}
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

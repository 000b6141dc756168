// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Scenes for bare.sh, which knows what each should count. This knows nothing of htmemu, so a block
 * that cannot be cancelled runs bare. The exit status is 0 if the scene went as it should.
 */
#include <pthread.h>
#include <stdbool.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "abi.h"

#define __safe __attribute__((transaction_safe, noipa))
#define __unseen __attribute__((transaction_pure, noipa))
#define NAP_US 100
#define PATIENCE 100 /* naps */

long value __attribute__((aligned(64)));
static long calls __attribute__((aligned(64)));
static pthread_t thread;
static long seen;

static __safe void add(long amount)
{
	__transaction_atomic
	{
		value += amount;
	}
}

static __safe void add_unless(long amount, bool cancel)
{
	__transaction_atomic
	{
		value += amount;
		if (cancel)
			__transaction_cancel;
	}
}

static __unseen long count_call(void)
{
	return ++calls;
}

static bool repeat(void)
{
	for (int i = 0; i < 1000; i++)
		add(1);
	return value == 1000;
}

static bool nest(void)
{
	for (int i = 0; i < 2; i++) {
		__transaction_atomic
		{
			add(1);
			add_unless(10, false);
			add_unless(100, true);
		}
	}
	add(1);
	return value == 23;
}

static bool alternate(void)
{
	for (int i = 0; i < 2; i++) {
		add_unless(1, false);
		add(10);
		add_unless(100, true);
	}
	return value == 22;
}

static void note_value(void *arg __attribute__((unused)))
{
	seen = value;
	add(10);
}

static bool act(void)
{
	__transaction_atomic
	{
		_ITM_addUserCommitAction(note_value, NO_TRANSACTION_ID, NULL);
		value++;
	}
	return seen == 1 && value == 11;
}

static __attribute__((noipa)) uint64_t id_if_revocable(void)
{
	uint64_t id;

	__transaction_atomic
	{
		value++;
		id = _ITM_inTransaction() == REVOCABLE ? _ITM_getTransactionId() : 0;
	}
	return id;
}

static bool ask(void)
{
	uint64_t first = id_if_revocable(), second = id_if_revocable();

	return first > NO_TRANSACTION_ID && second > NO_TRANSACTION_ID && first != second &&
	       _ITM_inTransaction() == OUTSIDE;
}

static void *load(void *arg __attribute__((unused)))
{
	long loaded;

	__transaction_atomic
	{
		loaded = value;
	}
	__atomic_store_n(&seen, loaded, __ATOMIC_RELEASE);
	return NULL;
}

static __unseen void start_thread_and_linger(void)
{
	if (count_call() > 1)
		return;
	pthread_create(&thread, NULL, load, NULL);
	for (int i = 0; i < PATIENCE && !__atomic_load_n(&seen, __ATOMIC_ACQUIRE); i++)
		usleep(NAP_US);
}

static bool start_thread(void)
{
	__transaction_atomic
	{
		add(1);
		start_thread_and_linger();
		add(1);
	}
	pthread_join(thread, NULL);
	add(1);
	return seen == 2 && value == 3;
}

static bool fork_between(void)
{
	int status;

	add(1);
	if (!fork()) {
		value = 0;
		_exit(!start_thread());
	}
	add(1);
	return wait(&status) > 0 && !status && value == 2;
}

static bool retry(void)
{
	__transaction_atomic
	{
		add(1);
		if (count_call() == 1)
			_ITM_abortTransaction(USER_RETRY);
	}
	return value == 1;
}

static const struct {
	const char *name;
	bool (*play)(void);
} scenes[] = {
	{ "repeat", repeat },
	{ "nest", nest },
	{ "alternate", alternate },
	{ "act", act },
	{ "ask", ask },
	{ "start_thread", start_thread },
	{ "fork_between", fork_between },
	{ "retry", retry },
};

int main(int argc, char **argv)
{
	for (size_t i = 0; argc == 2 && i < sizeof(scenes) / sizeof(scenes[0]); i++) {
		if (!strcmp(argv[1], scenes[i].name))
			return !scenes[i].play();
	}
	return 2;
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Code that comes, goes or interrupts: the PLT, the vDSO, plugins, JIT code, signal handlers. */
#include <dlfcn.h>
#include <libgen.h>
#include <limits.h>
#include <math.h>
#include <signal.h>
#include <sys/time.h>

#include "lib/test.h"

enum {
	ATTEMPTS,
	SIGNALS,
	SIGNALS_INSIDE,
	SEEN
};

static struct line x, y;

/* This program is linked for lazy binding, and each test has a process of its own. */
TEST(lazy_binding_keeps_the_arguments)
{
	double result;

	start_counting();
	htm_begin();
	x.value = strverscmp("a10", "a9") > 0;
	result = fdim(7.5, 2.25);
	htm_commit();
	EXPECT_EQ(1, x.value);
	EXPECT_TRUE(result == 5.25);
	EXPECT_EQ(1, counted("commits"));
}

TEST(lazy_binding_survives_a_cancel)
{
	start_counting();
	if (htm_begin() == HTM_STARTED) {
		x.value = a64l("1");
		/* The dynamic linker may use a locked instruction. */
		if (!htm_is_irrevocable())
			htm_cancel();
		htm_commit();
	}
	EXPECT_EQ(counted("irrevocable") ? 3 : 0, x.value);
	EXPECT_EQ(3, a64l("1"));
	EXPECT_EQ(1, counted("aborts_cancel") + counted("commits"));
}

TEST(vdso_tells_the_time)
{
	long before = clock_ns();

	start_counting();
	htm_begin();
	x.value = clock_ns();
	htm_commit();
	EXPECT_LE(before, x.value);
	EXPECT_LE(x.value, clock_ns());
	EXPECT_EQ(1, counted("commits"));
	/* With some clock sources the vDSO makes the system call. */
	EXPECT_EQ(counted("irrevocable_syscall"), counted("irrevocable"));
}

static void *open_plugin(int number)
{
	char self[PATH_MAX] = "", path[PATH_MAX + 32];

	if (readlink("/proc/self/exe", self, sizeof(self) - 1) < 0)
		return NULL;
	snprintf(path, sizeof(path), "%s/answer%d.so", dirname(self), number);
	return dlopen(path, RTLD_NOW);
}

TEST(dlclose_forgets_translations)
{
	long (*previous)(long *out) = NULL;
	int reused = 0;

	start_counting();
	for (int i = 0; i < 6; i++) {
		int number = 1 + i % 2;
		void *plugin = open_plugin(number);
		long (*answer)(long *out);

		ASSERT_NE(NULL, plugin)
		TH_LOG("%s", dlerror());
		answer = dlsym(plugin, "answer");
		if (!answer)
			break;
		reused += answer == previous;
		previous = answer;
		htm_begin();
		y.value = answer(&x.value);
		htm_commit();
		/* NOLINTBEGIN(bugprone-suspicious-semicolon): assertions end in a for loop. */
		EXPECT_EQ(number, x.value);
		EXPECT_EQ(number, y.value);
		ASSERT_EQ(0, dlclose(plugin));
		/* NOLINTEND(bugprone-suspicious-semicolon) */
	}
	EXPECT_GT(reused, 0);
	EXPECT_EQ(6, counted("commits"));
	EXPECT_EQ(0, counted("irrevocable"));
}

TEST(rewritten_jit_code_is_never_stale)
{
	uint8_t *code = unguarded_pages(PAGE_BYTES);

	ASSERT_EQ(0, mprotect(code, PAGE_BYTES, PROT_READ | PROT_WRITE | PROT_EXEC));
	start_counting();
	for (uint8_t i = 1; i <= 2; i++) {
		/* mov $i, %eax; ret */
		memcpy(code, (uint8_t[]){ 0xb8, i, 0, 0, 0, 0xc3 }, 6);
		htm_begin();
		x.value = ((int (*)(void))code)();
		htm_commit();
		EXPECT_EQ(i, x.value);
	}
	EXPECT_EQ(under_trap() ? 0 : 2, counted("irrevocable_instruction"));
}

static void on_signal(int signal __maybe_unused)
{
	if (htm_depth())
		pass(SIGNALS_INSIDE);
	note(SEEN, peek(SEEN) | (x.value ^ y.value));
	pass(SIGNALS);
}

static void raise_usr1(void *arg __maybe_unused)
{
	raise(SIGUSR1);
}

static void catch_signal(int number)
{
	sigaction(number, &(struct sigaction){ .sa_handler = on_signal, .sa_flags = SA_RESTART },
		  NULL);
	/* Binds raise(), which an escape should not be the first to call. */
	raise(0);
}

TEST(signal_is_held_until_the_transaction_ends)
{
	catch_signal(SIGUSR1);
	start_counting();
	htm_begin();
	x.value = 1;
	if (pass(ATTEMPTS) == 1)
		htm_escape(raise_usr1, NULL);
	y.value = 1;
	htm_commit();
	EXPECT_EQ(1, peek(SIGNALS));
	EXPECT_EQ(0, peek(SIGNALS_INSIDE));
	EXPECT_EQ(0, peek(SEEN));
	EXPECT_EQ(1, counted("commits"));
}

TEST(signal_aborts_an_endless_transaction)
{
	catch_signal(SIGUSR1);
	start_counting();
	htm_begin();
	if (!peek(SIGNALS)) {
		x.value = 1;
		htm_escape(raise_usr1, NULL);
		for (;;)
			asm volatile("");
	}
	htm_commit();
	EXPECT_EQ(1, peek(SIGNALS));
	EXPECT_EQ(0, peek(SIGNALS_INSIDE));
	EXPECT_EQ(0, peek(SEEN));
	EXPECT_EQ(0, x.value);
	EXPECT_EQ(1, counted("aborts_signal"));
}

/* Keeps registers, flags and the red zone busy, so that a careless signal changes the result. */
static __noinline uint64_t churn(uint64_t state)
{
	volatile uint64_t recent[8] = { 0 };

	for (int i = 0; i < 200; i++) {
		recent[state % 8] += state;
		state = state * 6364136223846793005 + recent[i % 8] + (state < recent[3]);
	}
	return state;
}

TEST(signals_inside_the_code_cache_change_nothing)
{
	long period = cpu_is_emulated() ? 5000 : 500, signals = scaled(300), rounds;
	struct itimerval timer = { { 0, period }, { 0, period } };
	uint64_t expected = 0;

	catch_signal(SIGALRM);
	start_counting();
	ASSERT_EQ(0, setitimer(ITIMER_REAL, &timer, NULL));
	for (rounds = 0; peek(SIGNALS) < signals; rounds++) {
		htm_begin();
		x.value = churn(x.value + 1);
		y.value = churn(y.value + 1);
		htm_commit();
	}
	ASSERT_EQ(0, setitimer(ITIMER_REAL, &(struct itimerval){ 0 }, NULL));

	for (long i = 0; i < rounds; i++)
		expected = churn(expected + 1);
	EXPECT_EQ((long)expected, x.value);
	EXPECT_EQ((long)expected, y.value);
	EXPECT_EQ(0, peek(SIGNALS_INSIDE));
	EXPECT_EQ(0, peek(SEEN));
	EXPECT_EQ(rounds, counted("commits"));
	EXPECT_EQ(0, counted("irrevocable"));
}

TEST_HARNESS_MAIN

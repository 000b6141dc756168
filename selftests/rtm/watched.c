// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Code outside transactions must not notice that it runs from the code cache. */
#include <dlfcn.h>
#include <execinfo.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <ucontext.h>

#include "rtm.h"

enum {
	READY,
	WATCHED
};

static volatile long handled;
static char *page;

/* Natively it would trap or abort, and then be counted. */
static bool is_watched(void)
{
	uint64_t ill = 1 << (SIGILL - 1);
	bool committed;

	syscall(SYS_rt_sigprocmask, SIG_BLOCK, &ill, NULL, sizeof(ill));
	committed = ATTEMPT() == _XBEGIN_STARTED;
	syscall(SYS_rt_sigprocmask, SIG_UNBLOCK, &ill, NULL, sizeof(ill));
	return committed;
}

static void handle(int signal, void (*handler)(int, siginfo_t *, void *), int flags)
{
	sigaction(signal,
		  &(struct sigaction){ .sa_sigaction = handler, .sa_flags = SA_SIGINFO | flags },
		  NULL);
}

static void count_signal(int signal __maybe_unused, siginfo_t *info __maybe_unused,
			 void *context __maybe_unused)
{
	handled += is_watched();
}

TEST(handler_interrupts_a_loop_and_is_watched)
{
	handle(SIGALRM, count_signal, 0);
	ualarm(1000, 0);
	while (!handled)
		;
	EXPECT_TRUE(is_watched());
}

TEST(handler_interrupts_a_system_call)
{
	sigset_t none, alarm;
	int ends[2];
	char byte;

	ASSERT_EQ(0, pipe(ends));
	handle(SIGALRM, count_signal, 0);
	ualarm(5000, 5000);
	EXPECT_EQ(-1, read(ends[0], &byte, 1));
	EXPECT_EQ(EINTR, errno);
	ualarm(0, 0);

	sigemptyset(&none);
	sigemptyset(&alarm);
	sigaddset(&alarm, SIGALRM);
	sigprocmask(SIG_BLOCK, &alarm, NULL);
	handled = 0;
	raise(SIGALRM);
	EXPECT_EQ(0, handled);
	sigsuspend(&none);
	EXPECT_EQ(1, handled);
	sigprocmask(SIG_BLOCK, NULL, &none);
	EXPECT_TRUE(sigismember(&none, SIGALRM));
}

static sigjmp_buf escape;

static void jump_out(int signal __maybe_unused, siginfo_t *info, void *context __maybe_unused)
{
	handled = (long)info->si_addr;
	siglongjmp(escape, 1);
}

TEST(handler_leaves_a_fault_by_longjmp)
{
	handle(SIGSEGV, jump_out, 0);
	for (volatile long address = 8; address <= 24; address += 8) {
		if (!sigsetjmp(escape, 1))
			WRITE_ONCE(*(long *)address, 1);
		EXPECT_EQ(address, handled);
	}
	EXPECT_TRUE(is_watched());
}

static void note_handled(int signal __maybe_unused, siginfo_t *info __maybe_unused,
			 void *context __maybe_unused)
{
	handled = 1 + is_watched();
}

static void *abort_when_ready(void *thread)
{
	await(READY, 1);
	usleep(20000);
	pthread_kill((pthread_t)thread, SIGABRT);
	return NULL;
}

TEST(handler_of_a_sent_sigabrt_is_watched)
{
	pthread_t thread;

	handle(SIGABRT, note_handled, 0);
	pthread_create(&thread, NULL, abort_when_ready, (void *)pthread_self());
	pass(READY);
	while (!handled)
		;
	EXPECT_EQ(2, handled);
}

static void unprotect(int signal __maybe_unused, siginfo_t *info, void *context __maybe_unused)
{
	handled++;
	mprotect((void *)((uintptr_t)info->si_addr & -PAGE_BYTES), PAGE_BYTES,
		 PROT_READ | PROT_WRITE);
}

TEST(faulting_instruction_goes_on_after_the_handler)
{
	static char fixed[PAGE_BYTES] __attribute__((aligned(PAGE_BYTES)));
	size_t count = 3 * PAGE_BYTES;
	char *to = page = unguarded_pages(count);

	handle(SIGSEGV, unprotect, 0);
	mprotect(fixed, PAGE_BYTES, PROT_NONE);
	WRITE_ONCE(fixed[9], 4);
	EXPECT_EQ(4, fixed[9]);

	mprotect(page + PAGE_BYTES, 2 * PAGE_BYTES, PROT_READ);
	asm volatile("rep stosb" : "+D"(to), "+c"(count) : "a"(6) : "memory");
	EXPECT_EQ(page + 3 * PAGE_BYTES, to);
	EXPECT_EQ(18, page[0] + page[PAGE_BYTES] + to[-1]);
	EXPECT_EQ(3, handled);
	EXPECT_TRUE(is_watched());
}

extern const char faulting_load[], after_faulting_load[];

static void skip_load(int signal __maybe_unused, siginfo_t *info __maybe_unused, void *context)
{
	greg_t *regs = ((ucontext_t *)context)->uc_mcontext.gregs;

	handled = regs[REG_RIP] == (greg_t)faulting_load && regs[REG_RCX] == 2 &&
		  regs[REG_RDX] == 3;
	regs[REG_RAX] = 9;
	regs[REG_RIP] = (greg_t)after_faulting_load;
}

TEST(handler_sees_and_changes_the_programs_own_registers)
{
	long a = 1, c = 2, d = 3;

	handle(SIGSEGV, skip_load, 0);
	/* The call keeps every register live, so that the translator has to borrow some. */
	asm volatile(
		"faulting_load: add (%%rbx), %%rax; after_faulting_load: lea -128(%%rsp), %%rsp;"
		"call 1f; 1: lea 136(%%rsp), %%rsp"
		: "+a"(a), "+c"(c), "+d"(d)
		: "b"(0L)
		: "cc");
	EXPECT_EQ(1, handled);
	EXPECT_EQ(9 + 2 + 3, a + c + d);
	EXPECT_TRUE(is_watched());
}

TEST(breakpoint_reaches_its_handler)
{
	handle(SIGTRAP, count_signal, 0);
	asm volatile("int3");
	EXPECT_EQ(1, handled);
	EXPECT_TRUE(is_watched());
}

static void note_watched(void *arg __maybe_unused)
{
	note(WATCHED, is_watched());
}

static void *sleep_for_ever(void *arg __maybe_unused)
{
	void (*cleanup)(void *arg) = note_watched;

	pthread_cleanup_push(cleanup, NULL);
	pass(READY);
	pause();
	pthread_cleanup_pop(0);
	return NULL;
}

/* This file is built with -fexceptions, so the clean-up runs only if the unwinder finds its frame. */
TEST(cancellation_unwinds_out_of_a_system_call)
{
	pthread_t thread;
	void *result;

	ASSERT_EQ(0, pthread_create(&thread, NULL, sleep_for_ever, NULL));
	await(READY, 1);
	usleep(20000);
	pthread_cancel(thread);
	pthread_join(thread, &result);
	EXPECT_EQ(PTHREAD_CANCELED, result);
	EXPECT_EQ(1, peek(WATCHED));
}

static void attempt_once(void)
{
	handled = is_watched();
}

TEST(coroutine_is_watched)
{
	ucontext_t caller, coroutine;

	getcontext(&coroutine);
	coroutine.uc_stack = (stack_t){ .ss_sp = heap_pages(1 << 16), .ss_size = 1 << 16 };
	coroutine.uc_link = &caller;
	makecontext(&coroutine, attempt_once, 0);
	swapcontext(&caller, &coroutine);
	EXPECT_EQ(1, handled);
}

static int status_of(pid_t child)
{
	int status = -1;

	waitpid(child, &status, 0);
	return status;
}

TEST(every_way_to_make_a_process_works)
{
	pid_t child = fork();

	if (!child)
		_exit(is_watched() + 1);
	EXPECT_EQ(W_EXITCODE(2, 0), status_of(child));
	child = vfork(); /* NOLINT(clang-analyzer-security.insecureAPI.vfork) */
	if (!child)
		_exit(3);
	EXPECT_EQ(W_EXITCODE(3, 0), status_of(child));
	child = _Fork();
	if (!child)
		_exit(4);
	EXPECT_EQ(W_EXITCODE(4, 0), status_of(child));
	EXPECT_EQ(W_EXITCODE(5, 0), system("exit 5"));
	EXPECT_TRUE(is_watched());
}

static void leave_with_signal(int signal)
{
	_exit(signal);
}

static int handle_own_signal(void *arg __maybe_unused)
{
	signal(SIGUSR1, leave_with_signal);
	kill(getpid(), SIGUSR1);
	return 1;
}

TEST(child_that_had_no_fork_handlers_handles_its_signals)
{
	char *stack = (char *)heap_pages(1 << 16) + (1 << 16);
	pid_t child = _Fork();

	if (!child)
		_exit(handle_own_signal(NULL));
	EXPECT_EQ(W_EXITCODE(SIGUSR1, 0), status_of(child));
	EXPECT_EQ(W_EXITCODE(SIGUSR1, 0),
		  status_of(clone(handle_own_signal, stack, SIGCHLD, NULL)));
	EXPECT_TRUE(is_watched());
}

static long storm_length(void)
{
	return cpu_is_emulated() ? 50 : 3000;
}

/* The handler ends the storm, for on a slow machine nothing else may get to run. */
static void count_storm(int signal __maybe_unused, siginfo_t *info __maybe_unused,
			void *context __maybe_unused)
{
	if (++handled >= storm_length())
		ualarm(0, 0);
}

static void start_storm(void)
{
	int period = cpu_is_emulated() ? 5000 : 70;

	handle(SIGALRM, count_storm, SA_RESTART);
	ualarm(period, period);
}

static int vfork_and_look_at_the_mask(void)
{
	uint64_t mask = 0;
	pid_t child = vfork(); /* NOLINT(clang-analyzer-security.insecureAPI.vfork) */

	if (!child) {
		/* NOLINTNEXTLINE(clang-analyzer-unix.Vfork) */
		syscall(SYS_rt_sigprocmask, SIG_BLOCK, NULL, &mask, sizeof(mask));
		_exit(mask >> (SIGALRM - 1) & 1);
	}
	return status_of(child);
}

TEST(child_of_vfork_inherits_no_signal_that_was_held)
{
	int blocked = 0;

	start_storm();
	while (handled < storm_length())
		blocked += vfork_and_look_at_the_mask() != 0;
	EXPECT_EQ(0, blocked);
}

static void spawn_in_handler(int signal __maybe_unused, siginfo_t *info __maybe_unused,
			     void *context __maybe_unused)
{
	handled = system("exit 6");
}

TEST(handler_makes_a_process_as_vfork_returns)
{
	pid_t child;

	handle(SIGUSR1, spawn_in_handler, 0);
	child = vfork(); /* NOLINT(clang-analyzer-security.insecureAPI.vfork) */
	if (!child)
		_exit(kill(getppid(), SIGUSR1)); /* NOLINT(clang-analyzer-unix.Vfork) */
	EXPECT_EQ(0, status_of(child));
	EXPECT_EQ(W_EXITCODE(6, 0), handled);
}

TEST(generated_code_makes_system_calls)
{
	/* mov %edi, %eax; syscall; ret */
	long (*call)(long number) = GENERATED("\x89\xf8\x0f\x05\xc3");

	for (int round = 0; round < 3; round++)
		EXPECT_EQ(getpid(), call(SYS_getpid));
	EXPECT_TRUE(is_watched());
}

TEST(signals_come_at_any_point_of_a_lapse)
{
	void (*nothing)(void) = GENERATED("\xc3");

	start_storm();
	for (long round = 0; handled < storm_length(); round++) {
		nothing();
		if (round % 2)
			getppid();
		ATTEMPT();
	}
	EXPECT_TRUE(is_watched());
}

static void weather_storm(int signal __maybe_unused, siginfo_t *info __maybe_unused, void *context)
{
	const ucontext_t before = *(ucontext_t *)context;

	page = __builtin_frame_address(0);
	start_storm();
	while (handled < storm_length())
		ATTEMPT();
	note(WATCHED, !memcmp(&before.uc_mcontext, &((ucontext_t *)context)->uc_mcontext,
			      sizeof(before.uc_mcontext)));
}

TEST(signals_spare_the_frames_of_a_running_handler)
{
	handle(SIGUSR1, weather_storm, 0);
	raise(SIGUSR1);
	EXPECT_EQ(1, peek(WATCHED));
}

TEST(signals_spare_them_on_the_programs_own_signal_stack)
{
	stack_t stack = { .ss_sp = heap_pages(1 << 16), .ss_size = 1 << 16 }, after;

	ASSERT_EQ(0, sigaltstack(&stack, NULL));
	handle(SIGUSR1, weather_storm, SA_ONSTACK);
	raise(SIGUSR1);
	EXPECT_EQ(1, peek(WATCHED));
	EXPECT_LT((size_t)(page - (char *)stack.ss_sp), stack.ss_size);
	ASSERT_EQ(0, sigaltstack(NULL, &after));
	EXPECT_EQ(stack.ss_sp, after.ss_sp);
}

static void use_bad_buffers(void)
{
	int ends[2];

	if (pipe(ends))
		return;
	handled = write(ends[1], page, 1) == -1 && errno == EFAULT;
	handled += write(ends[1], "x", 1);
	handled += read(ends[0], page, 1) == -1 && errno == EFAULT;
}

static void do_nothing(void)
{
}

TEST(bad_buffer_gives_efault)
{
	page = mmap(NULL, PAGE_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	run_pair(use_bad_buffers, do_nothing);
	EXPECT_EQ(3, handled);
}

TEST(instruction_that_cannot_be_checked_still_runs)
{
	static const char table[] = "abc";
	long letter = 2;

	asm volatile("xlat" : "+a"(letter) : "b"(table));
	EXPECT_EQ('c', letter);
	EXPECT_TRUE(is_watched());
}

TEST(library_can_be_closed_and_opened_again)
{
	for (int round = 0; round < 3; round++) {
		void *plugin = dlopen("$ORIGIN/plugin.so", RTLD_NOW);
		int (*commits)(int count) = dlsym(plugin, "plugin_commits");

		/* NOLINTBEGIN(bugprone-suspicious-semicolon): assertions end in a for loop. */
		ASSERT_NE(NULL, commits);
		EXPECT_EQ(5, commits(5));
		/* NOLINTEND(bugprone-suspicious-semicolon) */
		dlclose(plugin);
	}
}

int patched_answer(void);
asm(".text; patched_answer: mov $1, %eax; ret");

TEST(patched_code_is_translated_again)
{
	char *code = opaque(patched_answer), *first = (char *)((uintptr_t)code & -PAGE_BYTES);
	int (*answer)(void) = opaque(code);
	int fd = open("/proc/self/mem", O_WRONLY);

	EXPECT_EQ(1, answer());
	ASSERT_EQ(1, pwrite(fd, "\2", 1, (off_t)code + 1));
	ASSERT_EQ(0, mprotect(first, PAGE_BYTES, PROT_READ | PROT_EXEC));
	EXPECT_EQ(2, answer());
}

TEST_HARNESS_MAIN

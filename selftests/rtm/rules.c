// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The rules of Intel's manual that one thread can show. */
#include <cpuid.h>
#include <fenv.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "rtm.h"

static struct line x, y;

TEST(commit_keeps_the_stores)
{
	start_counting();
	EXPECT_EQ(_XBEGIN_STARTED, ATTEMPT(x.value = 1, y.value = 2));
	EXPECT_EQ(3, x.value + y.value);
	EXPECT_EQ(1, counted("commits"));
	EXPECT_EQ(0, counted("aborts"));
}

TEST(xabort_undoes_the_stores_and_gives_its_code_with_no_retry)
{
	start_counting();
	EXPECT_EQ(EXPLICIT_STATUS(0xa5), ATTEMPT(WRITE_ONCE(x.value, 1), _xabort(0xa5)));
	EXPECT_EQ(EXPLICIT_STATUS(0), ATTEMPT(_xabort(0)));
	EXPECT_EQ(0, READ_ONCE(x.value));
	EXPECT_EQ(2, counted("aborts_cancel"));
}

static unsigned long flags_after_xtest(void)
{
	unsigned long flags;

	asm volatile("lea -128(%%rsp), %%rsp; push $0x8d5; popfq; xtest; pushfq; pop %0;"
		     "lea 128(%%rsp), %%rsp"
		     : "=r"(flags)
		     :
		     : "cc");
	return flags & 0x8d5;
}

TEST(xtest_sets_only_the_zero_flag_and_only_outside)
{
	EXPECT_EQ(0x40, flags_after_xtest());
	x.value = -1;
	ASSERT_EQ(_XBEGIN_STARTED, ATTEMPT(x.value = flags_after_xtest()));
	EXPECT_EQ(0, x.value);
	EXPECT_EQ(0x40, flags_after_xtest());
}

TEST(nesting_is_flattened)
{
	start_counting();
	EXPECT_EQ(_XBEGIN_STARTED, ATTEMPT(ATTEMPT(ATTEMPT(x.value = 1)), y.value = _xtest()));
	EXPECT_EQ(2, x.value + y.value);
	EXPECT_EQ(1, counted("commits"));
}

TEST(inner_abort_goes_to_the_outermost_fallback_with_the_nested_bit)
{
	EXPECT_EQ(EXPLICIT_STATUS(7) | _XABORT_NESTED,
		  ATTEMPT(WRITE_ONCE(x.value, 1), y.value = ATTEMPT(_xabort(7))));
	EXPECT_EQ(0, READ_ONCE(x.value) + y.value);
	EXPECT_FALSE(_xtest());
}

TEST(abort_after_an_inner_xend_undoes_it_and_is_not_nested)
{
	EXPECT_EQ(EXPLICIT_STATUS(8), ATTEMPT(ATTEMPT(WRITE_ONCE(x.value, 1)), _xabort(8)));
	EXPECT_EQ(0, READ_ONCE(x.value));
}

#define EACH_GPR "rbx, rcx, rdx, rsi, rdi, rbp, r8, r9, r10, r11, r12, r13, r14, r15"

/* Each register holds its number in the list. The carry and direction flags come last. */
void scramble_registers(long after[16]);
asm(".text; scramble_registers:\n"
    ".irp reg, rbx, rbp, r12, r13, r14, r15, rdi; push %\\reg; .endr\n"
    "n = 0; .irp reg, " EACH_GPR "; mov $n, %\\reg; n = n + 1; .endr\n"
    "mov $-1, %rax; stc; xbegin 1f\n"
    ".irp reg, rax, " EACH_GPR "; mov $-2, %\\reg; .endr\n"
    "push %rax; clc; std; xabort $9\n"
    "1: xchg (%rsp), %rax; pushfq; popq 120(%rax)\n"
    "n = 0; .irp reg, " EACH_GPR "; mov %\\reg, 8 * n(%rax); n = n + 1; .endr\n"
    "popq 112(%rax)\n"
    ".irp reg, r15, r14, r13, r12, rbp, rbx; pop %\\reg; .endr; ret");

TEST(abort_puts_back_every_general_register_and_the_flags)
{
	long after[16];

	scramble_registers(after);
	for (int i = 0; i < 14; i++)
		EXPECT_EQ(i, after[i]);
	EXPECT_EQ(EXPLICIT_STATUS(9), after[14]);
	EXPECT_EQ(0x001, after[15] & 0x401);
}

#define EACH_VECTOR ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15;"
#define VECTORS                                                                                  \
	"xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", "xmm8", "xmm9", "xmm10", \
		"xmm11", "xmm12", "xmm13", "xmm14", "xmm15"

/* Loads the vector registers from @before, runs @code, and stores them to @after. */
#define AROUND(code, before, after)                                                            \
	asm volatile(EACH_VECTOR "vmovdqu 32 * \\n(%0), %%ymm\\n; .endr;" code ";" EACH_VECTOR \
				 "vmovdqu %%ymm\\n, 32 * \\n(%1); .endr"                       \
		     :                                                                         \
		     : "b"(before), "r"(after)                                                 \
		     : VECTORS, "rax", "rcx", "rdx", "rsi", "rdi", "r8", "r9", "r10", "r11",   \
		       "memory", "cc")

FIXTURE(vectors)
{
	uint8_t before[512], after[512];
};

FIXTURE_SETUP(vectors)
{
	for (size_t i = 0; i < sizeof(self->before); i++)
		self->before[i] = i * 7 + i / 256 + 1;
	start_counting();
}

FIXTURE_TEARDOWN(vectors)
{
}

#define NEEDS_AVX()                                  \
	do {                                         \
		if (!__builtin_cpu_supports("avx2")) \
			SKIP(return, "needs AVX2");  \
	} while (0)

TEST_F(vectors, are_put_back_by_an_abort)
{
	NEEDS_AVX();
	for (int round = 0; round < 3; round++) {
		AROUND("xbegin 1f; vpcmpeqb %%ymm3, %%ymm3, %%ymm3; jmp 2f; 2: vzeroall; xabort $1; 1:",
		       self->before, self->after);
		/* NOLINTNEXTLINE(bugprone-suspicious-semicolon): assertions end in a for loop. */
		EXPECT_EQ(0, memcmp(self->before, self->after, sizeof(self->after)));
		AROUND("xbegin 1f; vzeroupper; xabort $1; 1:", self->before, self->after);
		EXPECT_EQ(0, memcmp(self->before, self->after, sizeof(self->after)));
	}
	EXPECT_EQ(6, counted("aborts_cancel"));
}

TEST_F(vectors, are_put_back_after_the_allocator_has_used_them)
{
	NEEDS_AVX();
	for (int round = 0; round < 3; round++) {
		AROUND("xbegin 1f; sub $128, %%rsp; and $-16, %%rsp; mov $1, %%edi; mov $999, %%esi;"
		       "call *calloc@GOTPCREL(%%rip); xabort $1; 1:",
		       self->before, self->after);
		EXPECT_EQ(0, memcmp(self->before, self->after, sizeof(self->after)));
	}
	EXPECT_EQ(3, counted("aborts_cancel"));
}

TEST_F(vectors, outlive_a_begin_and_a_commit)
{
	NEEDS_AVX();
	for (int round = 0; round < 3; round++) {
		AROUND("xbegin 1f; xend; 1:", self->before, self->after);
		EXPECT_EQ(0, memcmp(self->before, self->after, sizeof(self->after)));
	}
	EXPECT_EQ(3, counted("commits"));
}

TEST(abort_puts_back_the_x87_stack_and_the_rounding_modes)
{
	long double kept = 0;

	ATTEMPT();
	asm volatile("fld1; xbegin 1f; fldpi; faddp; fldz; xabort $1; 1: fstpt %0"
		     : "=m"(kept)
		     :
		     : "rax");
	EXPECT_TRUE(kept == 1);
	EXPECT_EQ(EXPLICIT_STATUS(2), ATTEMPT(fesetround(FE_UPWARD), _xabort(2)));
	EXPECT_EQ(FE_TONEAREST, fegetround());
	EXPECT_EQ(_MM_ROUND_NEAREST, _MM_GET_ROUNDING_MODE());
}

/* Returns what its red zone holds after an abort. */
long spoil_red_zone(void);
asm(".text; spoil_red_zone: movq $5, -8(%rsp); movq $6, -128(%rsp); xbegin 1f\n"
    "movq $0, -128(%rsp); call 2f\n"
    "2: movq $0, (%rsp); xabort $1\n"
    "1: mov -8(%rsp), %rax; add -128(%rsp), %rax; ret");

TEST(abort_puts_back_the_red_zone)
{
	EXPECT_EQ(11, spoil_red_zone());
}

static __noinline unsigned int begin_in_a_frame(void)
{
	volatile unsigned int mark = 77;
	unsigned int status = _xbegin();

	return status == _XBEGIN_STARTED || mark == 77 ? status : 0;
}

static __noinline void use_the_stack(void)
{
	char junk[4096];

	memset(junk, 0xee, sizeof(junk));
	opaque(junk);
}

TEST(abort_puts_back_a_frame_that_has_returned)
{
	volatile long local = 1;
	unsigned int status = begin_in_a_frame();

	if (status == _XBEGIN_STARTED) {
		local = 2;
		use_the_stack();
		_xabort(3);
	}
	EXPECT_EQ(EXPLICIT_STATUS(3), status);
	EXPECT_EQ(1, local);
}

static void divide_by_zero(void)
{
	asm volatile("div %0" : : "r"(0L) : "rax", "rdx");
}

TEST(faults_abort_and_are_suppressed)
{
	long *fixed = mmap(NULL, PAGE_BYTES, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	start_counting();
	EXPECT_EQ(0, ATTEMPT(WRITE_ONCE(x.value, 1), READ_ONCE(*(long *)opaque(NULL))));
	EXPECT_EQ(0, ATTEMPT(WRITE_ONCE(*(long *)opaque(NULL), 1)));
	EXPECT_EQ(0, ATTEMPT(WRITE_ONCE(*fixed, 1)));
	EXPECT_EQ(0, ATTEMPT(divide_by_zero()));
	EXPECT_EQ(4, counted("aborts_signal"));
	EXPECT_EQ(0, ATTEMPT(asm volatile("ud2")));
	EXPECT_EQ(0, ATTEMPT(((void (*)(void))opaque(NULL))()));
	EXPECT_EQ(0, READ_ONCE(x.value));
	EXPECT_EQ(0, counted("irrevocable"));
}

TEST(cpuid_pause_and_system_calls_abort)
{
	unsigned int eax, ebx, ecx, edx;
	int ends[2];
	char byte;

	ASSERT_EQ(0, pipe2(ends, O_NONBLOCK));
	start_counting();
	EXPECT_EQ(0, ATTEMPT(asm volatile("cpuid"
					  : "=a"(eax), "=b"(ebx), "=c"(ecx), "=d"(edx)
					  : "a"(0))));
	EXPECT_EQ(0, ATTEMPT(_mm_pause()));
	EXPECT_EQ(0, ATTEMPT(x.value = write(ends[1], "", 1)));
	EXPECT_EQ(_XABORT_NESTED, ATTEMPT(ATTEMPT(getppid())));
	EXPECT_EQ(0, ATTEMPT(x.value = fork()));
	EXPECT_EQ(-1, read(ends[0], &byte, 1));
	EXPECT_EQ(5, counted("aborts_instruction"));
	EXPECT_EQ(0, counted("irrevocable"));
}

TEST(breakpoint_aborts_with_the_debug_bit)
{
	EXPECT_EQ(_XABORT_DEBUG, ATTEMPT(asm volatile("int3")));
}

TEST(xabort_outside_does_nothing)
{
	start_counting();
	_xabort(1);
	EXPECT_FALSE(_xtest());
	EXPECT_EQ(0, counted("aborts"));
}

static void end_nothing(void)
{
	_xend();
}

TEST(xend_outside_faults_and_is_explained)
{
	struct ending ending = run_process(end_nothing);

	EXPECT_EQ(SIGSEGV, WTERMSIG(ending.status));
	EXPECT_NE(NULL, strstr(ending.output, "no transaction is open"));
}

static void touch_pages(char *pages, int count)
{
	for (int i = 0; i < count; i++)
		pages[i * PAGE_BYTES]++;
}

TEST(demand_paging_does_not_abort)
{
	char *pages = unguarded_pages(64 * PAGE_BYTES);

	EXPECT_EQ(_XBEGIN_STARTED, ATTEMPT(touch_pages(pages, 64)));
	EXPECT_EQ(1, pages[63 * PAGE_BYTES]);
}

static long use_strings(char *to, char *from, size_t size)
{
	memset(opaque(from), 'a', size);
	memcpy(opaque(to), from, size);
	memmove(opaque(to + 1), to, size - 2);
	to[size - 1] = from[size - 1] = '\0';
	return strlen(opaque(to)) + (strcmp(opaque(to), from) != 0) +
	       (strchr(opaque(to), 'b') != NULL);
}

TEST(string_routines_do_not_abort)
{
	static char to[20000], from[20000];

	for (size_t size = 3; size <= sizeof(to); size = size * 3 + 1) {
		/* NOLINTNEXTLINE(bugprone-suspicious-semicolon): assertions end in a for loop. */
		EXPECT_EQ(_XBEGIN_STARTED, ATTEMPT(x.value = use_strings(to, from, size)));
		EXPECT_EQ(size - 1, x.value);
	}
}

TEST(atomics_locks_and_the_allocator_are_undone)
{
	static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
	char *block = strdup("kept");

	/* NOLINTBEGIN(clang-analyzer-unix.Malloc): the abort frees it. */
	EXPECT_EQ(EXPLICIT_STATUS(4), ATTEMPT(__atomic_add_fetch(&x.value, 1, __ATOMIC_SEQ_CST),
					      pthread_mutex_lock(&mutex), free(opaque(block)),
					      opaque(malloc(9)), _xabort(4)));
	/* NOLINTEND(clang-analyzer-unix.Malloc) */
	EXPECT_EQ(0, READ_ONCE(x.value));
	EXPECT_EQ(0, pthread_mutex_trylock(&mutex));
	EXPECT_STREQ("kept", block);
	free(block);
}

TEST(cpuid_reports_rtm)
{
	unsigned int eax, ebx = 0, ecx, edx = 0;

	ASSERT_TRUE(__get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx));
	EXPECT_NE(0, ebx & bit_RTM);
	EXPECT_EQ(0, edx & 1 << 11);
}

/* A blocked SIGILL would kill. So nothing here depends on whether the CPU traps. */
TEST(no_instruction_costs_a_signal)
{
	uint64_t all = ~0ULL;

	ATTEMPT();
	ASSERT_EQ(0, syscall(SYS_rt_sigprocmask, SIG_BLOCK, &all, NULL, sizeof(all)));
	_xabort(1);
	EXPECT_FALSE(_xtest());
	EXPECT_EQ(_XBEGIN_STARTED, ATTEMPT(x.value = _xtest()));
	EXPECT_EQ(EXPLICIT_STATUS(1), ATTEMPT(_xabort(1)));
	EXPECT_EQ(1, x.value);
}

static void note_alarm(int signal __maybe_unused)
{
	y.value = 1 + _xtest(); /* NOLINT(bugprone-signal-handler): one instruction */
}

TEST(signal_aborts_a_long_transaction_and_is_handled_outside)
{
	signal(SIGALRM, note_alarm);
	ualarm(20000, 20000);
	EXPECT_EQ(0, ATTEMPT(for (;;) WRITE_ONCE(x.value, 1)));
	ualarm(0, 0);
	EXPECT_EQ(0, READ_ONCE(x.value));
	EXPECT_EQ(1, READ_ONCE(y.value));
}

TEST(other_kinds_of_transaction_do_not_nest_with_it)
{
	unsigned int status;

	EXPECT_EQ(0, ATTEMPT(htm_begin(), htm_commit()));
	htm_begin();
	status = ATTEMPT(x.value = 1);
	htm_commit();
	EXPECT_EQ(0, status);
	EXPECT_EQ(0, x.value);
}

TEST_HARNESS_MAIN

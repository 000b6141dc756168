// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* libc's routines at random sizes and alignments, natively and in transactions. */
#include <math.h>
#include <wchar.h>

#include "lib/differential.h"
#include "lib/test.h"

#define ROUNDS 300

/* Each span is in its own page of the arena, and ends with a NUL. */
struct spans {
	char *a, *b;
	size_t size;
};

/* One span in four ends at the page's end, where a vector routine must not read on. */
static char *place(uint64_t page, size_t size, uint64_t bits)
{
	size_t slack = PAGE_BYTES - size - 1;

	return (char *)page + (bits % 4 ? bits / 4 % (slack + 1) : slack);
}

static struct spans pick_spans(const struct registers *regs, size_t max_size)
{
	/* Routines switch algorithm by size, so small sizes are as likely as large. */
	size_t size = regs->r8 % ((max_size >> regs->r9 % 8) + 1);
	struct spans spans = { place(regs->rdi, size, regs->r10), place(regs->rsi, size, regs->r11),
			       size };

	spans.a[size] = '\0';
	spans.b[size] = '\0';
	return spans;
}

static int sign(int value)
{
	return (value > 0) - (value < 0);
}

/* Makes the spans equal, but for one byte now and then. */
static void nearly_copy(const struct registers *regs, struct spans s)
{
	memcpy(s.b, s.a, s.size);
	if (s.size && regs->r12 % 4)
		s.b[regs->r13 % s.size] = 'z';
}

#define SWEEP(name, max_size)                                                                    \
	static void name##_once(struct registers *regs, struct spans s);                         \
	static void name##_entry(struct registers *regs)                                         \
	{                                                                                        \
		name##_once(regs, pick_spans(regs, max_size));                                   \
	}                                                                                        \
	TEST(name)                                                                               \
	{                                                                                        \
		struct subject subject = { name##_entry, NULL, FILL_WITH_TEXT, scaled(ROUNDS) }; \
                                                                                                 \
		EXPECT_STREQ("", find_difference(&subject));                                     \
	}                                                                                        \
	static void name##_once(struct registers *regs __maybe_unused, struct spans s)

SWEEP(memcpy_and_mempcpy, PAGE_BYTES - 1)
{
	regs->rax = (uintptr_t)memcpy(s.a, s.b, s.size);
	regs->rbx = (uintptr_t)mempcpy(s.b, s.a + s.size / 2, s.size / 2);
}

SWEEP(memmove_overlapping, PAGE_BYTES - 1)
{
	size_t shift = regs->r12 % (s.size + 1);

	memmove(s.a + shift, s.a, s.size - shift);
	memmove(s.b, s.b + shift, s.size - shift);
}

SWEEP(memset_and_wmemset, PAGE_BYTES - 1)
{
	memset(s.b, (int)regs->r12, s.size);
	wmemset((wchar_t *)regs->rdi + regs->r13 % 16, L'w', s.size / 8);
}

SWEEP(memcmp_and_strcmp, 2048)
{
	nearly_copy(regs, s);
	regs->rax = sign(memcmp(s.a, s.b, s.size));
	regs->rbx = sign(strcmp(s.a, s.b));
	regs->rcx = sign(strncmp(s.b, s.a, s.size / 2));
	regs->rdx = sign(strcasecmp(s.a, s.b));
}

SWEEP(strlen_and_strnlen, PAGE_BYTES - 1)
{
	regs->rax = strlen(s.a);
	regs->rbx = strlen(s.b);
	regs->rcx = strnlen(s.b, regs->r12 % PAGE_BYTES);
}

SWEEP(memchr_and_strchr, 2048)
{
	nearly_copy(regs, s);
	regs->rax = (uintptr_t)memchr(s.b, 'z', s.size);
	regs->rbx = (uintptr_t)memrchr(s.b, 'z', s.size);
	regs->rcx = (uintptr_t)strchr(s.b, 'z');
	regs->rdx = (uintptr_t)strrchr(s.b, 'a');
}

SWEEP(strcpy_and_strcat, 2048)
{
	regs->rax = (uintptr_t)stpcpy(s.b, s.a + s.size / 2);
	strncat(s.b, s.a, s.size / 2);
	strncpy(s.a, s.b + s.size / 2, s.size);
}

SWEEP(strstr_and_strspn, 256)
{
	regs->rax = (uintptr_t)strstr(s.b, "abca");
	regs->rbx = (uintptr_t)memmem(s.b, s.size, "dd", 2);
	regs->rcx = strspn(s.b, "abc");
	regs->rdx = strcspn(s.b, "xyz");
}

SWEEP(snprintf_integers_and_strings, 128)
{
	regs->rax = snprintf(s.b, s.size, "%ld %#lx %-9.5s|%*u %s", (long)regs->r12, regs->r13, s.a,
			     (int)(regs->r14 % 40), (unsigned int)regs->r15, s.a);
}

static double random_double(const struct registers *regs)
{
	return ldexp((double)(int64_t)regs->r12, (int)(regs->r13 % 400) - 260);
}

SWEEP(snprintf_floats, 256)
{
	double value = random_double(regs);

	regs->rax = snprintf(s.b, s.size, "%.17g %f %a %Le", value, value, value, value / 3.0L);
}

SWEEP(strtod_and_strtol, 0)
{
	char *text = (char *)regs->rdi + regs->r14 % 64, *end;
	double value;

	snprintf(text, 64, "%.17e %d", random_double(regs), (int)regs->r15);
	value = strtod(text, &end);
	memcpy(&regs->rax, &value, sizeof(value));
	regs->rbx = strtol(end, NULL, 10);
	*s.b = *end;
}

static int compare_triples(const void *a, const void *b)
{
	return memcmp(a, b, 3);
}

SWEEP(qsort_and_bsearch, 192)
{
	qsort(s.b, s.size / 3, 3, compare_triples);
	regs->rax = (uintptr_t)bsearch("bca", s.b, s.size / 3, 3, compare_triples);
}

TEST_HARNESS_MAIN

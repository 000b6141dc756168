// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A shared library that uses RTM if CPUID says so when it is loaded. */
#include <cpuid.h>
#include <immintrin.h>

long plugin_data[64] __attribute__((aligned(64)));
static int has_rtm;

static __attribute__((constructor)) void ask_cpuid(void)
{
	unsigned int eax, ebx = 0, ecx, edx;

	__get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx);
	has_rtm = ebx & bit_RTM;
}

int plugin_commits(int count)
{
	int commits = 0;

	while (has_rtm && count--) {
		if (_xbegin() == _XBEGIN_STARTED) {
			commits++;
			_xend();
		}
	}
	return commits;
}

/* Waits, in a transaction, for the first word of the data to change. */
unsigned int plugin_await_abort(void)
{
	unsigned int status = _xbegin();

	while (status == _XBEGIN_STARTED && !*(volatile long *)plugin_data)
		;
	if (status == _XBEGIN_STARTED)
		_xend();
	return status;
}

unsigned int plugin_read(const volatile long *word)
{
	unsigned int status = _xbegin();

	if (status == _XBEGIN_STARTED && !*word)
		_xend();
	return status;
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Overflows, to show that a finding would reach the log. */
#include <limits.h>

int main(void)
{
	volatile int number = INT_MAX;

	number++;
	return 0;
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A program whose only RTM is in a library that it is linked with. */
#include <stdio.h>

int plugin_commits(int count);

int main(void)
{
	printf("%d\n", plugin_commits(10));
	return 0;
}

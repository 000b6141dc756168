// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Never run: made-up events point into it. Tests find a function's line by its name. */

long counter __attribute__((aligned(64)));
long pair[2] __attribute__((aligned(64)));
long table[64] __attribute__((aligned(64)));

/* clang-format off */
void outer(void) { counter = 0; }
void inner(void) { counter = 1; }
void reader(void) { pair[0] = counter; }
void writer(void) { pair[1] = counter; }
void maker(void) { table[0] = counter; }
/* clang-format on */

int main(void)
{
	return 0;
}

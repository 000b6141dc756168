// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* What services.c loads, for its table of clones. */

extern "C" __attribute__((transaction_safe)) void add_ten(long *word)
{
	*word += 10;
}

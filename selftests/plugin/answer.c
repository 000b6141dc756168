// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Built twice, so that two libraries have different code at the same offset. */
long answer(long *out);

long answer(long *out)
{
	*out = ANSWER;
	return ANSWER;
}

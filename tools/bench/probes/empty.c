// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A program that is all start-up. Built with -mrtm, it commits one transaction. */
#include <stdlib.h>

#ifdef __RTM__
#include <immintrin.h>

int main(void)
{
	for (int attempt = 0; attempt < 100; attempt++) {
		if (_xbegin() == _XBEGIN_STARTED) {
			_xend();
			return EXIT_SUCCESS;
		}
	}
	return EXIT_FAILURE;
}
#else
int main(void)
{
	return EXIT_SUCCESS;
}
#endif

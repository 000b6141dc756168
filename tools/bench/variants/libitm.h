/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* GCC adds the barriers. The environment's ITM_DEFAULT_METHOD picks libitm's algorithm. */

#define TX_SAFE __attribute__((transaction_safe))
#define TX_PURE __attribute__((transaction_pure))

#define ATOMICALLY(statement) \
	__transaction_atomic  \
	{                     \
		statement;    \
	}

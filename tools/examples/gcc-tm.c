// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A program for GCC's transactional memory, with no word of htmemu. Build it with -fgnu-tm. */
#include <pthread.h>
#include <stdio.h>

#define THREADS 2
#define ORDERS 400
#define STOCK 500

static struct {
	long stock;
	long sold;
	long refused;
} shop = { .stock = STOCK };

static __attribute__((transaction_safe, noinline)) void sell_one(void)
{
	__transaction_atomic
	{
		shop.sold++;
		shop.refused--;
		if (--shop.stock < 0)
			__transaction_cancel;
	}
}

static void *take_orders(void *arg)
{
	for (int i = 0; i < ORDERS; i++) {
		/* A cancel of the inner block leaves the outer one's work alone. */
		__transaction_atomic
		{
			shop.refused++;
			sell_one();
		}
	}
	return arg;
}

int main(void)
{
	pthread_t threads[THREADS];
	int correct;

	for (int i = 0; i < THREADS; i++)
		pthread_create(&threads[i], NULL, take_orders, NULL);
	for (int i = 0; i < THREADS; i++)
		pthread_join(threads[i], NULL);

	correct = shop.sold == STOCK && shop.refused == THREADS * ORDERS - STOCK;
	printf("%ld sold and %ld refused (%s)\n", shop.sold, shop.refused,
	       correct ? "correct" : "WRONG");
	return !correct;
}

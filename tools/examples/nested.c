// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Nested parallel transactions: a tour books a seat on each of its flights, or on none. */
#include <stdio.h>

#include <htmemu/htm.h>

#define FLIGHTS 4
#define TOURS 100

static int seats[FLIGHTS] = { 100, 100, 60, 100 };
static int flights_booked[TOURS];
static int tours_sold;

/* A child of the tour's transaction. It runs in parallel with its siblings. */
static void book_flight(long flight, void *arg)
{
	int *booked = arg;

	htm_begin();
	if (seats[flight] > 0) {
		seats[flight]--;
		++*booked;
	}
	htm_commit();
}

static void book_tour(long tour, void *arg __attribute__((unused)))
{
	if (htm_begin() == HTM_CANCELLED)
		return;
	htm_parallel_for(0, FLIGHTS, book_flight, &flights_booked[tour]);
	if (flights_booked[tour] < FLIGHTS)
		htm_cancel(); /* gives back the seats that the children took */
	tours_sold++;
	htm_commit();
}

int main(void)
{
	int right;

	htm_parallel_for(0, TOURS, book_tour, NULL);

	right = tours_sold == 60 && seats[0] == 40 && seats[1] == 40 && !seats[2] && seats[3] == 40;
	printf("sold %d of %d tours; seats left: %d %d %d %d (%s)\n", tours_sold, TOURS, seats[0],
	       seats[1], seats[2], seats[3], right ? "correct" : "WRONG");
	return !right;
}

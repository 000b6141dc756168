// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Speculative tasks: a day of bookings at a theatre. They take effect in the order of their times,
 * however they were enqueued, and each looks for its seats in a loop of nested tasks.
 */
#include <stdio.h>

#include <htmemu/tasks.h>

#define ROWS 8
#define SEATS_PER_ROW 12
#define BOOKINGS 60

static int seats_taken[ROWS];
static struct booking {
	int party;
	long row; /* ROWS if they were turned away */
} bookings[BOOKINGS];

static long offer_row(long row, void *arg)
{
	const struct booking *booking = arg;

	return seats_taken[row] + booking->party <= SEATS_PER_ROW ? row : ROWS;
}

static long nearer(long row, long other)
{
	return row < other ? row : other;
}

static void take_seats(long row, void *arg)
{
	struct booking *booking = arg;

	booking->row = row;
	if (row < ROWS)
		seats_taken[row] += booking->party;
}

/* This, the loop and take_seats() are one unit: no other booking can come between them. */
static void book(uint64_t time __attribute__((unused)), void *booking)
{
	const struct htm_reduction nearest = { .initial = ROWS,
					       .combine = nearer,
					       .then = take_seats };

	htm_forall_reduce(0, ROWS, offer_row, nearest, booking);
}

static int served_in_order(void)
{
	int taken[ROWS + 1] = { 0 };

	for (const struct booking *booking = bookings; booking < bookings + BOOKINGS; booking++) {
		long row = 0;

		while (row < ROWS && taken[row] + booking->party > SEATS_PER_ROW)
			row++;
		if (booking->row != row)
			return 0;
		taken[row] += booking->party;
	}
	return 1;
}

int main(void)
{
	int seated = 0, right;

	for (int time = BOOKINGS - 1; time >= 0; time--) {
		bookings[time].party = 1 + time * 3 % 5;
		htm_enqueue(HTM_HERE, book, time, &bookings[time]);
	}
	right = !htm_run_tasks(HTM_ORDERED32) && served_in_order();

	for (int time = 0; time < BOOKINGS; time++)
		seated += bookings[time].row < ROWS;
	printf("seated %d of %d parties, first come, first served (%s)\n", seated, BOOKINGS,
	       right ? "correct" : "WRONG");
	return !right;
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The blocks that cxx.c runs. */
extern "C" {
#include "../lib/points.h"
#include "cxx.h"
}

#define __pure_tm __attribute__((transaction_pure, noinline))
#define __safe __attribute__((transaction_safe, noinline))

long value, *single, *array;

/* On a page with the PLT slots, it would make a throw fault, and a doomed block abort there. */
struct alignas(4096) {
	long value;
} apart;

static __pure_tm void add_to(int point, long amount)
{
	note(point, peek(point) + amount);
}

long shared_value(void)
{
	return value + apart.value;
}

void create_objects(bool cancel)
{
	__transaction_atomic {
		single = new long(1);
		array = new long[20];
		if (cancel)
			__transaction_cancel;
	}
}

void destroy_objects(bool cancel)
{
	__transaction_atomic {
		delete single;
		delete[] array;
		if (cancel)
			__transaction_cancel;
	}
}

static __safe void add_and_throw(void)
{
	value++;
	throw 7;
}

int throw_out_of_a_block(void)
{
	try {
		__transaction_atomic {
			add_and_throw();
		}
	} catch (int thrown) {
		return thrown;
	}
	return 0;
}

int catch_in_a_block(bool cancel)
{
	int caught = 0;

	__transaction_atomic {
		try {
			add_and_throw();
		} catch (int thrown) {
			caught = thrown;
		}
		if (cancel)
			__transaction_cancel;
	}
	return caught;
}

struct counted {
	explicit counted(void (*hook)(void))
	{
		add_to(LIVE_EXCEPTIONS, 1);
		hook();
	}
	~counted() { add_to(LIVE_EXCEPTIONS, -1); }
};

static __pure_tm void call_and_throw(void (*hook)(void))
{
	throw counted(hook);
}

int throw_from_pure_code(void (*hook)(void))
{
	try {
		__transaction_atomic {
			apart.value++;
			call_and_throw(hook);
		}
	} catch (const counted &) {
		return 7;
	}
	return 0;
}

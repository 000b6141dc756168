// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The low-level interface: its errors, which lose no task, and how far it stretches. */
#include <sys/resource.h>

#include "lib/fractal.h"

#define TOO_WIDE (1ULL << 32)
#define DEEP 10000

static struct trail trail;
static struct line count;

TASK(sign)
{
	mark(&trail, (long)arg);
}

static int enqueue_letter(enum htm_where where, uint64_t timestamp, long letter)
{
	return htm_enqueue(where, sign, timestamp, (void *)letter);
}

/* Runs @fn at timestamp 10, between two other tasks. */
static void expect_trail(struct __test_metadata *_metadata, enum htm_order order, htm_task_fn *fn,
			 const char *expected)
{
	must(enqueue_letter(HTM_HERE, 20, '>'));
	enqueue(fn, 10);
	must(enqueue_letter(HTM_HERE, 0, '<'));
	ASSERT_EQ(0, htm_run_tasks(order));
	EXPECT_EQ(0, peek(WRONG_LINE));
	EXPECT_STREQ(expected, trail.text);
	EXPECT_EQ(0, htm_counter("irrevocable"));
}

TEST(run_with_no_task_returns)
{
	EXPECT_EQ(0, htm_run_tasks(HTM_UNORDERED));
	EXPECT_EQ(0, htm_counter("commits"));
}

TASK(pass_nonsense)
{
	char bytes[HTM_MAX_ARGS_SIZE + 1] = "";

	expect_result(-EINVAL, enqueue_letter(HTM_SUPER + 1, 10, 'x'));
	expect_result(-EINVAL, enqueue_letter(-1, 10, 'x'));
	expect_result(-EINVAL, htm_enqueue(HTM_HERE, NULL, 10, NULL));
	expect_result(-EINVAL, htm_enqueue_hinted(HTM_HERE, NULL, 10, NULL, 1));
	expect_result(-EINVAL, htm_enqueue_copy(HTM_HERE, NULL, 10, bytes, 1, 1));
	expect_result(-EINVAL, htm_enqueue_copy(HTM_HERE, sign, 10, NULL, 1, 1));
	expect_result(-E2BIG, htm_enqueue_copy(HTM_HERE, sign, 10, bytes, sizeof(bytes), 1));
	expect_result(-EINVAL, htm_subdomain(HTM_ORDERED64 + 1));
	expect_result(-EINVAL, htm_run_tasks(HTM_ORDERED64 + 1));
	expect_result(-ENOENT, enqueue_letter(HTM_SUB, 10, 'x'));
	expect_result(-ENOENT, enqueue_letter(HTM_SUPER, 10, 'x'));
	expect_result(0, enqueue_letter(HTM_HERE, 10, 'a'));
}

TEST(bad_arguments_and_missing_domains_are_refused_in_a_task)
{
	expect_trail(_metadata, HTM_ORDERED32, pass_nonsense, "<a>");
}

TASK(nothing)
{
}

TEST(bad_arguments_and_missing_domains_are_refused_outside_tasks)
{
	pass_nonsense(0, NULL);
	EXPECT_EQ(-EPERM, htm_subdomain(HTM_UNORDERED));
	EXPECT_EQ(0, htm_timestamp(HTM_HERE));
	expect_trail(_metadata, HTM_ORDERED32, nothing, "<a>");
}

TASK(go_back_in_the_superdomain)
{
	expect_result(3, htm_timestamp(HTM_HERE));
	expect_result(10, htm_timestamp(HTM_SUPER));
	expect_result(-ERANGE, enqueue_letter(HTM_HERE, 2, 'x'));
	expect_result(-ERANGE, enqueue_letter(HTM_SUPER, 9, 'x'));
	expect_result(0, enqueue_letter(HTM_SUPER, 10, 'b'));
	expect_result(0, enqueue_letter(HTM_HERE, 99, 'a'));
}

TASK(go_back)
{
	expect_result(-ERANGE, enqueue_letter(HTM_HERE, 9, 'x'));
	expect_result(0, htm_subdomain(HTM_ORDERED32));
	expect_result(0, htm_timestamp(HTM_SUB));
	expect_result(0, htm_timestamp(HTM_SUPER));
	expect_result(0, htm_enqueue(HTM_SUB, go_back_in_the_superdomain, 3, NULL));
}

TEST(timestamp_in_the_past_is_refused)
{
	expect_trail(_metadata, HTM_ORDERED64, go_back, "<ab>");
}

TASK(overflow_the_superdomain)
{
	expect_result(-EOVERFLOW, enqueue_letter(HTM_SUPER, TOO_WIDE, 'x'));
	expect_result(0, enqueue_letter(HTM_HERE, UINT64_MAX, 'a'));
}

TASK(overflow)
{
	expect_result(-EOVERFLOW, enqueue_letter(HTM_HERE, TOO_WIDE, 'x'));
	expect_result(0, enqueue_letter(HTM_HERE, UINT32_MAX, 'z'));
	expect_result(0, htm_subdomain(HTM_ORDERED64));
	expect_result(0, htm_enqueue(HTM_SUB, overflow_the_superdomain, TOO_WIDE, NULL));
}

TEST(timestamp_too_wide_is_refused)
{
	expect_trail(_metadata, HTM_ORDERED32, overflow, "<a>z");
}

TASK(make_two_subdomains)
{
	expect_result(0, htm_subdomain(HTM_ORDERED32));
	expect_result(0, enqueue_letter(HTM_SUB, 2, 'b'));
	expect_result(-EEXIST, htm_subdomain(HTM_ORDERED64));
	expect_result(-EOVERFLOW, enqueue_letter(HTM_SUB, TOO_WIDE, 'x'));
	expect_result(0, enqueue_letter(HTM_SUB, 1, 'a'));
}

TEST(second_subdomain_is_refused_and_the_first_stands)
{
	expect_trail(_metadata, HTM_ORDERED32, make_two_subdomains, "<ab>");
}

TASK(run_again)
{
	expect_result(-EBUSY, htm_run_tasks(HTM_UNORDERED));
	expect_result(0, htm_subdomain(HTM_ORDERED64));
}

TEST(run_in_a_task_is_refused)
{
	expect_trail(_metadata, HTM_ORDERED64, run_again, "<>");
}

TEST(run_in_a_transaction_is_refused)
{
	must(enqueue_letter(HTM_HERE, 5, 'a'));
	htm_begin();
	expect_result(-EBUSY, htm_run_tasks(HTM_UNORDERED));
	htm_commit();
	expect_trail(_metadata, HTM_ORDERED32, nothing, "<a>");
}

TEST(root_that_is_too_narrow_keeps_its_tasks)
{
	must(enqueue_letter(HTM_HERE, TOO_WIDE, 'z'));
	must(enqueue_letter(HTM_HERE, 5, 'a'));
	EXPECT_EQ(-EOVERFLOW, htm_run_tasks(HTM_ORDERED32));
	EXPECT_EQ(0, trail.length);
	expect_trail(_metadata, HTM_ORDERED64, nothing, "<a>z");
}

TEST(enqueue_in_a_transaction_outside_tasks_happens_once)
{
	htm_begin();
	expect_result(0, enqueue_letter(HTM_HERE, 0, 'a'));
	htm_commit();
	ASSERT_EQ(0, htm_run_tasks(HTM_UNORDERED));
	EXPECT_STREQ("a", trail.text);
	EXPECT_EQ(1, htm_counter("irrevocable_request"));
}

TASK(count_down)
{
	count.value += timestamp >> 60;
	if (timestamp)
		enqueue(count_down, timestamp - (1ULL << 60));
}

TEST(unordered_domain_takes_any_timestamp_and_passes_it_on)
{
	enqueue(count_down, 15ULL << 60);
	ASSERT_EQ(0, htm_run_tasks(HTM_UNORDERED));
	EXPECT_EQ(120, count.value);
	EXPECT_EQ(16, htm_counter("commits"));
}

TASK(check_copy)
{
	const unsigned char *bytes = arg;

	expect_result(0, (uintptr_t)arg % _Alignof(max_align_t));
	for (uint64_t i = 0; i < timestamp; i++)
		count.value += bytes[i] == timestamp + i;
}

TASK(enqueue_copies)
{
	unsigned char bytes[HTM_MAX_ARGS_SIZE];

	for (size_t size = 0; size <= sizeof(bytes); size++) {
		for (size_t i = 0; i < size; i++)
			bytes[i] = size + i;
		must(htm_enqueue_copy(HTM_HERE, check_copy, size, bytes, size, size));
	}
}

TEST(arguments_of_every_size_are_copied_at_the_enqueue)
{
	enqueue_copies(0, NULL);
	enqueue(enqueue_copies, 0);
	ASSERT_EQ(0, htm_run_tasks(HTM_ORDERED32));
	EXPECT_EQ(0, peek(WRONG_LINE));
	EXPECT_EQ(HTM_MAX_ARGS_SIZE * (HTM_MAX_ARGS_SIZE + 1), count.value);
}

TEST(each_run_starts_afresh)
{
	long runs = scaled(48);

	for (long run = 0; run < runs; run++) {
		enum htm_order order = run % 2 ? HTM_ORDERED32 : HTM_ORDERED64;

		memset(&trail, 0, sizeof(trail));
		must(enqueue_letter(HTM_HERE, run % 2 ? 30 : TOO_WIDE, 'z'));
		expect_trail(_metadata, order, make_two_subdomains, "<ab>z");
	}
	EXPECT_EQ(6 * runs, htm_counter("commits"));
}

TASK(ascend)
{
	count.value -= count.value == (long)arg;
}

/* Each level leaves a task behind, which must wait for all the levels below. */
TASK(descend)
{
	long level = ++count.value;

	must(htm_enqueue(HTM_HERE, ascend, timestamp + 1, (void *)level));
	if (level == (long)arg)
		return;
	must(htm_subdomain(level % 3));
	must(htm_enqueue(HTM_SUB, descend, level, arg));
}

TEST(domains_nest_ten_thousand_deep)
{
	long depth = scaled(DEEP);

	must(htm_enqueue(HTM_HERE, descend, 0, (void *)depth));
	ASSERT_EQ(0, htm_run_tasks(HTM_UNORDERED));
	EXPECT_EQ(0, count.value);
	EXPECT_EQ(depth, htm_counter("max_depth"));
	EXPECT_EQ(2 * depth, htm_counter("commits"));
	EXPECT_GT(htm_counter("zoom_ins"), depth / 20);
	EXPECT_GT(htm_counter("zoom_outs"), depth / 20);
}

TASK(follow_in_order)
{
	count.value += count.value == (long)timestamp;
}

/* 7 has no factor in common with the count, so this is every timestamp, shuffled. */
TASK(overfill_the_queues)
{
	for (long i = 0; i < (long)arg; i++)
		enqueue(follow_in_order, i * 7 % (long)arg);
}

TEST(spilled_tasks_come_back_in_order)
{
	long tasks = 7 * option_number("task-queue") * option_number("workers") + 1;

	must(htm_enqueue(HTM_HERE, overfill_the_queues, 0, (void *)tasks));
	ASSERT_EQ(0, htm_run_tasks(HTM_ORDERED32));
	EXPECT_EQ(tasks, count.value);
	EXPECT_GT(htm_counter("spills"), tasks / 2);
}

TASK(make_a_unit_and_go_on)
{
	must(htm_subdomain(HTM_UNORDERED));
	must(htm_enqueue(HTM_SUB, nothing, 0, NULL));
	if (timestamp)
		enqueue(make_a_unit_and_go_on, timestamp - 1);
}

static long peak_kilobytes_after(long units)
{
	struct rusage usage;

	enqueue(make_a_unit_and_go_on, units - 1);
	must(htm_run_tasks(HTM_UNORDERED));
	getrusage(RUSAGE_SELF, &usage);
	return usage.ru_maxrss;
}

TEST(memory_does_not_grow_with_the_tasks_done)
{
	long units = scaled(200000), before = peak_kilobytes_after(units / 10);

	/* Less than a third of one descriptor for each unit. */
	EXPECT_LT(peak_kilobytes_after(units) - before, 512 + units * 32 / 1024);
	EXPECT_EQ(2 * (units + units / 10), htm_counter("commits"));
}

TEST_HARNESS_MAIN

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* What an administrator can bound. A fault has no errno, so the log names the limit in the way. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/moduleparam.h>
#include <linux/printk.h>

#include "machine.h"

#define PAGES_PER_MB (SZ_1M / PAGE_SIZE)
#define NOTICE_INTERVAL_MS 5000

struct limit {
	unsigned int value;
	const char *name;
	unsigned long noticed; /* in jiffies */
};

#define DEFINE_LIMIT(id, initial, description)                      \
	static struct limit id = { .value = initial, .name = #id }; \
	module_param_named(id, id.value, uint, 0644);               \
	MODULE_PARM_DESC(id, description)

DEFINE_LIMIT(max_user_machines, 4096, "Most machines that one user may have set up at once");
DEFINE_LIMIT(max_control_mb, 1024, "Most memory that one machine's signatures may take, in MiB");
DEFINE_LIMIT(max_guarded_mb, HTMEMU_GUARDED_SIZE / SZ_1M,
	     "Most guarded memory that one machine may fill, in MiB");
DEFINE_LIMIT(max_wait_ms, 10000, "Longest that one system call may wait for transactions, in ms");

static bool below(u64 used, struct limit *limit, u64 unit)
{
	unsigned int value = READ_ONCE(limit->value);

	if (used < value * unit)
		return true;
	if (printk_timed_ratelimit(&limit->noticed, NOTICE_INTERVAL_MS))
		pr_notice("%s[%d] reached %s=%u; raise it in /sys/module/%s/parameters\n",
			  current->comm, current->pid, limit->name, value, KBUILD_MODNAME);
	return false;
}

/* The number of machines of each user who has any. */
static DEFINE_XARRAY(users);

/* Returns -EAGAIN if the count is no longer @old. */
static int replace_count(kuid_t user, unsigned long old, unsigned long count)
{
	void *expected = old ? xa_mk_value(old) : NULL;
	void *found = xa_cmpxchg(&users, __kuid_val(user), expected,
				 count ? xa_mk_value(count) : NULL, GFP_KERNEL | __GFP_NOWARN);

	return found == expected ? 0 : xa_err(found) ?: -EAGAIN;
}

static unsigned long machines_of(kuid_t user)
{
	return xa_to_value(xa_load(&users, __kuid_val(user)));
}

int limit_add_machine(kuid_t user)
{
	int err;

	do {
		unsigned long count = machines_of(user);

		if (!below(count, &max_user_machines, 1))
			return -EDQUOT;
		err = replace_count(user, count, count + 1);
	} while (err == -EAGAIN);
	return err;
}

void limit_remove_machine(kuid_t user)
{
	unsigned long count;

	do
		count = machines_of(user);
	while (replace_count(user, count, count - 1) == -EAGAIN);
}

bool limit_allows_control(unsigned long pages)
{
	return below(pages, &max_control_mb, PAGES_PER_MB);
}

bool limit_allows_guarded(unsigned long pages)
{
	return below(pages, &max_guarded_mb, PAGES_PER_MB);
}

bool limit_allows_waiting(u64 ns)
{
	return below(ns, &max_wait_ms, NSEC_PER_MSEC);
}

/* An insertion that ran out of memory may have left empty nodes. */
void limits_exit(void)
{
	xa_destroy(&users);
}

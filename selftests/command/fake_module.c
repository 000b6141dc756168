// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Preloaded, it answers HTMEMU_INFO as a module with FAKE_ABI and FAKE_OPS would. */
#include <errno.h>
#include <stdlib.h>

#include <linux/htmemu.h>

int ioctl(int fd __attribute__((unused)), unsigned long request, struct htmemu_info *info)
{
	const char *abi = getenv("FAKE_ABI");
	const char *ops = getenv("FAKE_OPS");

	if (request != HTMEMU_INFO) {
		errno = ENOTTY;
		return -1;
	}
	info->abi = abi ? strtoul(abi, NULL, 0) : HTMEMU_ABI;
	info->ops = ops ? strtoull(ops, NULL, 0) : ~0ULL;
	return 0;
}

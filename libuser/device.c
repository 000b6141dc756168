// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Finds the module, and explains what is wrong if it cannot be used. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "options.h"

#define ALL_OPS ((1ULL << HTMEMU_NR_OPS) - 1)
#define RELOAD "build both from one source tree and run 'make load'"

const char *device_path(void)
{
	const char *path = secure_getenv("HTMEMU_DEVICE");

	return path && *path ? path : HTMEMU_DEVICE;
}

static const char *cure_for(int cause)
{
	switch (cause) {
	case ENOENT:
	case ENODEV:
	case ENXIO:
		return "; load the module with 'make load', or use a guest: htmemu vm -- COMMAND";
	case EACCES:
	case EPERM:
		return "; give this user read and write access to it, with chmod or a udev rule";
	default:
		return "";
	}
}

static bool module_fits(int fd, const char *path, char error[OPTION_ERROR_SIZE])
{
	struct htmemu_info info = { .size = sizeof(info) };

	if (ioctl(fd, HTMEMU_INFO, &info))
		snprintf(error, OPTION_ERROR_SIZE,
			 "%.200s is not htmemu's device (HTMEMU_INFO: %s); "
			 "name the right one in HTMEMU_DEVICE, or use --backend embedded",
			 path, strerrordesc_np(errno));
	else if (info.abi != HTMEMU_ABI)
		snprintf(error, OPTION_ERROR_SIZE,
			 "the module speaks ABI %u and the library ABI %u; " RELOAD, info.abi,
			 HTMEMU_ABI);
	else if (ALL_OPS & ~info.ops)
		snprintf(error, OPTION_ERROR_SIZE,
			 "the module lacks instruction %d, which the library needs; " RELOAD,
			 __builtin_ctzll(~info.ops));
	else
		return true;
	return false;
}

int device_open(char error[OPTION_ERROR_SIZE])
{
	const char *path = device_path();
	int fd = open(path, O_RDWR | O_CLOEXEC | O_NOCTTY);

	if (fd < 0) {
		int cause = errno;

		/* Unlike strerror(), this never allocates. */
		snprintf(error, OPTION_ERROR_SIZE, "cannot open %.200s (%s)%s", path,
			 strerrordesc_np(cause), cure_for(cause));
		return -cause;
	}
	if (!module_fits(fd, path, error)) {
		close(fd);
		return -EPROTO;
	}
	return fd;
}

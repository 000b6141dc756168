// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Fatal errors, private memory and the clock. */
#include <dlfcn.h>
#include <fcntl.h>
#include <gnu/lib-names.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "base.h"

#define EXIT_REFUSED 2
#define LOWEST_FD 200

struct options options;
struct range libc_image;

/* Takes no lock: the thread that holds stderr's may be waiting for this one. */
static void complain(const char *format, va_list args)
{
	char text[OPTION_ERROR_SIZE + 128] = "htmemu: ";
	size_t length = 8;

	length += vsnprintf(text + length, sizeof(text) - length, format, args);
	if (length >= sizeof(text))
		length = sizeof(text) - 1;
	text[length] = '\n';
	sys(write, STDERR_FILENO, text, length + 1);
}

void caution(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	complain(format, args);
	va_end(args);
}

NOINLINE void die(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	complain(format, args);
	va_end(args);
	abort();
}

void refuse(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	complain(format, args);
	va_end(args);
	_exit(EXIT_REFUSED);
}

void *map_private(size_t size)
{
	long address = sys(mmap, NULL, size, PROT_READ | PROT_WRITE,
			   MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1);

	if (address < 0)
		die("cannot map %zu more bytes; free some memory, or raise `ulimit -v`", size);
	return (void *)address;
}

int fd_move_aside(int fd)
{
	long moved = sys(fcntl, fd, F_DUPFD_CLOEXEC, LOWEST_FD);

	if (moved < 0)
		return fd;
	sys(close, fd);
	return moved;
}

void *libc_symbol(const char *name)
{
	static void *libc;

	if (!libc)
		libc = dlopen(LIBC_SO, RTLD_LAZY | RTLD_NOLOAD);
	return dlsym(libc, name);
}

uint64_t now_ns(void)
{
	struct timespec now = { 0 };

	sys(clock_gettime, CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000000ULL + now.tv_nsec;
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "harness.h"

#define MAX_OWNED (1 << 20)

static struct {
	void *object;
	void (*release)(void *object);
} owned[MAX_OWNED];
static size_t nr_owned;

const char *as_file(const uint8_t *data, size_t size)
{
	static char path[32];
	static int fd;

	if (!*path) {
		fd = memfd_create("input", MFD_CLOEXEC);
		snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	}
	require(!ftruncate(fd, 0) && pwrite(fd, data, size, 0) == (ssize_t)size);
	return path;
}

void own(void *object, void (*release)(void *object))
{
	if (!object)
		return;
	require(nr_owned < MAX_OWNED);
	owned[nr_owned].object = object;
	owned[nr_owned++].release = release;
}

void disown(const void *object)
{
	for (size_t i = object ? nr_owned : 0; i--;) {
		if (owned[i].object == object) {
			owned[i] = owned[--nr_owned];
			return;
		}
	}
}

void release_all(void)
{
	while (nr_owned) {
		nr_owned--;
		owned[nr_owned].release(owned[nr_owned].object);
	}
}

static void *own_block(void *block)
{
	own(block, free);
	return block;
}

void *fuzz_malloc(size_t size)
{
	return own_block(malloc(size));
}

void *fuzz_calloc(size_t count, size_t size)
{
	return own_block(calloc(count, size));
}

void *fuzz_aligned_alloc(size_t alignment, size_t size)
{
	return own_block(aligned_alloc(alignment, size));
}

void *fuzz_reallocarray(void *block, size_t count, size_t size)
{
	disown(block);
	return own_block(reallocarray(block, count, size));
}

char *fuzz_strndup(const char *text, size_t size)
{
	return own_block(strndup(text, size));
}

int fuzz_vasprintf(char **text, const char *format, va_list args)
{
	int length = vasprintf(text, format, args);

	own_block(length < 0 ? NULL : *text);
	return length;
}

void fuzz_free(void *block)
{
	disown(block);
	free(block);
}

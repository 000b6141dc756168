/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What the libFuzzer harnesses share. */
#ifndef FUZZ_HARNESS_H
#define FUZZ_HARNESS_H

#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Unlike assert(), whatever NDEBUG says. */
#define require(condition)                                                                     \
	do {                                                                                   \
		if (!(condition)) {                                                            \
			fprintf(stderr, "%s:%d: false: %s\n", __FILE__, __LINE__, #condition); \
			abort();                                                               \
		}                                                                              \
	} while (0)

/* The path of a file that holds the input, until the next call. */
const char *as_file(const uint8_t *data, size_t size);

/*
 * The parsers belong to commands, which leave it to their exit to free what they hold. So
 * build.mk renames their calls of NAME() to fuzz_NAME(), and release_all() does what the exit would.
 */
void own(void *object, void (*release)(void *object));
void disown(const void *object);
void release_all(void);

void *fuzz_malloc(size_t size);
void *fuzz_calloc(size_t count, size_t size);
void *fuzz_aligned_alloc(size_t alignment, size_t size);
void *fuzz_reallocarray(void *block, size_t count, size_t size);
char *fuzz_strndup(const char *text, size_t size);
int fuzz_vasprintf(char **text, const char *format, va_list args);
void fuzz_free(void *block);

#endif

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* An executable or a shared library. Addresses are the file's own, as addr2line takes them. */
#ifndef HTMEMU_REPORT_BINARY_H
#define HTMEMU_REPORT_BINARY_H

#include <stdbool.h>

#include "table.h"
#include "trace/recording.h"

struct symbol {
	uint64_t address, size;
	const char *name;
};

struct source_line {
	const char *function, *file; /* NULL if not known */
	unsigned int line;
};

struct binary {
	const char *path;
	uint64_t file_size; /* with @file_time, as it was recorded */
	int64_t file_time;
	const char *name; /* the last part of @path, printable */
	const char *problem; /* why it cannot be used, and the cure; to follow the path */
	bool warned;
	struct Dwfl_Module *module; /* NULL if there is a problem */
	uint64_t start, end; /* of all its segments */
	struct array symbols; /* sorted by address */
};

/* The result lasts until the command exits. */
struct binary *binary_create(const struct recorded_mapping *mapping);
/* Opens the file, the first time. False if there is a problem. */
bool binary_load(struct binary *binary);
/* The address of the code at @offset in the file, where a mapping starts. */
uint64_t binary_code_address(const struct binary *binary, uint64_t offset);
/* NULL if no function or variable covers @address. */
const struct symbol *binary_symbol(const struct binary *binary, uint64_t address);
struct source_line binary_source(const struct binary *binary, uint64_t address);

#endif

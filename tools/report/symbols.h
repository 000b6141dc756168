/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Names the addresses of recorded processes. All strings in the results are printable. */
#ifndef HTMEMU_REPORT_SYMBOLS_H
#define HTMEMU_REPORT_SYMBOLS_H

#include "binary.h"

struct symbols {
	struct table spaces, locations;
	struct array binaries;
	struct array *warnings; /* gets one for each binary that falls short */
};

/* An address in a form that is the same in all processes. With no @binary, it is as recorded. */
struct place {
	struct binary *binary;
	uint64_t address;
};

struct location {
	uint64_t ip;
	const char *binary, *function, *file; /* NULL if not known */
	unsigned int line;
	const char *text; /* the best of "file:line", "function+offset", "binary+offset", @ip */
};

enum variable_kind {
	VARIABLE_UNKNOWN,
	VARIABLE_GLOBAL,
	VARIABLE_HEAP,
};

struct variable {
	enum variable_kind kind;
	struct place origin; /* its symbol, the call that allocated it, or else only its binary */
	uint64_t offset; /* from the start of that; with no origin, the address */
	const struct symbol *symbol;
	const struct location *allocation;
};

void symbols_init(struct symbols *symbols, struct array *warnings);
/* Comes before any of the look-ups. */
void symbols_map(struct symbols *symbols, uint32_t process, const struct recorded_mapping *mapping);

struct place symbols_place(struct symbols *symbols, uint32_t process, uint64_t ip);
/* NULL if @ip is 0. The result lasts until the command exits. */
const struct location *symbols_locate(struct symbols *symbols, uint32_t process, uint64_t ip);
/* @block and @block_ip are as in an event, and may be 0. */
struct variable symbols_variable(struct symbols *symbols, uint32_t process, uint64_t address,
				 uint64_t block, uint64_t block_ip);

/* For example "counter" or "heap(list.c:20)". NULL if it is not known. */
const char *variable_name(const struct variable *variable);
/* The name with the offset, or else the address. */
const char *variable_text(const struct variable *variable);

#endif

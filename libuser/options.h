/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The options of `htmemu run`, which reach the library as HTMEMU_* environment variables. */
#ifndef HTMEMU_OPTIONS_H
#define HTMEMU_OPTIONS_H

#include <stdbool.h>
#include <stddef.h>

#include <linux/htmemu.h>

#define MAX_WORKERS 256
#define OPTION_ERROR_SIZE 512

enum backend { BACKEND_AUTO, BACKEND_KMOD, BACKEND_EMBEDDED };
enum capture { CAPTURE_TRANSLATE, CAPTURE_TRAP };
enum isolation { ISOLATION_DEFAULT, ISOLATION_STRONG, ISOLATION_WEAK };
enum policy_id { POLICY_FANTM };

struct options {
	enum backend backend;
	enum policy_id policy;
	enum capture capture;
	enum isolation isolation;
	struct htmemu_filter filter;
	bool fastpath;
	unsigned int workers;
	const char *stats; /* a path, or NULL */
};

/*
 * Reads the environment, and settles BACKEND_AUTO and ISOLATION_DEFAULT. On failure, returns a
 * negative errno value and puts the cause and the cure in @error.
 */
int options_load(struct options *options, char error[OPTION_ERROR_SIZE]);

/* Spells the value of option @name in @text. False if there is no such option. */
bool options_spell(const struct options *options, const char *name, char *text, size_t size);

/*
 * Opens /dev/htmemu, close-on-exec, and checks that the module speaks this library's ABI. Returns
 * the descriptor, or fails like options_load().
 */
int device_open(char error[OPTION_ERROR_SIZE]);

#endif

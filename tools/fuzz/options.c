// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The input is an environment, a variable on each line. What loads must survive being spelt. */
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "harness.h"
#include "options.h"

#define MAX_VARIABLES 32

static void check_spelling(const struct options *options, const struct option_spec *spec)
{
	char first[PATH_MAX], second[PATH_MAX], error[OPTION_ERROR_SIZE];
	struct options again = *options;

	require(options_spell(options, spec->name, first, sizeof(first)));
	if (!*first)
		return;
	require(!option_parse(spec, &again, spec->name, first, error));
	options_spell(&again, spec->name, second, sizeof(second));
	require(!strcmp(first, second));
}

static void load(void)
{
	char error[OPTION_ERROR_SIZE];
	struct options options;

	if (options_load(&options, error)) {
		require(*error && memchr(error, '\0', sizeof(error)));
		return;
	}
	require(options.workers >= 1 && options.workers <= MAX_WORKERS);
	require(options.backend != BACKEND_AUTO && policy_name(options.policy));
	for (const struct option_spec *spec = option_specs; spec->name; spec++)
		check_spelling(&options, spec);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	/* The first of two definitions counts, so no input can have a device opened. */
	char *variables[MAX_VARIABLES + 1] = { "HTMEMU_DEVICE=/dev/null/absent" };
	char *rest = fuzz_strndup((const char *)data, size);
	char **real = environ;

	/* Each has a block of its own, so that ASan sees a read past its end. */
	for (size_t count = 1; rest && count < MAX_VARIABLES; count++)
		variables[count] = fuzz_strndup(strsep(&rest, "\n"), size);
	environ = variables;
	load();
	environ = real;
	release_all();
	return 0;
}

// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Parses and spells the options. It runs before the library's malloc does, so it never allocates. */
#include <errno.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "options.h"

#define MAX_CPUS 8192
#define BLOOM_PREFIX "bloom:"

static const char *const backends[] = {
	[BACKEND_AUTO] = "auto",
	[BACKEND_KMOD] = "kmod",
	[BACKEND_EMBEDDED] = "embedded",
};

static const char *const policies[] = {
	[POLICY_FANTM] = "fantm",
	[POLICY_FRACTAL] = "fractal",
	[POLICY_PARO] = "paro",
	[POLICY_CWSTM] = "cwstm",
	[POLICY_NEPALTM] = "nepaltm",
	[POLICY_REQUESTER_WINS] = "requester-wins",
	[POLICY_REQUESTER_STALLS] = "requester-stalls",
	[POLICY_COMMITTER_WINS] = "committer-wins",
};

static const char *const captures[] = {
	[CAPTURE_TRANSLATE] = "translate",
	[CAPTURE_TRAP] = "trap",
};

static const char *const isolations[] = {
	[ISOLATION_STRONG] = "strong",
	[ISOLATION_WEAK] = "weak",
};

static const char *const plain_filters[] = {
	[HTMEMU_FILTER_EXACT] = "exact",
	[HTMEMU_FILTER_NONE] = "none",
};

static const char *const reads[] = { "optimistic", "pessimistic" };
static const char
	*const rtm_choices[] = { [RTM_AUTO] = "auto", [RTM_ON] = "on", [RTM_OFF] = "off" };
static const char *const switches[] = { "off", "on" };

static int find_word(const char *const *words, size_t count, const char *text)
{
	for (size_t i = 0; i < count; i++) {
		if (words[i] && !strcmp(words[i], text))
			return i;
	}
	return -1;
}

#define FIND_WORD(words, text) find_word(words, sizeof(words) / sizeof(*(words)), text)

/* Defines the parser and the speller of a field whose values index @words. */
#define WORD_OPTION(field, words)                                                         \
	static bool parse_##field(struct options *options, const char *text)              \
	{                                                                                 \
		int index = FIND_WORD(words, text);                                       \
                                                                                          \
		if (index >= 0)                                                           \
			options->field = index;                                           \
		return index >= 0;                                                        \
	}                                                                                 \
                                                                                          \
	static void spell_##field(const struct options *options, char *text, size_t size) \
	{                                                                                 \
		const char *word = words[options->field];                                 \
                                                                                          \
		snprintf(text, size, "%s", word ? word : "default");                      \
	}

WORD_OPTION(backend, backends)
WORD_OPTION(policy, policies)
WORD_OPTION(capture, captures)
WORD_OPTION(isolation, isolations)
WORD_OPTION(fastpath, switches)
WORD_OPTION(bypass, switches)
WORD_OPTION(hit_rates, switches)
WORD_OPTION(timing, switches)
WORD_OPTION(solo, switches)
WORD_OPTION(pessimistic, reads)
WORD_OPTION(preload, switches)
WORD_OPTION(rtm, rtm_choices)
WORD_OPTION(rtm_print, switches)

/* Consumes decimal digits. 0 if there are none, or if they come to more than @max. */
static unsigned int take_number(const char **text, unsigned int max)
{
	unsigned long value = 0;

	for (; **text >= '0' && **text <= '9'; ++*text) {
		value = value * 10 + (**text - '0');
		if (value > max)
			return 0;
	}
	return value;
}

static bool is_power_of_two(unsigned int number)
{
	return number && !(number & (number - 1));
}

static bool parse_bloom(struct htmemu_filter *filter, const char *text)
{
	*filter = (struct htmemu_filter){ .kind = HTMEMU_FILTER_BLOOM };
	filter->bits = take_number(&text, HTMEMU_BLOOM_MAX_BITS);
	if (filter->bits < HTMEMU_BLOOM_MIN_BITS || !is_power_of_two(filter->bits))
		return false;
	if (*text++ != 'x')
		return false;
	filter->hashes = take_number(&text, HTMEMU_BLOOM_MAX_HASHES);
	return filter->hashes && !*text;
}

static bool parse_filter(struct options *options, const char *text)
{
	int kind = FIND_WORD(plain_filters, text);

	if (kind >= 0) {
		options->filter = (struct htmemu_filter){ .kind = kind };
		return true;
	}
	return !strncmp(text, BLOOM_PREFIX, strlen(BLOOM_PREFIX)) &&
	       parse_bloom(&options->filter, text + strlen(BLOOM_PREFIX));
}

static void spell_filter(const struct options *options, char *text, size_t size)
{
	const struct htmemu_filter *filter = &options->filter;

	if (filter->kind == HTMEMU_FILTER_BLOOM)
		snprintf(text, size, BLOOM_PREFIX "%ux%u", filter->bits, filter->hashes);
	else
		snprintf(text, size, "%s", plain_filters[filter->kind]);
}

#define NUMBER_OPTION(field, min, max)                                                    \
	static bool parse_##field(struct options *options, const char *text)              \
	{                                                                                 \
		options->field = take_number(&text, max);                                 \
		return options->field >= (min) && !*text;                                 \
	}                                                                                 \
                                                                                          \
	static void spell_##field(const struct options *options, char *text, size_t size) \
	{                                                                                 \
		snprintf(text, size, "%u", options->field);                               \
	}

NUMBER_OPTION(workers, 1, MAX_WORKERS)
NUMBER_OPTION(time_bits, 8, 128)
NUMBER_OPTION(tiebreaker_bits, 4, 32)
NUMBER_OPTION(task_queue, 1, 4096)
NUMBER_OPTION(commit_queue, 1, 256)
NUMBER_OPTION(seed, 1, UINT_MAX)

static bool parse_line_limit(struct options *options, const char *text)
{
	bool off = !strcmp(text, switches[false]);

	options->line_limit = take_number(&text, MAX_WORKERS);
	return off || (options->line_limit && !*text);
}

static void spell_line_limit(const struct options *options, char *text, size_t size)
{
	snprintf(text, size, options->line_limit ? "%u" : "off", options->line_limit);
}

static bool parse_version_cache(struct options *options, const char *text)
{
	options->cache_kb = take_number(&text, 4096);
	if (*text++ != 'x')
		return false;
	options->cache_ways = take_number(&text, 16);
	return is_power_of_two(options->cache_kb) && is_power_of_two(options->cache_ways) && !*text;
}

static void spell_version_cache(const struct options *options, char *text, size_t size)
{
	snprintf(text, size, "%ux%u", options->cache_kb, options->cache_ways);
}

static bool parse_capacity(struct options *options, const char *text)
{
	options->capacity_sets = options->capacity_ways = 0;
	if (!strcmp(text, switches[false]))
		return true;
	options->capacity_sets = take_number(&text, 65536);
	if (*text++ != 'x')
		return false;
	options->capacity_ways = take_number(&text, MAX_CAPACITY_WAYS);
	return options->capacity_sets && options->capacity_ways && !*text;
}

static void spell_capacity(const struct options *options, char *text, size_t size)
{
	snprintf(text, size, options->capacity_sets ? "%ux%u" : "off", options->capacity_sets,
		 options->capacity_ways);
}

static bool parse_inject(struct options *options, const char *text)
{
	unsigned int unit = INJECT_SCALE;

	if (*text != '0' && *text != '1')
		return false;
	options->inject = (*text++ - '0') * unit;
	if (*text == '.' && text[1]) {
		for (text++; *text >= '0' && *text <= '9' && (unit /= 10); text++)
			options->inject += (*text - '0') * unit;
	}
	return !*text && options->inject <= INJECT_SCALE;
}

static void spell_inject(const struct options *options, char *text, size_t size)
{
	unsigned int fraction = options->inject % INJECT_SCALE;
	int places = 6;

	for (; fraction && fraction % 10 == 0; fraction /= 10)
		places--;
	snprintf(text, size, fraction ? "%u.%0*u" : "%u", options->inject / INJECT_SCALE, places,
		 fraction);
}

/* Only what a CPU could give: a code needs bit 0, which never comes with bit 1. */
static bool parse_inject_status(struct options *options, const char *text)
{
	char *end;
	unsigned long status = strtoul(text, &end, *text == '0' && text[1] == 'x' ? 16 : 10);
	unsigned long allowed = RTM_CONFLICT | RTM_CAPACITY | RTM_DEBUG | RTM_NESTED |
				(status & RTM_EXPLICIT ? 0xff000000 | RTM_EXPLICIT : RTM_RETRY);

	options->inject_status = status;
	return *text >= '0' && *text <= '9' && !*end && !(status & ~allowed);
}

static void spell_inject_status(const struct options *options, char *text, size_t size)
{
	snprintf(text, size, "%#x", options->inject_status);
}

/* Keeps an absolute copy: the program may change its directory or its environment. */
static bool parse_stats(struct options *options, const char *text)
{
	static char path[PATH_MAX];
	size_t length = 0;

	if (*text != '/' && getcwd(path, sizeof(path) - 1)) {
		length = strlen(path);
		path[length++] = '/';
	}
	if (!*text || length + strlen(text) >= sizeof(path))
		return false;
	memcpy(path + length, text, strlen(text) + 1);
	options->stats = path;
	return true;
}

static void spell_stats(const struct options *options, char *text, size_t size)
{
	snprintf(text, size, "%s", options->stats ? options->stats : "");
}

_Static_assert(MAX_WORKERS == 256 && HTMEMU_BLOOM_MIN_BITS == 64 &&
		       HTMEMU_BLOOM_MAX_BITS == 1048576 && HTMEMU_BLOOM_MAX_HASHES == 8,
	       "the messages below give these limits");

const struct option_spec option_specs[] = {
	{
		.name = "backend",
		.variable = "HTMEMU_BACKEND",
		.syntax = "auto|kmod|embedded",
		.help = "where the machine runs; auto takes the module if it is loaded",
		.takes = "auto, kmod or embedded",
		.parse = parse_backend,
		.spell = spell_backend,
	},
	{
		.name = "policy",
		.variable = "HTMEMU_POLICY",
		.syntax = "NAME",
		.help = "how versions are kept and who wins a conflict; fantm if unset",
		.takes =
			"fantm, fractal, paro, cwstm, nepaltm, requester-wins, requester-stalls or committer-wins",
		.parse = parse_policy,
		.spell = spell_policy,
	},
	{
		.name = "capture",
		.variable = "HTMEMU_CAPTURE",
		.syntax = "translate|trap",
		.help = "how plain accesses are found: in a code cache, or by page faults",
		.takes = "translate or trap",
		.parse = parse_capture,
		.spell = spell_capture,
	},
	{
		.name = "isolation",
		.variable = "HTMEMU_ISOLATION",
		.syntax = "strong|weak",
		.help = "strong, the default on the module and for RTM, also checks plain code",
		.takes = "strong or weak",
		.parse = parse_isolation,
		.spell = spell_isolation,
	},
	{
		.name = "filter",
		.variable = "HTMEMU_FILTER",
		.syntax = "exact|bloom:BITSxHASHES|none",
		.help = "the signatures, such as bloom:2048x4; none detects no conflict",
		.takes =
			"exact, none or bloom:BITSxHASHES (BITS a power of two from 64 to 1048576, "
			"HASHES from 1 to 8)",
		.parse = parse_filter,
		.spell = spell_filter,
	},
	{
		.name = "fastpath",
		.variable = "HTMEMU_FASTPATH",
		.syntax = "on|off",
		.help = "off makes every instruction of the module an ioctl",
		.takes = "on or off",
		.parse = parse_fastpath,
		.spell = spell_fastpath,
	},
	{
		.name = "workers",
		.variable = "HTMEMU_WORKERS",
		.syntax = "N",
		.help = "threads for loops and tasks, the caller included; one for each CPU if unset",
		.takes = "a number from 1 to 256",
		.parse = parse_workers,
		.spell = spell_workers,
	},
	{
		.name = "stats",
		.variable = "HTMEMU_STATS",
		.syntax = "FILE",
		.help = "write the counts there, as JSON",
		.takes = "the path of a file",
		.parse = parse_stats,
		.spell = spell_stats,
	},
	{
		.name = "time-bits",
		.variable = "HTMEMU_TIME_BITS",
		.syntax = "N",
		.help = "tasks: the width of a virtual time; 128 if unset",
		.takes = "a number from 8 to 128",
		.parse = parse_time_bits,
		.spell = spell_time_bits,
	},
	{
		.name = "tiebreaker-bits",
		.variable = "HTMEMU_TIEBREAKER_BITS",
		.syntax = "N",
		.help = "tasks: the width of a tiebreaker; 32 if unset",
		.takes = "a number from 4 to 32",
		.parse = parse_tiebreaker_bits,
		.spell = spell_tiebreaker_bits,
	},
	{
		.name = "task-queue",
		.variable = "HTMEMU_TASK_QUEUE",
		.syntax = "N",
		.help = "tasks: how many may wait unspilled, for each worker; 64 if unset",
		.takes = "a number from 1 to 4096",
		.parse = parse_task_queue,
		.spell = spell_task_queue,
	},
	{
		.name = "commit-queue",
		.variable = "HTMEMU_COMMIT_QUEUE",
		.syntax = "N",
		.help = "tasks: how many may be speculative, for each worker; 16 if unset",
		.takes = "a number from 1 to 256",
		.parse = parse_commit_queue,
		.spell = spell_commit_queue,
	},
	{
		.name = "version-cache",
		.variable = "HTMEMU_VERSION_CACHE",
		.syntax = "KBxWAYS",
		.help = "paro and its three rivals: each thread's cache of versions; 32x4 if unset",
		.takes = "KBxWAYS, both powers of two, up to 4096x16",
		.parse = parse_version_cache,
		.spell = spell_version_cache,
	},
	{
		.name = "line-limit",
		.variable = "HTMEMU_LINE_LIMIT",
		.syntax = "N|off",
		.help = "paro: transactions that may conflict on a line before more stall; 4 if unset",
		.takes = "a number from 1 to 256, or off",
		.parse = parse_line_limit,
		.spell = spell_line_limit,
	},
	{
		.name = "bypass",
		.variable = "HTMEMU_BYPASS",
		.syntax = "on|off",
		.help = "paro: small transactions stall instead of being ordered; on if unset",
		.takes = "on or off",
		.parse = parse_bypass,
		.spell = spell_bypass,
	},
	{
		.name = "hit-rates",
		.variable = "HTMEMU_HIT_RATES",
		.syntax = "on|off",
		.help = "count where each access finds its line in the cache of versions; slow",
		.takes = "on or off",
		.parse = parse_hit_rates,
		.spell = spell_hit_rates,
	},
	{
		.name = "reads",
		.variable = "HTMEMU_READS",
		.syntax = "optimistic|pessimistic",
		.help = "nepaltm: whether a writer aborts readers or waits for them",
		.takes = "optimistic or pessimistic",
		.parse = parse_pessimistic,
		.spell = spell_pessimistic,
	},
	{
		.name = "solo",
		.variable = "HTMEMU_SOLO",
		.syntax = "on|off",
		.help = "look for no conflicts while a process has only one thread",
		.takes = "on or off",
		.parse = parse_solo,
		.spell = spell_solo,
	},
	{
		.name = "timing",
		.variable = "HTMEMU_TIMING",
		.syntax = "on|off",
		.help = "measure where the threads' time goes",
		.takes = "on or off",
		.parse = parse_timing,
		.spell = spell_timing,
	},
	{
		.name = "preload",
		.variable = "HTMEMU_PRELOAD",
		.syntax = "on|off",
		.help = "load the library into programs that lack it, for RTM and GCC's TM",
		.takes = "on or off",
		.parse = parse_preload,
		.spell = spell_preload,
	},
	{
		.name = "rtm",
		.variable = "HTMEMU_RTM",
		.syntax = "auto|on|off",
		.help = "emulate Intel RTM; auto does once the program's code has any",
		.takes = "auto, on or off",
		.parse = parse_rtm,
		.spell = spell_rtm,
	},
	{
		.name = "rtm-capacity",
		.variable = "HTMEMU_RTM_CAPACITY",
		.syntax = "SETSxWAYS|off",
		.help = "RTM: abort if the lines do not fit such a cache, as in 64x8",
		.takes = "off, or SETSxWAYS up to 65536x64",
		.parse = parse_capacity,
		.spell = spell_capacity,
	},
	{
		.name = "rtm-inject",
		.variable = "HTMEMU_RTM_INJECT",
		.syntax = "RATE",
		.help = "RTM: the part of all attempts to abort at their xend; 0 if unset",
		.takes = "a number from 0 to 1, with at most 6 decimals",
		.parse = parse_inject,
		.spell = spell_inject,
	},
	{
		.name = "rtm-status",
		.variable = "HTMEMU_RTM_STATUS",
		.syntax = "N",
		.help = "RTM: the status of those aborts; 0x6, a conflict, if unset",
		.takes =
			"a status such as 0x6, 0x8 or 0xff000001: bits 0 to 5, with a code only if bit 0 is set, and bit 1 only if it is not",
		.parse = parse_inject_status,
		.spell = spell_inject_status,
	},
	{
		.name = "rtm-seed",
		.variable = "HTMEMU_RTM_SEED",
		.syntax = "N",
		.help = "RTM: picks the attempts to abort; 1 if unset",
		.takes = "a number from 1 to 4294967295",
		.parse = parse_seed,
		.spell = spell_seed,
	},
	{
		.name = "rtm-print",
		.variable = "HTMEMU_RTM_PRINT",
		.syntax = "on|off",
		.help = "RTM: a write to standard error happens at once, and does not abort",
		.takes = "on or off",
		.parse = parse_rtm_print,
		.spell = spell_rtm_print,
	},
	{ .name = NULL },
};

const char *policy_name(size_t index)
{
	return index < sizeof(policies) / sizeof(*policies) ? policies[index] : NULL;
}

const struct option_spec *option_find(const char *name)
{
	for (const struct option_spec *spec = option_specs; spec->name; spec++) {
		if (!strcmp(spec->name, name))
			return spec;
	}
	return NULL;
}

int option_parse(const struct option_spec *spec, struct options *options, const char *source,
		 const char *text, char error[OPTION_ERROR_SIZE])
{
	if (spec->parse(options, text))
		return 0;
	snprintf(error, OPTION_ERROR_SIZE, "%s takes %s, not '%.200s'", source, spec->takes, text);
	return -EINVAL;
}

bool options_spell(const struct options *options, const char *name, char *text, size_t size)
{
	const struct option_spec *spec = option_find(name);

	if (spec)
		spec->spell(options, text, size);
	return spec;
}

unsigned int usable_cpus(void)
{
	cpu_set_t mask[MAX_CPUS / CPU_SETSIZE];

	if (sched_getaffinity(0, sizeof(mask), mask))
		return 1;
	return CPU_COUNT_S(sizeof(mask), mask);
}

/* Leaves in @error why the module was passed over, if it was. */
static int settle_backend(struct options *options, char error[OPTION_ERROR_SIZE])
{
	int fd;

	if (options->backend == BACKEND_EMBEDDED)
		return 0;
	fd = device_open(error);
	if (fd >= 0) {
		close(fd);
		options->backend = BACKEND_KMOD;
		return 0;
	}
	if (options->backend == BACKEND_KMOD || fd == -EPROTO)
		return fd;
	options->backend = BACKEND_EMBEDDED;
	return 0;
}

int options_read(struct options *options, char error[OPTION_ERROR_SIZE])
{
	unsigned int cpus = usable_cpus();
	int ret;

	*error = '\0';
	*options = (struct options){
		.fastpath = true,
		.workers = cpus < MAX_WORKERS ? cpus : MAX_WORKERS,
		.time_bits = 128,
		.tiebreaker_bits = 32,
		.task_queue = 64,
		.commit_queue = 16,
		.cache_kb = 32,
		.cache_ways = 4,
		.line_limit = 4,
		.bypass = true,
		.solo = true,
		.preload = true,
		.inject_status = RTM_CONFLICT | RTM_RETRY,
		.seed = 1,
	};
	for (const struct option_spec *spec = option_specs; spec->name; spec++) {
		const char *text = secure_getenv(spec->variable);

		if (!text || !*text)
			continue;
		ret = option_parse(spec, options, spec->variable, text, error);
		if (ret)
			return ret;
	}
	return 0;
}

int options_load(struct options *options, char error[OPTION_ERROR_SIZE])
{
	int ret = options_read(options, error) ?: settle_backend(options, error);

	options->isolation_is_default = options->isolation == ISOLATION_DEFAULT;
	if (options->isolation_is_default)
		options->isolation = options->backend == BACKEND_KMOD ? ISOLATION_STRONG :
									ISOLATION_WEAK;
	if (options->rtm == RTM_ON)
		options_meet_rtm(options);
	return ret;
}

void options_meet_rtm(struct options *options)
{
	if (options->isolation_is_default)
		options->isolation = ISOLATION_STRONG;
}

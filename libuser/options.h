/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The options of `htmemu run`, which reach the library as HTMEMU_* environment variables. */
#ifndef HTMEMU_OPTIONS_H
#define HTMEMU_OPTIONS_H

#include <stdbool.h>
#include <stddef.h>

#include <linux/htmemu.h>

#define MAX_WORKERS 256
#define MAX_CAPACITY_WAYS 64
#define INJECT_SCALE 1000000
#define OPTION_ERROR_SIZE 512

enum backend {
	BACKEND_AUTO,
	BACKEND_KMOD,
	BACKEND_EMBEDDED
};
enum capture {
	CAPTURE_TRANSLATE,
	CAPTURE_TRAP
};
enum isolation {
	ISOLATION_DEFAULT,
	ISOLATION_STRONG,
	ISOLATION_WEAK
};
enum policy_id {
	POLICY_FANTM,
	POLICY_FRACTAL,
	POLICY_PARO,
	POLICY_CWSTM,
	POLICY_NEPALTM,
	POLICY_REQUESTER_WINS,
	POLICY_REQUESTER_STALLS,
	POLICY_COMMITTER_WINS,
};

enum rtm_choice {
	RTM_AUTO,
	RTM_ON,
	RTM_OFF
};

/* The bits of the status that an aborted xbegin gives. */
enum rtm_status {
	RTM_EXPLICIT = 1,
	RTM_RETRY = 2,
	RTM_CONFLICT = 4,
	RTM_CAPACITY = 8,
	RTM_DEBUG = 16,
	RTM_NESTED = 32,
};

struct options {
	enum backend backend;
	enum policy_id policy;
	enum capture capture;
	enum isolation isolation;
	bool isolation_is_default;
	struct htmemu_filter filter;
	bool fastpath;
	unsigned int workers;
	unsigned int time_bits, tiebreaker_bits;
	unsigned int task_queue, commit_queue; /* entries for each worker */
	unsigned int cache_kb, cache_ways;
	unsigned int line_limit; /* 0 for none */
	bool bypass, hit_rates, timing, solo;
	bool pessimistic; /* reads */
	bool preload;
	enum rtm_choice rtm;
	unsigned int capacity_sets, capacity_ways; /* 0 for no limit */
	unsigned int inject; /* in INJECT_SCALE */
	unsigned int inject_status, seed;
	bool rtm_print;
	const char *stats; /* a path, or NULL */
};

struct option_spec {
	const char *name;
	const char *variable;
	const char *syntax; /* for --help */
	const char *help;
	const char *takes; /* completes "NAME takes ..." */
	bool (*parse)(struct options *options, const char *text);
	void (*spell)(const struct options *options, char *text, size_t size);
};

/* Ends with an entry that has no name. */
extern const struct option_spec option_specs[];

/* NULL past the last policy. */
const char *policy_name(size_t index);

/* NULL if there is no such option. */
const struct option_spec *option_find(const char *name);

/* Sets one option from @text, which came from @source, or fails like options_load(). */
int option_parse(const struct option_spec *spec, struct options *options, const char *source,
		 const char *text, char error[OPTION_ERROR_SIZE]);

/*
 * Reads the environment, and settles BACKEND_AUTO and ISOLATION_DEFAULT. On failure, returns a
 * negative errno value and puts the cause and the cure in @error.
 */
int options_load(struct options *options, char error[OPTION_ERROR_SIZE]);

/* Only reads it. */
int options_read(struct options *options, char error[OPTION_ERROR_SIZE]);
/* The process turns out to use RTM, for which isolation is strong by default. */
void options_meet_rtm(struct options *options);

/* Spells the value of option @name in @text. False if there is no such option. */
bool options_spell(const struct options *options, const char *name, char *text, size_t size);

/*
 * Opens /dev/htmemu, close-on-exec, and checks that the module speaks this library's ABI. Returns
 * the descriptor, or fails like options_load(): with -EPROTO if the device opened but is unfit.
 */
int device_open(char error[OPTION_ERROR_SIZE]);

/* /dev/htmemu, unless the environment's HTMEMU_DEVICE names another. */
const char *device_path(void);

/* The CPUs in the calling thread's affinity mask. */
unsigned int usable_cpus(void);

#endif
